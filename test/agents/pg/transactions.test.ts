import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { connect, flagsFor, postgres, uniqueName } from "../../support/engines.ts";
import { agentFor, databaseWithAgent, isBefore14, loginAs } from "../../support/postgres-agent.ts";
import { project } from "../../support/project.ts";

describe("a transactional migration", () => {
  test("leaves nothing when it fails, however it fails, and needs no repair", async () => {
    const { db, agent } = await databaseWithAgent();
    const failures = {
      "CREATE TABLE a (n int); SELECT nope": "42703",
      "BEGIN; CREATE TABLE a (n int); SELECT 1/0; COMMIT": "22012",
      "CREATE TABLE a (n int PRIMARY KEY, p int REFERENCES a INITIALLY DEFERRED); INSERT INTO a VALUES (1, 2)": "23503",
      "CREATE TABLE a (n int);\nCOPY a FROM stdin;\n1\nx\n\\.\n": "22P02",
      "CREATE TABLE a (n int); SELEC 1": "42601",
    };
    for (const [sql, engineCode] of Object.entries(failures)) {
      expect(await agent.apply([sql])).toMatchObject({ error: { code: "migration_failed", engineCode } });
      expect(await db.tables()).toEqual([]);
    }
    expect(
      await db.value(
        "SELECT count(*) FROM pg_locks JOIN pg_database d ON d.oid = database WHERE locktype = 'advisory' AND datname = current_database()",
      ),
    ).toBe(0);
    expect(await agent.apply(["CREATE TABLE a (n int)"])).toEqual({});
  });

  test("keeps its own isolation level and savepoints, and its own COMMIT is a checkpoint", async () => {
    const { db, agent } = await databaseWithAgent();
    const first = `BEGIN ISOLATION LEVEL SERIALIZABLE;
      CREATE TABLE a AS SELECT current_setting('transaction_isolation') AS v;
      SAVEPOINT s; DELETE FROM a; ROLLBACK TO s; COMMIT;`;
    const second = (last) => `BEGIN; INSERT INTO a VALUES ('once'); COMMIT; SELECT ${last}`;
    expect(await agent.apply([first, second("1/0")])).toMatchObject({ error: { engineCode: "22012" } });
    expect(await agent.states()).toEqual(["applied", "partial"]);
    expect(await agent.apply([first, second("1")])).toEqual({});
    expect(await db.column("SELECT v FROM a")).toEqual(["serializable", "once"]);
  });

  test("has its error placed in characters, and its warnings delivered even when it fails", async () => {
    const { agent } = await databaseWithAgent();
    expect(await agent.apply(["SELECT '😀';\nSELECT '😀😀😀', nope"])).toMatchObject({
      error: { line: 2, column: 15 },
    });
    const raise = "DO $$ BEGIN RAISE WARNING 'w1'; RAISE EXCEPTION 'e' USING DETAIL = 'd', HINT = 'h'; END $$";
    expect(await agent.apply([raise])).toMatchObject({
      error: { message: "e", hint: "h", detail: expect.stringMatching(/^d\n/), line: 1 },
    });
    expect(agent.progress).toContainEqual({ kind: "notice", level: "warning", message: "w1", migration: "1" });
  });
});

describe("the session", () => {
  test("is the same for every file, and still holds the lock", async () => {
    const { db, agent } = await databaseWithAgent();
    const role = uniqueName();
    const look = `INSERT INTO seen SELECT concat_ws(' ', current_user, session_user, current_setting('search_path'),
      current_setting('lock_timeout'), (SELECT count(*) FROM pg_listening_channels()),
      (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()));`;
    const litter = `CREATE TEMP TABLE scratch (n int); DECLARE c CURSOR WITH HOLD FOR SELECT * FROM scratch;
      PREPARE p AS SELECT 1; LISTEN x; SET lock_timeout = 0; SELECT set_config('search_path', '', false);`;
    const scripts = [
      `CREATE ROLE ${role}; CREATE TABLE seen (v text); ${look} ${litter} SET ROLE ${role}`,
      `${look} ${litter} SET SESSION AUTHORIZATION ${role}`,
      { text: `${look} ${litter} SET ROLE ${role}; SELECT 1`, transaction: false },
      look,
    ];
    expect(await agent.apply(scripts)).toEqual({});
    expect(await db.column("SELECT v FROM seen")).toEqual(Array(4).fill('postgres postgres "$user", public 2s 0 1'));
  });

  test("goes back to the configured role, which owns the history", async () => {
    const db = await postgres.database();
    const role = uniqueName();
    await db.query(`CREATE ROLE ${role}; GRANT CREATE ON SCHEMA public TO ${role}`);
    const agent = agentFor(`${db.url}?options=-c%20role%3D${role}`);
    const scripts = ["SET ROLE NONE; CREATE TABLE a (); VACUUM a", "CREATE TABLE b ()"];
    expect(await agent.apply(scripts)).toEqual({});
    expect(await db.column("SELECT tableowner FROM pg_tables WHERE schemaname = 'public' ORDER BY tablename")).toEqual([
      "postgres",
      role,
      role,
    ]);
  });

  test("cannot move the history, and a search path does not borrow another schema's", async () => {
    const { db, agent } = await databaseWithAgent();
    const scripts = ["CREATE SCHEMA postgres; CREATE SCHEMA t1", "CREATE TABLE a ()"];
    expect(await agent.apply(scripts)).toEqual({});
    expect(await agentFor(db.url).states()).toEqual(["applied", "applied"]);
    expect(await db.tables()).toEqual(["flotilla_history"]);
    expect(await agentFor(`${db.url}?options=-csearch_path%3Dt1,public`).review()).toMatchObject({ kind: "empty" });
  });
});

describe("a dump", () => {
  test("from pg_dump applies with its data, and the next file runs as usual", async () => {
    const db = await postgres.database();
    const dump = readFileSync(new URL("dump.sql", import.meta.url), "utf8");
    const dir = project({
      "migrations/1_dump.sql": (await isBefore14(db)) ? dump.replace(/BEGIN ATOMIC(.*?)END;/s, "AS '$1';") : dump,
      "migrations/2_next.sql": "INSERT INTO notes (body) VALUES (current_setting('lock_timeout'))",
    });
    expect(await dir.json(["apply", ...flagsFor(db)])).toMatchObject({ exitCode: 0, target: { applied: ["1", "2"] } });
    expect(await db.query("SELECT id, body FROM notes ORDER BY id")).toEqual([
      [1, "it's; here"],
      [2, ""],
      [3, null],
      [4, "a\tb\n\\.\n-- c /* $$ 😀"],
      [5, "2S"],
    ]);
    expect(await db.value("SELECT total FROM shop.counts")).toBe(4);
  });

  test("may hold no other psql command", async () => {
    const { agent } = await databaseWithAgent();
    await expect(agent.apply(["SELECT 1;\n\\connect other\n"])).rejects.toMatchObject({
      failure: { code: "invalid_migration", line: 2 },
    });
  });
});

describe("atomic runs and rehearsals", () => {
  const ENUM = [
    "CREATE TYPE mood AS ENUM ('a'); CREATE TABLE m (v mood)",
    "ALTER TYPE mood ADD VALUE 'b'",
    "INSERT INTO m VALUES ('b')",
  ];

  test("an atomic run keeps all or nothing, and each file may defer its constraints", async () => {
    const { db, agent } = await databaseWithAgent();
    const scripts = [
      "CREATE TABLE a (n int PRIMARY KEY, p int REFERENCES a INITIALLY DEFERRED); CREATE TEMP TABLE s ()",
      "INSERT INTO a VALUES (1, 2); INSERT INTO a VALUES (2, 1); CREATE TEMP TABLE s ()",
      { text: "DROP TABLE a", skipIf: "SELECT FROM a" },
    ];
    expect(await agent.apply([...scripts, "SELECT 1/0"], "atomic")).toMatchObject({ error: { migration: "4" } });
    expect(await agent.apply([...scripts, "VACUUM"], "atomic")).toMatchObject({ error: { code: "unsupported" } });
    expect(await db.tables()).toEqual([]);
    expect(agent.progress.filter(({ kind }) => kind === "committed")).toEqual([]);
    expect(await agent.apply(scripts, "atomic")).toEqual({});
    expect(await agent.states()).toEqual(["applied", "applied", "skipped"]);
  });

  test("a new enum value works in the next file, and is explained where files share a transaction", async () => {
    const { db, agent } = await databaseWithAgent();
    await agent.apply(ENUM.slice(0, 1));
    const reason = expect.stringContaining("enum value");
    expect(await agent.apply(ENUM, "atomic")).toMatchObject({ error: { code: "unsupported", message: reason } });
    expect(await agent.apply(ENUM, "rehearse")).toMatchObject({
      rehearsed: [{ migration: "2" }],
      unrehearsed: { migration: "3", reason },
    });
    expect(await agent.apply([ENUM[0], `${ENUM[1]}; ${ENUM[2]}`])).toMatchObject({ error: { hint: reason } });
    expect(await agent.apply(ENUM)).toEqual({});
    expect(await db.column("SELECT v FROM m")).toEqual(["b"]);
  });

  test("a rehearsal stops before what a rollback would not undo", async () => {
    const { db, agent } = await databaseWithAgent();
    const first = "CREATE SEQUENCE s; CREATE TABLE t (n bigint)";
    await agent.apply([first]);
    for (const lasting of [
      "SELECT pg_catalog.setval('s', 9)",
      "DO $$ BEGIN PERFORM setval('s', 9); END $$",
      "INSERT INTO t SELECT setval('s', 9)",
      "CREATE INDEX CONCURRENTLY i ON t (n)",
    ]) {
      expect(await agent.apply([first, "INSERT INTO t VALUES (1)", lasting], "rehearse"), lasting).toMatchObject({
        rehearsed: [{ migration: "2" }],
        unrehearsed: { migration: "3" },
      });
    }
    expect(await db.query("SELECT last_value, (SELECT count(*) FROM t) FROM s")).toEqual([[1, 0]]);
    expect(await db.history()).toEqual(["1"]);
  });

  test("the command line reports a failed rehearsal and a failed atomic run with nothing applied", async () => {
    const dir = project({ "migrations/1_a.sql": "CREATE TABLE a ()", "migrations/2_b.sql": "SELECT 1/0" });
    const db = await postgres.database();
    for (const flag of ["--rehearse", "--atomic"]) {
      expect(await dir.json(["apply", flag, ...flagsFor(db)])).toMatchObject({
        exitCode: 1,
        target: { status: "failed", applied: [], pending: ["1", "2"], error: { migration: "2" } },
      });
    }
    expect(await db.tables()).toEqual([]);
  });
});

test("a user who may only read can run every reading command while a runner holds the target", async () => {
  const dir = project({ "migrations/1_a.sql": "CREATE TABLE a ()" });
  const db = await postgres.database();
  await dir.json(["apply", ...flagsFor(db)]);
  const role = uniqueName();
  await db.query(`CREATE ROLE ${role} LOGIN PASSWORD 'reader-word'; GRANT SELECT ON flotilla_history TO ${role};
    ALTER ROLE ${role} SET default_transaction_read_only = on`);
  const read = (...args) => dir.json([...args, "-d", loginAs(db.url, role, "reader-word")]);
  expect(await read("apply")).toMatchObject({ exitCode: 0, target: { status: "current" } });

  const gate = await connect(db.url);
  await gate.query("BEGIN; LOCK a");
  const running = agentFor(db.url, { lockTimeoutMs: 0 }).apply(["", { text: "TABLE a", transaction: false }]);
  await expect.poll(() => db.column("SELECT state FROM flotilla_history")).toContain("running");
  dir.write({ "migrations/2_m.sql": "TABLE a" });
  expect(await read("review")).toMatchObject({ exitCode: 0, target: { pending: ["2"], problems: [] } });
  expect(await read("apply", "--dry-run")).toMatchObject({ exitCode: 0, target: { planned: ["2"] } });
  expect(await read("history")).toMatchObject({ exitCode: 0, target: { history: [{ id: "1" }, { id: "2" }] } });
  expect(await read("health")).toMatchObject({ target: { writable: false } });
  await gate.query("COMMIT");
  expect(await running).toEqual({});
});
