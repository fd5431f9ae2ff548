import { beforeEach, expect, test } from "vitest";
import { onPostgres, postgres, uniqueName } from "../../support/engines.ts";
import { needs } from "../../support/installed.mjs";
import { pgbouncer } from "../../support/pgbouncer.ts";
import { agentFor } from "../../support/postgres-agent.ts";
import { project } from "../../support/project.ts";

beforeEach(needs("pgbouncer"));

/** The URL that leads to a database through a new PgBouncer. */
async function pooled(db, { mode = "transaction", size = 2, onConnect = "SELECT 1" } = {}) {
  const settings = { pool_mode: mode, default_pool_size: size, server_round_robin: 1 };
  return (await pgbouncer(settings, { database: `connect_query='${onConnect}'` }))(db.url);
}

test("runners that race through a transaction pooler, and one beside it, apply each migration once", async () => {
  const db = await postgres.database();
  const url = await pooled(db);
  const ids = Array.from({ length: 12 }, (_, index) => index + 1);
  const scripts = ids.map((id) => `CREATE TABLE IF NOT EXISTS log (n int); INSERT INTO log VALUES (${id})`);
  const race = async (agent) => {
    let result;
    do result = await agent.apply(scripts);
    while (result.error?.code === "history_moved");
    return result;
  };
  expect(await Promise.all([url, url, url, url, db.url].map((each) => race(agentFor(each))))).toEqual(
    Array(5).fill({}),
  );
  expect(await db.column("TABLE log")).toEqual(ids);
  expect(await db.history()).toEqual(ids.map(String));
});

test("a pooled backend goes back to the application as it was, after a success or a failure", async () => {
  const db = await postgres.database();
  const role = uniqueName();
  await db.query(
    `CREATE ROLE ${role}; CREATE SCHEMA app AUTHORIZATION ${role}; GRANT CREATE ON SCHEMA public TO ${role}`,
  );
  const url = await pooled(db, { size: 1, onConnect: `SET search_path = app; SET work_mem = 7777; SET ROLE ${role}` });
  const look = () =>
    onPostgres(
      url,
      `SELECT current_user, current_setting('search_path'), current_setting('work_mem'),
      current_setting('lock_timeout'), current_setting('idle_in_transaction_session_timeout'), to_regclass('scratch'),
      (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())`,
    );
  const litter = "SET search_path = public; SET work_mem = 99; SET ROLE NONE; CREATE TEMP TABLE scratch ()";
  const result = await agentFor(url).apply([litter, "CREATE TABLE a ()", `${litter}; SELECT 1/0`]);
  expect(result).toMatchObject({ error: { migration: "3", engineCode: "22012" } });
  expect(await look()).toEqual([[role, "app", "7777kB", "0", "0", null, 0]]);
  expect(await db.value("SELECT schemaname FROM pg_tables WHERE tablename = 'a'")).toBe("app");
});

test.each([
  ["direct", "pooled", "CREATE SCHEMA app; CREATE TABLE a ()"],
  ["pooled", "direct", "CREATE SCHEMA app; CREATE TABLE a ()"],
  ["direct", "pooled", "CREATE SCHEMA app; CREATE TABLE app.a ()"],
])(
  "a %s run and then a %s one, with the pooler's search path, do not split the tables: %s",
  async (one, other, first) => {
    const db = await postgres.database();
    const urls = { direct: db.url, pooled: await pooled(db, { onConnect: "SET search_path = app, public" }) };
    const scripts = [first, "CREATE TABLE b ()"];
    expect(await agentFor(urls[one]).apply([first])).toEqual({});
    expect((await agentFor(urls[other]).apply(scripts)).error.code).toBe("ambiguous_history");
    expect(await agentFor(urls[one]).apply(scripts)).toEqual({});
  },
);

test("work outside a transaction is refused behind a pooler, unless that is declared to keep sessions", async () => {
  const db = await postgres.database();
  const dir = project({
    "migrations/1_a.sql": "CREATE TABLE a (n int)",
    "migrations/2_b.sql": "INSERT INTO a VALUES (1); CREATE INDEX CONCURRENTLY i ON a (n)",
  });
  expect(await dir.json(["apply", "-d", await pooled(db)])).toMatchObject({
    exitCode: 1,
    target: { applied: ["1"], error: { code: "unsupported", message: expect.stringContaining("pooler") } },
  });
  dir.write({ "flotilla.toml": "[postgres]\nsession_pooling = true\n" });
  expect(await dir.json(["apply", "-d", await pooled(db, { mode: "session" })])).toMatchObject({ exitCode: 0 });
  expect(await db.column("TABLE a")).toEqual([1]);
});

test("a pooled file has its isolation level under the lock, and the defaults that an earlier run stored", async () => {
  const db = await postgres.database();
  const agent = agentFor(await pooled(db, { size: 1 }));
  const locks = `(SELECT count(*) FROM pg_locks JOIN pg_database d ON d.oid = database
    WHERE locktype = 'advisory' AND objsubid = 1 AND datname = current_database())`;
  const first = `CREATE TABLE seen (v text); ALTER DATABASE ${db.name} SET work_mem = 1111`;
  const strict = (
    table,
  ) => `BEGIN ISOLATION LEVEL SERIALIZABLE, DEFERRABLE; LOCK ${table}; INSERT INTO seen SELECT concat_ws(' ',
    current_setting('transaction_isolation'), current_setting('work_mem'), current_setting('row_security'), ${locks}); COMMIT`;
  expect(await agent.apply([first, strict("nowhere")])).toMatchObject({ error: { engineCode: "42P01" } });
  expect(await db.value(`SELECT ${locks}`)).toBe(0);
  expect(await agent.apply([first, strict("seen")])).toEqual({});
  expect(await db.query(`SELECT v, ${locks} FROM seen`)).toEqual([["serializable 1111kB off 1", 0]]);
});
