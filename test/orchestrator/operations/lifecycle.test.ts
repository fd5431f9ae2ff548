import { existsSync } from "node:fs";
import { expect, inject, test } from "vitest";
import { flagsFor, onPostgres, sqlite, uniqueName } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const DOWN = "\n-- flotilla: down\n";
const FILES = {
  "migrations/001_plans.sql": "CREATE TABLE plans (id integer PRIMARY KEY, name text);",
  "migrations/002_rows.sql": "INSERT INTO plans VALUES (1, 'free'), (2, '-' || '- flotilla: x $' || '{region}');",
  "migrations/003_users.sql": "CREATE TABLE users (plan integer REFERENCES plans (id));",
  "migrations/004_index.sql": "CREATE INDEX by_plan ON users (plan);",
};
const checkpoint = (replaces, sql, engine = "sqlite") =>
  `-- flotilla: engines ${engine}\n-- flotilla: replaces ${replaces}\n${sql}`;
const statuses = ({ checks }) => checks.map(({ status, fault }) => fault?.stage ?? status);

test("validate finds every faulty down script in one run, and names the objects", async () => {
  const dir = project({
    "migrations/1_a.sql": `CREATE TABLE a (x int);${DOWN}DROP TABLE a;`,
    "migrations/2_b.sql": `ALTER TABLE a ADD y int; CREATE INDEX i ON a (x);${DOWN}ALTER TABLE a DROP y;`,
    "migrations/3_c.sql": "CREATE TABLE c (x int PRIMARY KEY);",
    "migrations/4_d.sql": `CREATE TABLE d (x int);${DOWN}DROP TABLE nowhere;`,
    "migrations/5_e.sql": `INSERT INTO c VALUES (1);${DOWN}SELECT 1;`,
    "migrations/6_f.sql": `-- flotilla: engines postgres\nCREATE EXTENSION citext;${DOWN}DROP EXTENSION citext;`,
    "migrations/7_g.sql": "SELECT * FROM nowhere;",
    "migrations/8_h.sql": "SELECT 1;",
  });
  const report = await dir.json(["validate"]);
  expect(report.exitCode).toBe(1);
  expect(statuses(report)).toEqual(["reversible", "down", "irreversible", "down", "up-again", "skipped", "up"]);
  expect(report.stderr).toContain("The index i on a should not be there.");
  expect(report.checks[3].fault.error).toMatchObject({ file: "migrations/4_d.sql", line: 3 });
});

test("a project on a server needs a scratch server", async () => {
  const dir = project({ ...FILES, "flotilla.toml": `[[targets]]\nurl = "${inject("postgresUrl")}/app"` });
  const { exitCode, error } = await dir.json(["validate"]);
  expect([exitCode, error.hint]).toEqual([2, expect.stringContaining("--scratch")]);
});

test("a scratch database on a server is a new one, and is dropped after a failure and after Ctrl-C", async () => {
  const url = `${inject("postgresUrl")}/postgres`;
  const exists = async (name) =>
    (await onPostgres(url, `SELECT FROM pg_database WHERE datname = '${name}'`)).length > 0;
  const dir = project({
    "migrations/1_a.sql": `CREATE TABLE a (x serial PRIMARY KEY);${DOWN}DROP TABLE a;`,
    "migrations/2_b.sql": "SELECT current_database()::text::int;",
  });
  const report = await dir.json(["validate", "--scratch", `${url}?dbname=postgres`]);
  expect(statuses(report)).toEqual(["reversible", "up"]);
  expect(await exists(/flotilla_scratch_\w+/.exec(report.checks[1].fault.error.message)[0])).toBe(false);

  const mark = uniqueName();
  dir.write({ "migrations/2_b.sql": `SELECT pg_sleep(600) AS ${mark};` });
  const child = dir.run(["validate", "--scratch", url]);
  const sleeping = `SELECT datname FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND query LIKE '%${mark}%'`;
  await expect.poll(() => onPostgres(url, sleeping), { timeout: 60_000 }).toHaveLength(1);
  const [[name]] = await onPostgres(url, sleeping);
  child.kill("SIGINT");
  expect([(await child).exitCode, await exists(name)]).toEqual([130, false]);
});

test("new tenants start from a checkpoint, and old ones go on, through archiving and a second squash", async () => {
  const dir = project({ ...FILES, "flotilla.toml": '[migrations]\nplaceholders = { region = "eu" }' });
  // By its name, the one that will be blocked is not the first wave.
  const names = ["behind", "stuck", "fresh", "last"];
  const [behind, stuck, fresh, last] = await Promise.all(names.map((name) => sqlite.database(dir, { name })));
  await dir.run(["apply", "--through", "001", ...flagsFor(behind, stuck)]);
  expect(await dir.json(["squash", "--through", "003"])).toMatchObject({
    exitCode: 0,
    file: "migrations/checkpoints/003_sqlite.sql",
    warnings: [],
  });
  const applied = await dir.json(["apply", ...flagsFor(behind, fresh)]);
  expect(applied.targets.map(({ applied }) => applied.join())).toEqual(["002,003,004", "003,004"]);

  for (const file of Object.keys(FILES).slice(0, 3)) dir.remove(file);
  dir.write({ "migrations/005_more.sql": "INSERT INTO users VALUES (1);" });
  expect((await dir.json(["squash", "--through", "005"])).replaces).toEqual(["001", "002", "003", "004", "005"]);
  dir.remove("migrations/checkpoints/003_sqlite.sql");
  dir.remove("migrations/004_index.sql");
  const { targets } = await dir.json(["apply", "--max-failures", "1", ...flagsFor(behind, fresh, last, stuck)]);
  expect(targets.map(({ status, version }) => `${status} ${version}`)).toEqual([
    ...Array(3).fill("applied 005"),
    "blocked 001",
  ]);
  for (const each of [behind, fresh, last]) {
    expect(await each.column("SELECT name FROM plans, users")).toEqual(["free", "-- flotilla: x $" + "{region}"]);
  }
});

test("validate notices a migration that was edited after its checkpoint was written", async () => {
  const dir = project({
    "migrations/1_a.sql": "CREATE TABLE a (x, y); INSERT INTO a (x) VALUES (2);",
    "migrations/checkpoints/1.sql": checkpoint("1", "CREATE TABLE a (x); INSERT INTO a VALUES (1);"),
  });
  const { exitCode, checks } = await dir.json(["validate"]);
  expect(exitCode).toBe(1);
  expect(checks[1].fault).toMatchObject({
    differences: [{ change: "missing", name: "y" }],
    row: expect.stringContaining("(2, NULL)"),
  });
});

test("squash refuses what differs between targets, and unless told otherwise rows that differ between replays", async () => {
  const dir = project({
    "flotilla.toml":
      '[migrations]\nplaceholders = { region = "eu" }\n[[targets]]\nurl = "sqlite:a.db"\nplaceholders = { region = "us" }',
    "migrations/1_a.sql": "CREATE TABLE a AS SELECT CURRENT_TIMESTAMP AS at;",
    "migrations/2_b.sql": "INSERT INTO a VALUES ('$" + "{region}');",
    "migrations/3_c.sql": "-- flotilla: skip-if SELECT 1 FROM a\nDELETE FROM a;",
    "migrations/4_d.mjs": "export const skipIf = () => false; export function up() {}",
  });
  const refused = await dir.json(["squash", "--through", "4"]);
  expect(refused.exitCode).toBe(2);
  expect(refused.errors.map(({ file }) => file)).toEqual([
    "migrations/2_b.sql",
    "migrations/3_c.sql",
    "migrations/4_d.mjs",
  ]);
  expect(existsSync(dir.path("migrations/checkpoints"))).toBe(false);
  expect(await dir.json(["squash", "--through", "1"])).toMatchObject({
    exitCode: 2,
    error: { hint: expect.stringContaining("--freeze-rows") },
  });
  expect((await dir.json(["squash", "--through", "1", "--freeze-rows"])).warnings).toEqual([
    expect.stringContaining("Two replays"),
  ]);
});

test("a migration that a checkpoint would hide is refused", async () => {
  const dir = project({
    "migrations/2_late.sql": "SELECT 2;",
    "migrations/3_c.sql": "SELECT 3;",
    "migrations/checkpoints/a.sql": checkpoint("1,3", "SELECT 1;"),
    "migrations/checkpoints/b.sql": checkpoint("2,3,4", "SELECT 1;"),
  });
  const { errors } = await dir.json(["validate"]);
  expect(errors.map(({ message }) => message)).toEqual([
    expect.stringContaining("Migration 2 comes before this checkpoint"),
    expect.stringContaining("and 4, which has none"),
  ]);
});

test("a new tenant does not skip archived migrations that only another engine's checkpoint has", async () => {
  const dir = project({
    "migrations/checkpoints/a.sql": checkpoint("1", "CREATE TABLE a (x);"),
    "migrations/checkpoints/b.sql": checkpoint("1,2", "SELECT 1;", "postgres"),
  });
  const { target } = await dir.json(["apply", "-d", "sqlite:a.db", "--create"]);
  expect(target.problems).toMatchObject([{ code: "missing_file", migration: "2" }]);
});

test("a checkpoint that fails part-way is carried on, and nothing else runs on top of it", async () => {
  const text = (last) => checkpoint("1,2", `CREATE TABLE a (x);\nVACUUM;\n${last};`);
  const dir = project({
    "migrations/1_a.sql": "CREATE TABLE IF NOT EXISTS a (x);",
    "migrations/2_b.sql": "CREATE TABLE b (x);",
    "migrations/checkpoints/2.sql": text("SELECT * FROM nowhere"),
  });
  const db = await sqlite.database(dir);
  const apply = async (...flags) => (await dir.json(["apply", ...flagsFor(db), ...flags])).target;
  expect((await apply()).error).toMatchObject({ file: "migrations/checkpoints/2.sql", line: 5 });
  expect((await apply("--through", "1")).status).toBe("blocked");
  dir.write({ "migrations/checkpoints/2.sql": text("CREATE TABLE b (x)") });
  expect(await apply()).toMatchObject({ status: "applied", version: "2" });
  expect(await db.query("SELECT id, state FROM flotilla_history")).toEqual([["2", "squashed"]]);
});

test("clean needs the config file's leave and consent, and empties only the selected targets", async () => {
  const dir = project();
  const [dev, live] = [await sqlite.database(dir, { name: "dev" }), await sqlite.database(dir, { name: "live" })];
  const sql = `CREATE TABLE flotilla_history (x); CREATE TABLE a (id INTEGER PRIMARY KEY); CREATE TABLE b (a REFERENCES a);
    INSERT INTO a VALUES (1); INSERT INTO b VALUES (1); CREATE VIRTUAL TABLE f USING fts5(x); CREATE VIEW v AS SELECT 1`;
  for (const each of [dev, live]) await each.query(sql);
  const args = ["clean", ...flagsFor(dev, live), "--only", "dev"];
  expect((await dir.json([...args, "--yes"], { env: { FLOTILLA_ALLOW_CLEAN: "true" } })).exitCode).toBe(2);
  dir.write({ "flotilla.toml": "allow_clean = true" });
  expect((await dir.json(args)).error.message).toContain(`dev (${dev.path})`);
  expect(await dev.value("SELECT a FROM b")).toBe(1);
  expect(await dir.json([...args, "--yes"])).toMatchObject({ exitCode: 0, summary: { cleaned: 1 } });
  expect(await dev.column("SELECT name FROM sqlite_schema")).toEqual([]);
  expect(await live.value("SELECT a FROM b")).toBe(1);
});
