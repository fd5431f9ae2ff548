import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { migrator } from "../../../lib/sqlite.js";
import { flagsFor, postgres } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const table = (name, id) => ({ id, up: `CREATE TABLE IF NOT EXISTS ${name} (n int)`, down: `DROP TABLE ${name}` });
const FILES = [table("a", "1"), table("b", "2")];
const TABLES = "CREATE TABLE IF NOT EXISTS a (n int); CREATE TABLE IF NOT EXISTS b (n int)";
const dbmate = (...versions) => `${TABLES}; CREATE TABLE schema_migrations (version text);
  INSERT INTO schema_migrations VALUES ${versions.map((version) => `('${version}')`)}`;

const STEPS = {
  dbmate: (_, db) => db.exec(dbmate(1, 2)),
  "dbmate with older rows": (_, db) => db.exec(dbmate(0, 1, 2)),
  user_version: (_, db) => db.exec(`${TABLES}; PRAGMA user_version = 2`),
  adopt: (migrations) => migrations.adopt(),
  "adopt by name": (migrations) => migrations.adopt({ from: "user_version" }),
  apply: (migrations) => migrations.apply(),
  "baseline 1": (migrations) => migrations.baseline({ through: "1" }),
  "baseline 2": (migrations) => migrations.baseline({ through: "2" }),
  "revert 1": (migrations) => migrations.revert({ to: "1" }),
  "revert none": (migrations) => migrations.revert({ to: "none" }),
};

test.each([
  "dbmate, baseline 2, revert none",
  "dbmate with older rows, baseline 2, revert 1, revert none",
  "dbmate, baseline 1, revert none",
  "dbmate, baseline 1, apply, revert 1, revert none",
  "dbmate, baseline 2, revert none, apply, revert none",
  "dbmate, adopt, revert 1, apply, revert none, apply, revert none",
  "apply, dbmate, revert none",
  "user_version, adopt by name, revert none",
  "user_version, adopt by name, revert none, apply, revert none",
  "user_version, baseline 2, revert none",
])("nothing is adopted again after: %s", async (steps) => {
  const db = new Database(":memory:");
  const migrations = migrator(db, { migrations: FILES });
  for (const step of steps.split(", ")) await STEPS[step](migrations, db);
  await STEPS[steps.startsWith("user_version") ? "adopt by name" : "adopt"](migrations);
  expect(await migrations.status()).toMatchObject({ version: null, pending: ["1", "2"], problems: [] });
  expect((await migrations.apply()).applied).toEqual(["1", "2"]);
});

test.each(["", "CREATE TABLE other (n int)"])(
  "what was reverted out of sight of the other tool's record is not adopted by name: %s",
  async (more) => {
    const db = new Database(":memory:");
    const migrations = migrator(db, { migrations: FILES });
    for (const step of ["apply", "user_version", "revert none"]) await STEPS[step](migrations, db);
    db.exec(more);
    await expect(STEPS["adopt by name"](migrations)).rejects.toThrow("as after a revert");
    expect((await migrations.apply()).applied).toEqual(["1", "2"]);
  },
);

test("an ordinary revert leaves no mark", async () => {
  const db = new Database(":memory:");
  const migrations = migrator(db, { migrations: FILES });
  await migrations.apply();
  await migrations.revert({ to: "none" });
  expect(db.prepare("SELECT * FROM flotilla_history").all()).toEqual([]);
});

test("a revert that stops halfway and is finished by hand is not adopted again", async () => {
  const dir = project({
    "migrations/1_a.sql":
      "CREATE TABLE a (n int);\n-- flotilla: down\n-- flotilla: transaction off\nDROP TABLE a;\nSELECT nope;",
  });
  const db = await postgres.database(dir);
  await db.query(dbmate(1));
  const flotilla = (words) => dir.json([...words.split(" "), ...flagsFor(db)]);
  await flotilla("baseline --through 1");
  expect((await flotilla("revert --to none --yes")).exitCode).toBe(1);
  await flotilla("resolve 1 --as reverted");
  expect((await flotilla("adopt")).target).toMatchObject({ status: "pending", version: null, pending: ["1"] });
});

test("refinery's checksum of an eight-byte version fits", async () => {
  const dir = project({ "V20240504090241__initial.sql": "CREATE TABLE t (id int);" });
  const db = new Database(":memory:");
  // The sum is from CPython's SipHash-1-3.
  db.exec(`CREATE TABLE t (id int); CREATE TABLE refinery_schema_history (version int8, checksum text);
    INSERT INTO refinery_schema_history VALUES (20240504090241, '12895494872352463617')`);
  expect((await migrator(db, { migrations: dir.dir }).adopt()).version).toBe("20240504090241");
});
