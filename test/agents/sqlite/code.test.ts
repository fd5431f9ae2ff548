import { readdirSync } from "node:fs";
import Database from "better-sqlite3";
import { describe, expect, onTestFinished, test } from "vitest";
import { migrator } from "../../../library/sqlite.ts";
import { sqliteFile } from "./file.ts";

const SCHEMA = `CREATE TABLE acct (cents); INSERT INTO acct VALUES (5);
  CREATE TABLE tags (t UNIQUE ON CONFLICT ROLLBACK); INSERT INTO tags VALUES ('x');
  CREATE TRIGGER never BEFORE DELETE ON tags BEGIN SELECT RAISE(ROLLBACK, 'never'); END`;
const SCALE = "UPDATE acct SET cents = cents * 100";
const CONFLICT = "INSERT INTO tags VALUES ('x')";

const code = (text, options = {}) => [
  `const quietly = async (action) => { try { await action(); } catch {} }; ${text}`,
  { module: { path: "/migrations/code.mjs", entry: "up" }, ...options },
];
const up = (body, options) => code(`export async function up({ query, connection: db }) { ${body} }`, options);
const swallowing = (first, then = `db.exec("${SCALE}")`) =>
  up(`const made = db.prepare("${SCALE}"); made.run(); await quietly(() => ${first}); await quietly(() => ${then});`);

test.each([
  ["COMMIT", swallowing(`db.exec("COMMIT")`), /cannot end/],
  [
    "END among others",
    swallowing(String.raw`db.exec("SELECT 1;; /* ; */ \uFEFFend transaction; BEGIN")`),
    /cannot end/,
  ],
  ["a prepared ROLLBACK", swallowing(`db.prepare("; -- undo\\n rollback").run()`), /cannot end/],
  ["the driver's prototype", swallowing(`db.constructor.prototype.exec.call(db, "COMMIT")`), /cannot end/],
  ["a conflict, then query", swallowing(`query("${CONFLICT}")`, `query("${SCALE}")`), /rolled back.*UNIQUE/],
  ["a conflict, then an earlier statement", swallowing(`db.exec("${CONFLICT}")`, "made.run()"), /rolled back/],
  [
    "RAISE, then a transaction function",
    swallowing(`db.exec("DELETE FROM tags")`, "db.transaction(() => made.run())()"),
    /rolled back.*never/,
  ],
  ["a guess at our savepoint", up(`db.exec("${SCALE}; RELEASE flotilla_step")`), /no such savepoint/],
  ["closing", up(`db.exec("${SCALE}"); db.close()`), /to close/],
  [
    "skipIf",
    code(`export const up = () => {};
      export const skipIf = ({ connection }) => quietly(() => connection.exec("PRAGMA query_only = 0; ${SCALE}; COMMIT"));`),
    /cannot end/,
  ],
])(
  "code that tries to leave its transaction fails, and commits nothing in any mode: %s",
  async (_, script, message) => {
    const file = sqliteFile();
    await file.apply([SCHEMA]);
    for (const mode of ["rehearse", "atomic", "commit"]) {
      const { error, committed } = await file.apply([SCHEMA, "CREATE TABLE b (n)", script], { mode });
      expect(error).toMatchObject({
        code: "migration_failed",
        migration: "3",
        message: expect.stringMatching(message),
      });
      expect(file.column("SELECT cents FROM acct")).toEqual([5]);
      expect(await file.history()).toEqual(["1", ...committed].map((id) => `${id} applied`));
      expect(file.column("SELECT name FROM sqlite_schema WHERE name = 'b'")).toHaveLength(committed.length);
      if (mode !== "commit") expect(committed).toEqual([]);
    }
  },
);

test("savepoints, transaction functions, triggers and an iterator left open work inside the transaction", async () => {
  const file = sqliteFile();
  const script = up(`
    db.transaction(() => db.prepare("UPDATE acct SET cents = cents + ?").run(1)).immediate();
    await quietly(db.transaction(() => db.exec("${SCALE}; SELECT nope")));
    db.exec("SAVEPOINT a; ${SCALE}; ROLLBACK TO a; RELEASE a").exec("CREATE TRIGGER g AFTER INSERT ON acct BEGIN SELECT 1; END;");
    db.prepare("ATTACH ? AS other").run(":memory:");
    db.prepare("SELECT * FROM acct").pluck().iterate().next();`);
  expect(await file.apply([SCHEMA, script])).toEqual({ committed: ["1", "2"], warnings: [] });
  expect(file.column("SELECT cents FROM acct")).toEqual([6]);
});

test("what skipIf writes is undone, even if it lifts the ban on writing", async () => {
  const file = sqliteFile();
  const script = code(`export const up = () => {};
    export const skipIf = ({ connection }) => connection.exec("PRAGMA query_only = 0; ${SCALE}");`);
  await file.apply([SCHEMA, script]);
  expect(await file.history()).toEqual(["1 applied", "2 skipped"]);
  expect(file.column("SELECT cents FROM acct")).toEqual([5]);
});

test("foreign keys that code turns on do not make a later rebuild delete rows", async () => {
  const file = sqliteFile();
  const { committed } = await file.apply([
    "CREATE TABLE p (id PRIMARY KEY); CREATE TABLE c (p REFERENCES p ON DELETE CASCADE); INSERT INTO p VALUES (1); INSERT INTO c VALUES (1)",
    up(`db.pragma("foreign_keys = ON")`, { transaction: false }),
    "CREATE TABLE q (id PRIMARY KEY); INSERT INTO q SELECT * FROM p; DROP TABLE p; ALTER TABLE q RENAME TO p",
  ]);
  expect([committed, file.column("SELECT p FROM c")]).toEqual([["1", "2", "3"], [1]]);
});

test("a rehearsal neither changes nor makes another file", async () => {
  const [file, other] = [sqliteFile(), sqliteFile("CREATE TABLE t (n); INSERT INTO t VALUES (1)")];
  const rehearse = (body) => file.apply([up(body)], { mode: "rehearse" });
  const fresh = other.dir.path("new.db");
  const attach = `db.exec("ATTACH '${other.path}' AS other");`;
  expect((await rehearse(`${attach} db.exec("DELETE FROM other.t")`)).rehearsed).toHaveLength(1);
  expect((await rehearse(`db.exec("ATTACH '${fresh}' AS fresh")`)).error.hint).toMatch("must exist");
  expect((await rehearse(`${attach} await db.backup("${fresh}", { attached: "other" })`)).unrehearsed).toMatchObject({
    migration: "1",
  });
  expect([readdirSync(other.dir.dir), other.column("SELECT n FROM t")]).toEqual([["app.db"], [1]]);
});

test("a rehearsal does not commit what came before a migration that has to resume", async () => {
  const file = sqliteFile();
  const steps = "CREATE TABLE a (n); INSERT INTO nope VALUES (1)";
  await file.apply([[steps, { transaction: false }]]);
  file.connect().exec("UPDATE flotilla_history SET id = '2'");
  const { unrehearsed } = await file.apply(["CREATE TABLE nope (n)", steps], { mode: "rehearse" });
  expect([unrehearsed.migration, await file.history()]).toEqual(["2", ["2 partial"]]);
});

describe("work that escapes by a road that nobody watches blocks the target", () => {
  const ways = {
    "a commit": (db, scale) => [scale, bound(db, "COMMIT")],
    "a rollback and a write": (db, scale) => [bound(db, "ROLLBACK"), scale],
    "a conflict and a write": (db, scale) => [() => expect(() => db.exec(CONFLICT)).toThrow(), scale],
  };
  /** A method that was taken before any code has run is the driver's own. */
  const { run } = new Database(":memory:").prepare("SELECT 1");
  const bound = (db, sql) => run.bind(db.prepare(sql));

  test.each(
    Object.keys(ways).flatMap((way) => [
      [way, false],
      [way, true],
    ]),
  )("%s, atomic: %s", async (way, atomic) => {
    const db = memory();
    const migrations = [{ id: "1", up: SCHEMA }];
    await migrator(db, { migrations }).apply();
    const actions = ways[way](db, bound(db, SCALE));
    migrations.push({ id: "2", up: "CREATE TABLE b (n)" }, { id: "3", up: () => actions.map((action) => action()) });
    const apply = () => migrator(db, { migrations }).apply({ atomic });
    await expect(apply()).rejects.toMatchObject({ code: "interrupted" });
    await expect(apply()).rejects.toThrow();
    expect(db.prepare("SELECT cents, state FROM acct, flotilla_history WHERE id = '3'").all()).toEqual([
      { cents: 500, state: "running" },
    ]);
  });
});

describe("on a borrowed connection", () => {
  test("the application's own handle and statements cannot leave the transaction, and are as before afterwards", async () => {
    const db = memory();
    const first = { id: "1", up: SCHEMA };
    await migrator(db, { migrations: [first] }).apply();
    const [scale, commit] = [db.prepare(SCALE), db.prepare("COMMIT")];
    const afterConflict = () => {
      expect(() => db.exec(CONFLICT)).toThrow("UNIQUE");
      scale.run();
    };
    for (const up of [() => [scale.run(), commit.run()], afterConflict]) {
      const applying = migrator(db, { migrations: [first, { id: "2", up }] }).apply();
      await expect(applying).rejects.toMatchObject({ code: "migration_failed" });
    }
    expect(db.prepare("SELECT cents FROM acct").pluck().get()).toBe(5);
    db.exec("BEGIN");
    expect([scale.run().changes, commit.run().changes]).toEqual([1, 0]);
  });

  test("a function gets the application's own handle, and what it prepares serves the application afterwards", async () => {
    const db = memory();
    let kept;
    const up = ({ connection }) => {
      expect(connection).toBe(db);
      kept = connection.prepare(SCALE);
    };
    await migrator(db, { migrations: [SCHEMA, up].map((up, index) => ({ id: `${index + 1}`, up })) }).apply();
    expect(kept.run().changes).toBe(1);
  });

  test("what a failed function has left running never writes", async () => {
    const db = memory();
    let [release, late] = [];
    const up = () => {
      const scale = db.prepare(SCALE);
      const gate = new Promise((resolve) => {
        release = resolve;
      });
      late = Promise.allSettled([gate.then(() => scale.run()), gate.then(() => db.exec(SCALE))]);
      throw new Error("no");
    };
    const migrations = [SCHEMA, up].map((up, index) => ({ id: `${index + 1}`, up }));
    await expect(migrator(db, { migrations }).apply()).rejects.toThrow("no");
    release();
    expect((await late).map(({ reason }) => reason.code)).toEqual(["migration_failed", "migration_failed"]);
    expect(db.prepare("SELECT cents FROM acct").pluck().get()).toBe(5);
  });

  test.each([new Error("the cause"), new Database.SqliteError("the cause", "SQLITE_BUSY")])(
    "a listed function with no transaction keeps its work, and its failure keeps the cause: %s",
    async (cause) => {
      const db = memory();
      const up = () => {
        db.exec(SCALE);
        throw cause;
      };
      const migrations = migrator(db, {
        migrations: [
          { id: "1", up: SCHEMA },
          { id: "2", up, transaction: false },
        ],
      });
      await expect(migrations.apply()).rejects.toThrow("the cause");
      expect((await migrations.status()).problems).toMatchObject([{ code: "interrupted", migration: "2" }]);
      expect(db.prepare("SELECT cents FROM acct").pluck().get()).toBe(500);
    },
  );

  test("what a function kept serves a later migration, but not a timer that outlives it", async () => {
    const db = memory();
    let [kept, release, late] = [];
    const keep = ({ connection, query }) => {
      kept = connection.prepare(SCALE);
      const gate = new Promise((resolve) => {
        release = resolve;
      });
      const uses = [() => kept.run(), () => connection.exec(SCALE), () => query(SCALE)];
      late = Promise.allSettled(uses.map((use) => gate.then(use)));
    };
    const reuse = async () => {
      release();
      await late;
      kept.run();
    };
    const migrations = [SCHEMA, keep, reuse].map((up, index) => ({ id: `${index + 1}`, up }));
    const { warnings } = await migrator(db, { migrations }).apply();
    expect((await late).map(({ status }) => status)).toEqual(["rejected", "rejected", "rejected"]);
    expect(warnings[0]).toMatch("was not run");
    expect(db.prepare("SELECT cents FROM acct").pluck().get()).toBe(500);
  });
});

function memory() {
  const db = new Database(":memory:");
  onTestFinished(() => void db.close());
  return db;
}
