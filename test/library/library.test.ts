import { createHash } from "node:crypto";
import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { execa } from "execa";
import pg from "pg";
import { pino } from "pino";
import { describe, expect, onTestFinished, test } from "vitest";
import { Flotilla, FlotillaError } from "../../lib/index.js";
import { migrator as pgMigrator } from "../../lib/pg.js";
import { migrator as sqliteMigrator } from "../../lib/sqlite.js";
import { connect, flagsFor, postgres, sqlite } from "../support/engines.ts";
import { project, ROOT } from "../support/project.ts";

const LIST = [
  { id: "1", up: "CREATE TABLE a (n integer); INSERT INTO a VALUES (1);", down: "DROP TABLE a" },
  { id: "2", up: ({ query }) => query("UPDATE a SET n = n * 10"), down: "UPDATE a SET n = n / 10" },
];

test.each([
  ["index", ["Flotilla", "FlotillaError"]],
  ["sqlite", ["FlotillaError", "migrator"]],
  ["pg", ["FlotillaError", "migrator"]],
  ["testing", ["compareSchemas", "scratch"]],
])("%s exports these names, for good", async (entry, names) => {
  expect(Object.keys(await import(`../../lib/${entry}.js`)).sort()).toEqual(names);
});

describe("an instance", () => {
  function instance(options = {}) {
    const dir = project({ "migrations/1_a.sql": LIST[0].up, "flotilla.toml": '[[targets]]\nglob = "tenants/*.db"' });
    const flotilla = new Flotilla({ cwd: dir.dir, ...options });
    onTestFinished(() => flotilla.close());
    return { dir, flotilla };
  }

  test("has every operation of the command line", async () => {
    const { COMMANDS } = await import("../../orchestrator/cli/commands.ts");
    const operations = COMMANDS.map(({ operation }) => operation.name);
    expect(Object.getOwnPropertyNames(Flotilla.prototype).sort()).toEqual(
      [...operations, "close", "constructor"].sort(),
    );
  });

  test("migrates one new tenant in a call, on an agent that stays warm, and tells its listener and logger", async () => {
    const [events, logs] = [[], []];
    const logger = pino({ level: "debug" }, { write: (line) => logs.push(JSON.parse(line)) });
    const signals = process.listenerCount("SIGINT") + process.listenerCount("SIGTERM");
    const { dir, flotilla } = instance({ logger, onEvent: (event) => events.push(event) });
    const clumsy = () => {
      throw new Error("a listener's mistake");
    };
    const reports = await Promise.all(
      ["a", "b"].map((name) =>
        flotilla.apply({ database: `sqlite:tenants/${name}.db`, create: true, onEvent: clumsy }),
      ),
    );
    expect(reports).toMatchObject([
      { ok: true, targets: [{ name: "a", applied: ["1"] }] },
      { ok: true, targets: [{ name: "b" }] },
    ]);
    expect(events.filter(({ target }) => target === "a").map(({ type }) => type)).toEqual([
      "target_started",
      "migration_started",
      "committed",
      "target_finished",
    ]);

    const { exitCode, stderr, target, ...printed } = await dir.json(["review"]);
    expect(JSON.parse(JSON.stringify(await flotilla.review()))).toEqual({ ...printed, runId: expect.any(String) });
    expect(logs.filter(({ msg }) => msg === "agent started")).toHaveLength(1);
    expect(process.listenerCount("SIGINT") + process.listenerCount("SIGTERM")).toBe(signals);
  });

  test("stops at an abort, and rolls back", async () => {
    const { dir, flotilla } = instance();
    const db = await postgres.database();
    dir.write({ "migrations/2_hang.sql": postgres.hang });
    const abort = new AbortController();
    const report = await flotilla.apply({
      database: db.url,
      signal: abort.signal,
      onEvent: ({ migration }) => migration === "2" && abort.abort(),
    });
    expect(report).toMatchObject({ ok: false, halted: { reason: "interrupted" }, targets: [{ version: "1" }] });
  });

  test("rejects bad arguments with a typed error, and touches nothing", async () => {
    const { dir, flotilla } = instance();
    const db = await sqlite.database(dir);
    for (const options of [
      { dryrun: true },
      { dryRun: "yes" },
      { database: undefined },
      { only: [] },
      { concurrency: 0 },
      null,
    ]) {
      const error = await flotilla.apply(options).catch((thrown) => thrown);
      expect([error instanceof FlotillaError, error.code]).toEqual([true, "invalid_usage"]);
    }
    await expect(flotilla.revert({})).rejects.toMatchObject({ code: "invalid_usage" });
    expect(() => new Flotilla({ databse: "x" })).toThrow(FlotillaError);
    expect(await db.tables()).toEqual([]);
  });
});

describe.each([
  {
    name: "SQLite in memory",
    async open() {
      const db = new Database(":memory:");
      return {
        migrator: (options) => sqliteMigrator(db, options),
        run: async (sql) => db.exec(sql),
        value: async (sql) => db.prepare(sql).pluck().get(),
      };
    },
    mine: "PRAGMA foreign_keys = ON; PRAGMA cache_size = 77; CREATE TEMP TABLE mine (n)",
    meddling: "PRAGMA cache_size = 5; CREATE TEMP TABLE theirs (n);",
    settings:
      "SELECT (SELECT * FROM pragma_foreign_keys) || (SELECT * FROM pragma_cache_size) || (SELECT group_concat(name) FROM temp.sqlite_schema)",
  },
  {
    name: "a PostgreSQL client",
    async open() {
      const client = await connect((await postgres.database()).url);
      // By name, so that it fails if a reset has deallocated it.
      const value = async (text) =>
        (await client.query({ text, name: text.slice(0, 60), rowMode: "array" })).rows[0][0];
      return { migrator: (options) => pgMigrator(client, options), run: (sql) => client.query(sql), value };
    },
    mine: "SET lock_timeout = '77s'; SET app.user_id = 'u'; CREATE TEMP TABLE mine (n int); LISTEN news",
    meddling: "SET statement_timeout = '5s'; SET ROLE pg_monitor; CREATE TEMP TABLE theirs (n int);",
    settings: `SELECT concat(current_setting('lock_timeout'), current_setting('statement_timeout'), current_setting('app.user_id'), current_user, pg_listening_channels(),
      (SELECT string_agg(relname, '') FROM pg_class WHERE relpersistence = 't'), (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()))`,
  },
])("a migrator on $name", ({ open, mine, meddling, settings }) => {
  test("says what is pending, goes to a version and back, and refuses a newer database", async () => {
    const db = await open();
    const migrator = db.migrator({ migrations: LIST });
    expect(await migrator.status()).toEqual({ version: null, latest: "2", pending: ["1", "2"], problems: [] });
    expect(await migrator.apply({ through: "1" })).toMatchObject({ version: "1", applied: ["1"] });
    expect((await Promise.all([migrator.apply(), migrator.apply()])).map(({ applied }) => applied)).toEqual([
      ["2"],
      [],
    ]);
    expect(await db.value("SELECT n FROM a")).toBe(10);
    await expect(db.migrator({ migrations: LIST.slice(0, 1) }).apply()).rejects.toMatchObject({ code: "ahead" });
    expect(await migrator.revert({ to: "none" })).toMatchObject({ version: null, reverted: ["2", "1"] });
  });

  test("leaves the connection as it found it, also after a failure, and never joins the caller's transaction", async () => {
    const db = await open();
    await db.run(mine);
    const before = await db.value(settings);
    const migrator = db.migrator({
      migrations: [
        { id: "1", up: meddling },
        { id: "2", up: `${meddling}\nSELECT nope` },
      ],
    });
    await expect(migrator.apply()).rejects.toMatchObject({
      code: "migration_failed",
      failure: { migration: "2", line: 2 },
    });
    expect(await db.value(settings)).toBe(before);
    await db.run("BEGIN");
    await expect(migrator.apply()).rejects.toMatchObject({ code: "invalid_usage" });
    expect(() => db.migrator({ migrations: [{ id: 1, up: "" }] })).toThrow("migrations[0].id");
  });
});

test("a migrator on a pool migrates one tenant's schema", async () => {
  const db = await postgres.database();
  await db.query("CREATE SCHEMA acme");
  const pool = new pg.Pool({ connectionString: db.url, max: 2 });
  onTestFinished(() => pool.end());
  await Promise.all([1, 2, 3].map(() => pgMigrator(pool, { migrations: LIST, schema: "acme" }).apply()));
  expect(await db.column("SELECT n FROM acme.a")).toEqual([10]);
});

test("a client that a migration has had in its hands does not go back to the pool", async () => {
  const pool = new pg.Pool({ connectionString: (await postgres.database()).url, max: 1 });
  onTestFinished(() => pool.end());
  await pgMigrator(pool, { migrations: [{ id: "1", up: ({ query }) => query("SELECT pg_advisory_lock(7)") }] }).apply();
  expect((await pool.query("SELECT pg_advisory_unlock(7) AS held")).rows).toEqual([{ held: false }]);
});

test("an embedded folder has the same history as the folder itself", async () => {
  const dir = project({
    "migrations/1_a.sql": `${LIST[0].up} -- \`\${x}\\\n-- flotilla: down\nDROP TABLE a`,
    "migrations/2_b.mjs": 'export const up = ({ query }) => query("UPDATE a SET n = 2");\nexport const helper = 1;',
    "migrations/3_pg.sql": "-- flotilla: engines postgres\nnot for us",
  });
  expect(await dir.json(["embed", "--out", "src/all.mjs"])).toMatchObject({ exitCode: 0, file: "src/all.mjs" });
  const db = await sqlite.database(dir);
  const connection = new Database(db.path);
  const migrations = (await import(dir.path("src/all.mjs"))).default;
  expect(await sqliteMigrator(connection, { migrations }).apply()).toMatchObject({ applied: ["1", "2"], version: "3" });
  connection.close();
  expect((await dir.json(["review", ...flagsFor(db)])).target).toMatchObject({ status: "current", problems: [] });

  dir.write({ "migrations/4_new.sql": "SELECT 1" });
  expect(await dir.json(["embed", "--out", "src/all.mjs", "--check"])).toMatchObject({ exitCode: 3 });
  expect(await dir.json(["embed", "--out", "migrations/2_b.mjs"])).toMatchObject({ exitCode: 2 });
});

test("an embedded folder knows a database that was adopted from the folder's own tool", async () => {
  const sql = "CREATE TABLE a (n);\n--> statement-breakpoint\nSELECT 1;\n";
  const dir = project({
    "migrations/meta/_journal.json": '{"entries":[{"idx":0,"when":5,"tag":"0_a"},{"idx":1,"when":6,"tag":"1_b"}]}',
    "migrations/0_a.sql": sql,
    "migrations/1_b.sql": "CREATE TABLE b (n);",
  });
  await dir.run(["embed", "--out", "all.mjs"]);
  const db = new Database(":memory:").exec(`${sql} CREATE TABLE __drizzle_migrations (hash, created_at);
    INSERT INTO __drizzle_migrations VALUES ('${createHash("sha256").update(sql).digest("hex")}', 5);
    CREATE TABLE schema_migrations (version); INSERT INTO schema_migrations VALUES ('older')`);
  const migrator = sqliteMigrator(db, { migrations: (await import(dir.path("all.mjs"))).default });
  expect(await migrator.adopt()).toMatchObject({ version: "0_a" });
  expect(await migrator.apply()).toMatchObject({ applied: ["1_b"] });
});

test("what was reverted is never adopted again, however often it has been redone", async () => {
  const db = new Database(":memory:");
  db.exec("CREATE TABLE a (n); CREATE TABLE schema_migrations (version); INSERT INTO schema_migrations VALUES (1)");
  const migrator = sqliteMigrator(db, { migrations: LIST });
  await migrator.adopt();
  for (const _ of [1, 2, 3]) {
    expect(await migrator.revert({ to: "none" })).toMatchObject({ version: null });
    expect(await migrator.adopt()).toMatchObject({ version: null });
    expect(await migrator.apply()).toMatchObject({ applied: ["1", "2"] });
  }
});

describe("with archived migrations", () => {
  const archived = () =>
    project({
      "checkpoints/2_sqlite.sql": "-- flotilla: engines sqlite\n-- flotilla: replaces 1,2\nCREATE TABLE a (n);",
      "3_c.sql": "CREATE TABLE c (n);\n-- flotilla: down\nDROP TABLE c;",
      "4_d.sql": "CREATE TABLE d (n);\n-- flotilla: down\nDROP TABLE d;",
    }).dir;

  test("revert goes back to the checkpoint, and no further", async () => {
    for (const earlier of [[], LIST]) {
      const db = new Database(":memory:");
      await sqliteMigrator(db, { migrations: earlier }).apply();
      const migrator = sqliteMigrator(db, { migrations: archived() });
      await migrator.apply();
      await expect(migrator.revert({ to: "none" })).rejects.toThrow("Nothing was reverted");
      expect(await migrator.revert({ to: "2" })).toMatchObject({ version: "2", reverted: ["4", "3"] });
    }
  });

  test("user_version still counts them", async () => {
    const db = new Database(":memory:").exec("CREATE TABLE a (n); PRAGMA user_version = 2");
    await sqliteMigrator(db, { migrations: LIST }).adopt({ from: "user_version" });
    const migrator = sqliteMigrator(db, { migrations: archived() });
    await migrator.adopt({ from: "user_version" });
    expect(await migrator.apply()).toMatchObject({ applied: ["3", "4"] });
  });
});

test("queries that a migration forgot to await still run in its transaction", async () => {
  const client = await connect((await postgres.database()).url);
  const up = ({ query }) =>
    [2, 3].forEach(async (n) => {
      for (const _ of [1, 2, 3]) await query("UPDATE a SET n = n * $1", [n]);
    });
  await pgMigrator(client, { migrations: [LIST[0], { id: "2", up }] }).apply();
  expect((await client.query("SELECT n FROM a")).rows).toEqual([{ n: 216 }]);
});

test("a tenant's script that only adds may rewrite its own table, but not drop a shared one through a function", async () => {
  const client = await connect((await postgres.database()).url);
  await client.query(`CREATE SCHEMA acme; CREATE TABLE plans (n integer);
    CREATE FUNCTION tidy() RETURNS integer LANGUAGE plpgsql AS 'BEGIN DROP TABLE plans; RETURN 1; END'`);
  const migrations = [
    LIST[0],
    { id: "2", up: "ALTER TABLE a ADD id serial" },
    { id: "3", up: "INSERT INTO a VALUES (public.tidy())" },
  ];
  await client.query("ALTER FUNCTION tidy SET search_path = public");
  await expect(pgMigrator(client, { migrations, schema: "acme" }).apply()).rejects.toMatchObject({
    failure: { code: "outside_schema", migration: "3", message: expect.stringContaining("drop public.plans") },
  });
  expect((await client.query("SELECT * FROM public.plans")).rows).toEqual([]);
});

describe("the example", () => {
  /** Runs an example in a copy, where the package is installed by a link. It must end by itself, and print only its own. */
  function example(name) {
    const dir = project();
    cpSync(join(ROOT, "examples", name), dir.dir, { recursive: true });
    mkdirSync(dir.path("node_modules"));
    symlinkSync(ROOT, dir.path("node_modules/flotilla-migrate"));
    symlinkSync(join(ROOT, "node_modules/better-sqlite3"), dir.path("node_modules/better-sqlite3"));
    return async (...args) => (await execa(process.execPath, args, { cwd: dir.dir, all: true, extendEnv: false })).all;
  }

  test("app migrates as it starts", async () => {
    const node = example("start-up");
    expect([await node("app.mjs"), await node("app.mjs")]).toEqual([
      "Applied 1. This is visit 1.",
      "Applied 0. This is visit 2.",
    ]);
  });

  test("sign-up creates tenants, and its process ends with the instance still open", async () => {
    expect(await example("sign-up")("sign-up.mjs", "acme", "globex")).toBe(
      "acme is at version 001.\nglobex is at version 001.",
    );
  });

  test("data migration passes its test", async () => {
    expect(await example("data-migration")("--test", "--test-reporter=tap", "initials.test.mjs")).toContain("# pass 1");
  });
});
