import { expect, inject, test } from "vitest";
import { flagsFor, postgres, sqlite, uniqueName } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const CHECKPOINT = "migrations/checkpoints/3_sqlite.sql";

test("a replaced file that is edited or removed is found, and a checkpoint keeps its checksum when an edit is accepted", async () => {
  const files = {
    "migrations/1_a.sql": "CREATE TABLE a (x, made DEFAULT CURRENT_DATE); UPDATE a SET made = date('now');",
    "migrations/2_b.sql":
      "CREATE TABLE flotilla_boats (x PRIMARY KEY); INSERT INTO flotilla_boats VALUES ('now'); ANALYZE;",
    "migrations/3_c.sql": "PRAGMA journal_mode = DELETE;",
  };
  const dir = project(files);
  expect(await dir.json(["squash", "--through", "3"])).toMatchObject({ exitCode: 0, warnings: [] });
  const db = await sqlite.database(dir);
  await db.query("PRAGMA journal_mode = WAL");
  const apply = () => dir.json(["apply", ...flagsFor(db)]);
  await apply();
  expect(await db.query("SELECT * FROM flotilla_boats, pragma_journal_mode")).toEqual([["now", "delete"]]);
  expect(await db.column("SELECT tbl FROM sqlite_stat1")).toEqual(["flotilla_boats"]);

  dir.remove("migrations/2_b.sql");
  expect((await apply()).error.message).toContain("The file of migration 2 is gone");
  dir.write({ "migrations/2_b.sql": `${files["migrations/2_b.sql"]} -- A comment.` });
  const { exitCode, error } = await apply();
  expect([exitCode, error.file]).toEqual([2, "migrations/2_b.sql"]);
  dir.write({ [CHECKPOINT]: dir.read(CHECKPOINT).replace(/-- checksum \w+ 2/, /-- checksum .*/.exec(error.hint)[0]) });
  expect((await apply()).target).toMatchObject({ status: "current", version: "3" });
});

test.each([
  [
    "1_a.sql",
    "CREATE TABLE a (x, y DEFAULT (strftime('%Y', 'now'))); INSERT INTO a (x) VALUES (1);",
    /VALUES \(1, '20\d\d'\)/,
  ],
  [
    "1_a.mjs",
    'export const up = ({ query }) => query("CREATE TABLE log_" + new Date().getFullYear() + " (x)");',
    /log_20\d\d/,
  ],
  [
    "1_a.mjs",
    'export const up = ({ query, target }) => target.labels.eu && query("CREATE TABLE a (x)");',
    /reads its target/,
  ],
])("squash finds what %s takes from the day or the target: %s", async (name, text, found) => {
  const { exitCode, error } = await project({ [`migrations/${name}`]: text }).json(["squash", "--through", "1"]);
  expect([exitCode, error.detail]).toEqual([2, expect.stringMatching(found)]);
});

test.each([
  ["flotilla", "009", "010_next.sql"],
  ["flotilla", "2/004", "3_next.sql"],
  ["flyway", "4.2", "V5__next.sql"],
  ["golang-migrate", "000012", "000013_next.up.sql"],
  ["goose", "29990101000000", "29990101000001_next.sql"],
])("in the layout %s, new counts on from a checkpoint through %s", async (layout, id, file) => {
  const dir = project({ "migrations/checkpoints/a.sql": `-- flotilla: engines sqlite\n-- flotilla: replaces ${id}\n` });
  expect((await dir.json(["new", "next", "--layout", layout])).files[0]).toBe(`migrations/${file}`);
});

test("tenants that start from a checkpoint share its shared objects, and lose what the files revoke", async () => {
  const [db, role] = [await postgres.database(), uniqueName()];
  await db.query(`CREATE ROLE ${role}; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO ${role}`);
  const dir = project({
    "flotilla.toml": `scratch = "${inject("postgresUrl")}/postgres"\n[[targets]]\nurl = "${db.url}"\nschemas = ["a", "b"]`,
    "migrations/1_shared.sql": `-- flotilla: shared on
      CREATE TABLE IF NOT EXISTS public.tenants (name text PRIMARY KEY); INSERT INTO tenants (name) VALUES (current_schema());
      ALTER TABLE public.tenants ADD IF NOT EXISTS plan int; CREATE TABLE notes (tenant text REFERENCES public.tenants);`,
    "migrations/2_secrets.sql": `CREATE TABLE secrets (); REVOKE ALL ON secrets FROM ${role};`,
  });
  expect((await dir.json(["squash", "--through", "2"])).exitCode).toBe(0);
  expect((await dir.json(["apply", "--create", "--concurrency", "1"])).targets).toMatchObject([
    { applied: ["2"] },
    { applied: ["2"] },
  ]);
  expect(await db.column("SELECT name FROM tenants ORDER BY 1")).toEqual(["a", "b"]);
  expect(await db.column("SELECT confrelid::regclass::text FROM pg_constraint WHERE contype = 'f'")).toEqual([
    "tenants",
    "tenants",
  ]);
  const reads = (table) => `has_table_privilege('${role}', '${table}', 'SELECT')`;
  expect(await db.query(`SELECT ${reads("b.notes")}, ${reads("b.secrets")}`)).toEqual([[true, false]]);
});
