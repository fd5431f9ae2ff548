import { expect, test } from "vitest";
import { connect, uniqueName } from "../../support/engines.ts";
import { databaseWithAgent, endWaiter, isBefore14, waiters } from "../../support/postgres-agent.ts";

const TABLE = "CREATE TABLE t (a int, b int); INSERT INTO t VALUES (1, 1), (1, 2)";
const indexes = (db) =>
  db.query("SELECT indexrelid::regclass::text, indisvalid FROM pg_index WHERE indrelid = 't'::regclass ORDER BY 1");

/** Applies the scripts, and ends the backend once it waits behind a transaction that has run `block`. */
async function cutOff(db, agent, scripts, block) {
  const blocker = await connect(db.url);
  await blocker.query(`BEGIN; ${block}`);
  const result = agent.apply(scripts);
  await expect.poll(() => waiters(db)).toHaveLength(1);
  await endWaiter(db);
  expect(await result).toMatchObject({ error: { code: "connection_lost" } });
  await blocker.query("ROLLBACK");
}

test("statements that refuse a transaction are recognised with no directive", async () => {
  const { db, agent } = await databaseWithAgent();
  const [reindex, detach] = (await isBefore14(db))
    ? ["TABLE CONCURRENTLY", ""]
    : ["(CONCURRENTLY) TABLE", "CONCURRENTLY"];
  const script = `SET lock_timeout = '1s'; CREATE INDEX CONCURRENTLY "I x" ON public.t (a); VACUUM ANALYZE t;
    CREATE INDEX CONCURRENTLY ON t (b); REINDEX ${reindex} t; DROP INDEX CONCURRENTLY IF EXISTS public."I x";
    CREATE TABLE p (n int) PARTITION BY LIST (n); CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
    CREATE INDEX ON ONLY p (n); ALTER TABLE p DETACH PARTITION p1 ${detach};
    CREATE TABLE seen AS SELECT current_setting('lock_timeout')`;
  expect(await agent.apply([TABLE, script])).toEqual({});
  expect(await indexes(db)).toEqual([["t_b_idx", true]]);
  expect(await db.value("TABLE seen")).toBe("1s");
});

test.each([undefined, false])(
  "a rerun resumes at the failed statement with the file's settings (transaction: %s)",
  async (transaction) => {
    const { db, agent } = await databaseWithAgent();
    const role = uniqueName();
    const first = `CREATE ROLE ${role}; CREATE SCHEMA s AUTHORIZATION ${role}`;
    const script = (last) => ({
      transaction,
      text: `SET ROLE ${role}; SELECT set_config('search_path', lower('S'), false); SET TIME ZONE 'Asia/Tokyo';
      PREPARE add (text) AS SELECT 1; CREATE TABLE log (v text); INSERT INTO log VALUES ('once'); VACUUM log;
      EXECUTE add ('x'); INSERT INTO log VALUES (${last})`,
    });
    expect(await agent.apply([first, script("1/0")])).toMatchObject({ error: { engineCode: "22012", line: 3 } });
    expect(await agent.states()).toEqual(["applied", "partial"]);
    expect(await agent.apply([first, script("current_user || current_setting('timezone')")])).toEqual({});
    expect(await db.column("TABLE s.log")).toEqual(["once", `${role}Asia/Tokyo`]);
  },
);

test("statements that have run may get new comments, but may not be edited or removed", async () => {
  const { db, agent } = await databaseWithAgent();
  await agent.apply([TABLE, "UPDATE t SET a = a + 1; VACUUM t; SELECT 1/0"]);
  for (const edited of ["UPDATE t SET a = a + 2; VACUUM t", "VACUUM t", "SELECT 1"]) {
    expect(await agent.apply([TABLE, edited])).toMatchObject({ error: { code: "changed" } });
  }
  expect(await agent.apply([TABLE, "-- why\nUPDATE t SET a = a + 1;\n\nVACUUM t;"])).toEqual({});
  expect(await db.column("SELECT a FROM t")).toEqual([2, 2]);
});

test("a rerun refuses to use a real table in place of a lost temporary one", async () => {
  const { db, agent } = await databaseWithAgent();
  const script = (n) => `CREATE TEMP TABLE t (a int); VACUUM t; SELECT 1/${n}; DELETE FROM t`;
  await agent.apply([TABLE, script(0)]);
  expect(await agent.apply([TABLE, script(1)])).toMatchObject({ error: { code: "interrupted", line: 1 } });
  expect(await db.value("SELECT count(*) FROM t")).toBe(2);
});

test("a failed index build is never accepted, and an invalid index is built again", async () => {
  const { db, agent } = await databaseWithAgent();
  const build = "CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS u ON t (a)";
  for (const script of [build, build, "CREATE UNIQUE INDEX CONCURRENTLY ON t (a)"]) {
    expect(await agent.apply([TABLE, script])).toMatchObject({ error: { engineCode: "23505" } });
    expect(await indexes(db)).toEqual([]);
    expect(await agent.states()).toEqual(["applied"]);
  }
  await expect(db.query(build)).rejects.toThrow("could not create");
  await db.query("DELETE FROM t WHERE b = 2");
  expect(await agent.apply([TABLE, build])).toEqual({});
  expect(await indexes(db)).toEqual([["u", true]]);
});

test("an index build or drop that was cut off is settled by looking", async () => {
  const { db, agent } = await databaseWithAgent();
  const scripts = [
    TABLE,
    "CREATE INDEX CONCURRENTLY i ON t (a)",
    "CREATE INDEX CONCURRENTLY j ON t (b)",
    "DROP INDEX CONCURRENTLY i",
  ];
  await agent.apply([TABLE]);
  await cutOff(db, agent, scripts, "DELETE FROM t");
  expect(await indexes(db)).toEqual([["i", false]]);
  expect(await agent.apply(scripts.slice(0, 2))).toEqual({});

  await cutOff(db, agent, scripts, "DELETE FROM t");
  await db.query("REINDEX INDEX j");
  const built = await db.value("SELECT 'j'::regclass::oid");
  expect(await agent.apply(scripts.slice(0, 3))).toEqual({});
  expect(await db.value("SELECT 'j'::regclass::oid")).toBe(built);

  await cutOff(db, agent, scripts, "DELETE FROM t");
  expect(await agent.apply(scripts)).toEqual({});
  expect(await indexes(db)).toEqual([["j", true]]);
});

test("a build that was cut off and then edited is not taken for the new one", async () => {
  const { db, agent } = await databaseWithAgent();
  const scripts = (column) => [TABLE, `CREATE INDEX CONCURRENTLY IF NOT EXISTS i ON t (${column})`];
  await agent.apply([TABLE]);
  await cutOff(db, agent, scripts("a"), "DELETE FROM t");
  await db.query("REINDEX INDEX i");
  expect(await agent.apply(scripts("b"))).toMatchObject({ error: { code: "interrupted" } });
});

test("any other statement that was cut off, or that failed after a commit of its own, stays in doubt", async () => {
  const cut = await databaseWithAgent({ lockTimeoutMs: 0 });
  const scripts = [TABLE, { text: "SELECT 1;\nUPDATE t SET a = 5", transaction: false }];
  await cut.agent.apply([TABLE]);
  await cutOff(cut.db, cut.agent, scripts, "LOCK t");
  expect(await cut.agent.review()).toMatchObject({
    held: false,
    entries: [{}, { state: "running", checkpoint: { done: 1, started: { line: 2 } } }],
  });
  expect(await cut.agent.apply(scripts)).toMatchObject({ error: { code: "interrupted" } });

  const { db, agent } = await databaseWithAgent();
  const text = "DO $$ BEGIN UPDATE t SET a = a + 1; COMMIT; PERFORM 1/0; END $$";
  expect(await agent.apply([TABLE, text])).toMatchObject({
    error: { hint: expect.stringContaining("transaction off") },
  });
  expect(await agent.apply([TABLE, { text, transaction: false }])).toMatchObject({ error: { engineCode: "22012" } });
  expect(await agent.apply([TABLE, { text, transaction: false }])).toMatchObject({ error: { code: "interrupted" } });
  expect(await db.column("SELECT a FROM t")).toEqual([2, 2]);
});
