import { copyFileSync } from "node:fs";
import { describe, expect, inject, test } from "vitest";
import { ENGINES, flagsFor, postgres, sqlite } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const ORDERS = `CREATE TABLE orders (id integer PRIMARY KEY, day text NOT NULL, cents integer DEFAULT 0, note text, CONSTRAINT positive CHECK (cents >= 0));
  CREATE INDEX orders_by_day ON orders (day); CREATE VIEW big AS SELECT id FROM orders WHERE id > 9; CREATE TABLE tags (name text);`;
const COMMON = {
  "DROP INDEX orders_by_day": "missing index orders_by_day",
  "DROP INDEX orders_by_day; CREATE INDEX orders_by_day ON orders (day, id)": "changed index orders_by_day",
  "ALTER TABLE orders DROP COLUMN note": "missing column note",
  "ALTER TABLE orders ADD hotfix text": "extra column hotfix",
  "DROP TABLE tags": "missing table tags",
  "DROP TABLE tags; CREATE TABLE tags (name integer)": "changed column name",
  "DROP TABLE tags; CREATE TABLE tags (name text NOT NULL)": "changed column name",
  "DROP TABLE tags; CREATE TABLE tags (name text DEFAULT 'x')": "changed column name",
  "DROP TABLE tags; CREATE TABLE tags (name text CONSTRAINT short CHECK (length(name) < 9))": "extra constraint",
  "DROP VIEW big; CREATE VIEW big AS SELECT id FROM orders WHERE id > 8": "changed view big",
  'DROP TABLE tags; create   table "tags" ( name TEXT /* the same */ ); CREATE TABLE tmp_export (n integer)': undefined,
};
const IN_FILES = { ...COMMON, "CREATE TRIGGER g AFTER INSERT ON tags BEGIN SELECT 1; END": "extra trigger g" };
const PG_ONLY = `-- flotilla: engines postgres
  CREATE TYPE mood AS ENUM ('ok'); CREATE SEQUENCE ids;
  CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN new; END $$;
  CREATE TRIGGER g BEFORE INSERT ON orders FOR EACH ROW EXECUTE FUNCTION stamp();
  ALTER TABLE orders ENABLE ROW LEVEL SECURITY; CREATE POLICY mine ON orders USING (id > 0);`;
const IN_SCHEMAS = {
  ...COMMON,
  "ALTER TYPE mood ADD VALUE 'sad'": "changed enum mood",
  "ALTER SEQUENCE ids INCREMENT 2": "changed sequence ids",
  "CREATE OR REPLACE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN null; END $$":
    "changed function stamp",
  "ALTER TABLE orders DISABLE TRIGGER g": "changed trigger g",
  "DROP POLICY mine ON orders": "missing policy mine",
  "ALTER TABLE orders DISABLE ROW LEVEL SECURITY": "changed table orders",
  "UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'orders_by_day'::regclass": "changed index orders_by_day",
  "SELECT nextval('ids'); INSERT INTO tags VALUES ('rows are not schema')": undefined,
};

// FLEET_SIZE=1000 does the same at full size.
test("each kind of planted difference is found in its own tenant, and in no other", async () => {
  const names = Array.from({ length: Number(process.env.FLEET_SIZE ?? 24) }, (_, index) => `t${index}`);
  const db = await postgres.database();
  const dir = project({
    "migrations/1_orders.sql": ORDERS,
    "migrations/2_more.sql": PG_ONLY,
    "flotilla.toml": `[drift]\nignore = "tmp_*"\n[[targets]]\nglob = "tenants/*.db"\n[[targets]]\nurl = "${db.url}"\nschemas = ${JSON.stringify(names)}`,
  });
  const first = await sqlite.database(dir, { name: names[0] });
  expect(await dir.json(["apply", "--create"])).toMatchObject({ exitCode: 0 });
  for (const name of names.slice(1)) copyFileSync(first.path, dir.path("tenants", `${name}.db`));

  const expected = {};
  for (const [index, [sql, difference]] of Object.entries(IN_FILES).entries()) {
    await (await sqlite.database(dir, { name: names[index], create: false })).query(sql);
    if (difference) expected[`tenants/${names[index]}`] = [expect.stringContaining(difference)];
  }
  for (const [index, [sql, difference]] of Object.entries(IN_SCHEMAS).entries()) {
    await db.query(`SET search_path = ${names[index]}; ${sql}`);
    if (difference) expected[names[index]] = [expect.stringContaining(difference)];
  }
  for (const [flags, basis] of [
    [[], "majority"],
    [["--scratch", inject("postgresUrl")], "replay"],
  ]) {
    const { exitCode, targets, references } = await dir.json(["drift", ...flags]);
    const found = targets
      .filter(({ status }) => status !== "matching")
      .map(({ name, differences }) => [name, differences?.map((it) => `${it.change} ${it.kind} ${it.name}`)]);
    expect(Object.fromEntries(found)).toEqual(expected);
    expect([exitCode, references.map((reference) => reference.basis)]).toEqual([3, ["replay", basis]]);
  }
  expect((await dir.run(["drift", "--verbose"])).stdout).toContain(
    "2 targets lack index orders_by_day on orders\n  tenants/t0, t0",
  );
}, 900_000);

test("a target is held against its own version and its own placeholders, and another tool's table is no drift", async () => {
  const dir = project({
    "migrations/1_a.sql": "CREATE TABLE a (region text DEFAULT '${region}');",
    "migrations/2_b.sql": "CREATE TABLE b (n);",
  });
  const dbs = [await sqlite.database(dir), await sqlite.database(dir), await sqlite.database(dir)];
  const targets = dbs.map(
    ({ url }, index) => `[[targets]]\nname = "t${index}"\nurl = "${url}"\nlabels = { region = "r${index}" }\n`,
  );
  dir.write({ "flotilla.toml": `[migrations]\nplaceholders = { region = "eu" }\n${targets.join("")}` });
  await dir.run(["apply", "--through", "1"]);
  await dir.run(["apply", "--only", "t2"]);
  await dbs[0].query("CREATE TABLE schema_migrations (version)");
  expect(await dir.json(["drift"])).toMatchObject({ exitCode: 0, summary: { matching: 3 } });

  await dbs[1].query("ALTER TABLE a ADD hotfix");
  expect(await dir.json(["apply", "--check-drift"])).toMatchObject({
    exitCode: 1,
    targets: [{ status: "skipped" }, { status: "blocked", problems: [{ code: "drift" }] }, { status: "current" }],
  });
  expect(await dir.json(["apply", "--check-drift", "--max-failures", "1"])).toMatchObject({
    summary: { applied: 1, blocked: 1 },
  });
  expect(await dbs[1].history()).toEqual(["1"]);
});

describe.each(ENGINES)("on $name, the schema file", (engine) => {
  test("is the same each time, fails --check when a migration changes it, and never replaces somebody's own", async () => {
    const dir = project({ "migrations/1_orders.sql": ORDERS, "own.sql": "-- mine" });
    const schema = (...flags) =>
      dir.json(["schema", ...flags, ...(engine === postgres ? ["--scratch", inject("postgresUrl")] : [])]);
    expect(await schema()).toMatchObject({ exitCode: 0, state: "written" });
    expect(dir.read("schema.sql")).toMatch(/CREATE TABLE orders[\s\S]*CREATE INDEX orders_by_day/);
    expect(await schema("--check")).toMatchObject({ exitCode: 0, state: "current" });
    dir.write({ "migrations/2_more.sql": "ALTER TABLE tags ADD more text" });
    expect(await schema("--check")).toMatchObject({ exitCode: 3, state: "stale" });
    expect(await schema("--out", "own.sql")).toMatchObject({ exitCode: 2 });
  });
});

test("a rehearsal on PostgreSQL reports the locks and rewrites that it saw, for tables that were there", async () => {
  const dir = project({
    "migrations/1_orders.sql": "CREATE TABLE orders (id int, day text); CREATE TABLE old (n int);",
  });
  const db = await postgres.database();
  await dir.run(["apply", ...flagsFor(db)]);
  expect(await dir.json(["schema", ...flagsFor(db)])).toMatchObject({ exitCode: 0, source: db.name });
  expect(await dir.json(["drift", ...flagsFor(db)])).toMatchObject({ exitCode: 1, summary: { unchecked: 1 } });
  dir.write({
    "migrations/2_index.sql": "CREATE INDEX ON orders (day); CREATE TABLE fresh (n int);",
    "migrations/3_column.sql": "ALTER TABLE orders ADD note text; ALTER TABLE fresh ALTER n TYPE bigint;",
    "migrations/4_type.sql": "ALTER TABLE orders ALTER id TYPE bigint; DROP TABLE old;",
    "migrations/5_again.sql": "ALTER TABLE orders ADD more text;",
    "migrations/6_other.sql": "SELECT 1;",
  });
  const exclusive = { table: "orders", mode: "AccessExclusiveLock", rewritten: false };
  expect(
    (await dir.json(["apply", "--rehearse", ...flagsFor(db)])).target.rehearsal.steps.map(({ locks }) => locks),
  ).toEqual([
    [{ table: "orders", mode: "ShareLock", rewritten: false }],
    [exclusive],
    [
      { ...exclusive, table: "old" },
      { ...exclusive, rewritten: true },
    ],
    [{ ...exclusive, inherited: true }],
    [],
  ]);
  expect((await dir.run(["apply", "--rehearse", ...flagsFor(db)])).stdout).toContain(
    "orders: rewritten, AccessExclusiveLock, blocks reads and writes",
  );
});
