import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import copy from "pg-copy-streams";
import { describe, expect, inject, onTestFinished, test, vi } from "vitest";
import { Cancellation } from "../../../agents/kit/cancellation.ts";
import { addressOf } from "../../../agents/pg/connection/address.ts";
import { Pool } from "../../../agents/pg/connection/pool.ts";
import { ScratchDatabases } from "../../../agents/pg/scratch/databases.ts";
import { migrator } from "../../../library/pg.ts";
import { Settings } from "../../../protocol/model.ts";
import { SCRATCH_PREFIX } from "../../../protocol/tables.ts";
import { connect, flagsFor, onPostgres, postgres, uniqueName } from "../../support/engines.ts";
import { needs } from "../../support/installed.mjs";
import { pgbouncer } from "../../support/pgbouncer.ts";
import { agentFor, loginAs } from "../../support/postgres-agent.ts";
import { PASSWORD } from "../../support/postgres-server.mjs";
import { project } from "../../support/project.ts";
import { hurry, network } from "../../support/waits.ts";
import { applyScripts } from "./in-process.ts";

const SILENCED = "CREATE TABLE go_silent (n int); INSERT INTO go_silent VALUES (1)";
const marker = "go_silent";
const LOST = { error: { code: "connection_lost", message: expect.stringContaining("nothing came") } };
const locks = (db) =>
  db.column(
    "SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())",
  );

async function limitedRole(db, limit) {
  const role = uniqueName();
  await db.query(
    `CREATE ROLE ${role} LOGIN PASSWORD 'pw' CONNECTION LIMIT ${limit}; GRANT ALL ON SCHEMA public TO ${role}`,
  );
  return loginAs(db.url, role, "pw");
}

/** A statement that runs until the test lets it end. */
async function gated(db) {
  const holder = await connect(db.url);
  await holder.query("SELECT pg_advisory_lock(7)");
  return {
    script: { text: "SELECT pg_advisory_xact_lock(7)", lockTimeoutMs: 0 },
    open: () => holder.query("SELECT pg_advisory_unlock(7)"),
  };
}

describe("a connection that goes silent", () => {
  test("is given up, and its backend alone is ended, with no superuser", async () => {
    hurry();
    const db = await postgres.database();
    const url = await limitedRole(db, 10);
    const bystander = await connect(url);
    await bystander.query("BEGIN");
    const agent = agentFor((await network(url, { marker })).url);
    expect(await agent.apply([SILENCED])).toMatchObject(LOST);
    await expect.poll(() => locks(db)).toEqual([]);
    expect(await agent.apply([SILENCED, "SELECT 1"])).toEqual({});
    expect(await db.column("SELECT n FROM go_silent")).toEqual([1]);
    await bystander.query("COMMIT");
  });

  test("with its whole server is given up, and its backend is ended when the network is back", async () => {
    hurry({ askMs: 100 });
    const db = await postgres.database();
    const proxy = await network(db.url, { marker, everything: true });
    expect(await agentFor(proxy.url).apply([SILENCED])).toMatchObject(LOST);
    expect(await locks(db)).toHaveLength(1);
    hurry({ askMs: 10_000 });
    proxy.silent = false;
    await expect.poll(() => locks(db)).toEqual([]);
  });

  test.for(["transaction", "session"])("behind a %s pooler leaves no lock behind", async (mode, context) => {
    needs("pgbouncer")(context);
    hurry();
    const db = await postgres.database();
    const url = (await pgbouncer({ pool_mode: mode }))(db.url);
    const bystander = await connect(url);
    await bystander.query("BEGIN");
    const proxy = await network(url, { marker: "pg_try_advisory" });
    const agent = agentFor(proxy.url, { options: { sessionPooling: mode === "session" } });
    expect(await agent.apply([SILENCED])).toMatchObject(LOST);
    await expect.poll(() => locks(db)).toEqual([]);
    expect(await agent.apply([SILENCED])).toEqual({});
    await bystander.query("COMMIT");
  });

  test.for([
    ["a role that may have one connection", (db) => limitedRole(db, 1)],
    ["a pool of one", async (db) => (await pgbouncer({ default_pool_size: 1 }))(db.url), "pgbouncer"],
  ])("is given up for %s, where the server cannot be asked at first", async ([, urlFor, program], context) => {
    if (program) needs(program)(context);
    hurry({ idleMs: 1000 });
    const db = await postgres.database();
    const agent = agentFor((await network(await urlFor(db), { marker })).url);
    expect(await agent.apply([SILENCED], "atomic")).toMatchObject(LOST);
    expect(await locks(db)).toEqual([]);
  });

  test("under code that uses a borrowed client by itself is given up too", async () => {
    hurry();
    const db = await postgres.database();
    const client = await connect((await network(db.url, { marker })).url);
    const migrations = [{ id: "1", up: ({ connection }) => connection.query(SILENCED) }];
    await expect(migrator(client, { migrations }).apply()).rejects.toMatchObject({ code: "connection_lost" });
    await expect.poll(() => locks(db)).toEqual([]);
    expect(await db.tables()).toEqual([]);
  });
});

describe("a statement that is still running is not cut off", () => {
  test.for([
    ["on a direct connection", async (db) => db.url],
    ["for a role that may have one connection", (db) => limitedRole(db, 1)],
    ["behind a pooler", async (db) => (await pgbouncer())(db.url), "pgbouncer"],
    [
      "in a pool of one",
      async (db) => (await pgbouncer({ default_pool_size: 1, query_wait_timeout: 0.1 }))(db.url),
      "pgbouncer",
    ],
  ])("%s", async ([, urlFor, program], context) => {
    if (program) needs(program)(context);
    hurry();
    const db = await postgres.database();
    const proxy = await network(await urlFor(db));
    const { script, open } = await gated(db);
    const result = agentFor(proxy.url).apply([script]);
    await expect.poll(() => proxy.connections).toBeGreaterThan(6);
    await open();
    expect(await result).toEqual({});
  });

  test("behind a proxy that has stopped taking new connections", async () => {
    hurry();
    const db = await postgres.database();
    const proxy = await network(db.url);
    const { script, open } = await gated(db);
    const agent = agentFor(proxy.url);
    const result = agent.apply([script]);
    await expect.poll(() => db.column("SELECT pid FROM pg_locks WHERE objid = 7 AND NOT granted")).not.toEqual([]);
    proxy.stopListening();
    await expect.poll(() => agent.progress.map(({ message }) => message).join()).toContain("cannot be asked");
    await open();
    expect(await result).toEqual({});
  });

  test("nor is code that has opened a cursor and not yet read from it", async () => {
    hurry();
    const db = await postgres.database();
    const up = ({ connection }) =>
      new Promise((resolve, reject) => {
        // What pg-cursor sends.
        const cursor = connection.query({
          submit(wire) {
            wire.parse({ text: "SELECT 1" });
            wire.bind({});
            wire.describe({ type: "P" });
            wire.flush();
          },
          read: () => connection.connection.sync(),
          handleRowDescription: () => setTimeout(() => cursor.read(), 600),
          handleReadyForQuery: resolve,
          handleError: reject,
        });
      });
    const { applied } = await migrator(await connect(db.url), { migrations: [{ id: "1", up }] }).apply();
    expect(applied).toEqual(["1"]);
  });

  test("while it crosses a slow network, in either direction", async () => {
    hurry();
    const db = await postgres.database();
    const agent = agentFor((await network(db.url, { bytesPerStep: 4000 })).url);
    const upload = `CREATE TABLE big AS SELECT '${"x".repeat(100_000)}'::text AS text`;
    expect(await agent.apply([upload, "SELECT text FROM big"])).toEqual({});
  });

  test("nor is code that pauses between its queries, or in the middle of a COPY", async () => {
    hurry();
    const db = await postgres.database();
    async function* rows() {
      yield "1\n";
      await sleep(400);
      yield "2\n";
    }
    const up = async ({ query, connection }) => {
      await query("CREATE TABLE t (n int)");
      await sleep(400);
      await pipeline(Readable.from(rows()), connection.query(copy.from("COPY t FROM STDIN")));
    };
    await migrator(await connect(db.url), { migrations: [{ id: "1", up }] }).apply();
    expect(await db.column("SELECT n FROM t")).toEqual([1, 2]);
  });
});

test("the limit on idle time spares code that pauses, and a statement that is slow to arrive", async () => {
  hurry({ idleMs: 1000, quietMs: 60_000 });
  const db = await postgres.database();
  const up = async ({ query }) => {
    await query("CREATE TABLE t (n int)");
    await sleep(1500);
  };
  const upload = `SELECT length('${"x".repeat(400_000)}')`;
  const { url } = await network(db.url, { bytesPerStep: 4000 });
  expect((await applyScripts(url, [upload, { up }])).error).toBeUndefined();
});

test("the limit on idle time spares an answer that is slow to arrive", async () => {
  hurry({ idleMs: 1000, quietMs: 60_000 });
  const { url } = await network((await postgres.database()).url, { bytesPerStep: 4000 });
  const download = "SELECT repeat('x', 1000) FROM generate_series(1, 500)";
  expect((await applyScripts(url, [download, "SELECT"])).error).toBeUndefined();
});

test("the limit on idle time spares the connection that claims a scratch database", async () => {
  hurry({ idleMs: 300 });
  const name = `${SCRATCH_PREFIX}${uniqueName()}`;
  const settings = Settings.parse({});
  const address = addressOf(`${inject("postgresUrl")}/${name}`, settings);
  const { cancelled, onCancel } = new Cancellation();
  const task = { settings, report: () => {}, cancelled, onCancel };
  const scratches = new ScratchDatabases(new Pool());
  await scratches.create(address, task);
  onTestFinished(() => scratches.drop(address, task));
  await sleep(600);
  const claims = `SELECT FROM pg_stat_activity WHERE application_name = '${name}'`;
  expect(await onPostgres(`${inject("postgresUrl")}/postgres`, claims)).toHaveLength(1);
});

describe("a full server", () => {
  /** A refusal that comes more than `fullMs` after the last one starts the wait anew. */
  const PAST_ANY_PAUSE_MS = 2000;

  test("is tried for as long as our own work holds its room, however long that is", async () => {
    hurry({ fullMs: 100, quietMs: 60_000 });
    const db = await postgres.database();
    const url = await limitedRole(db, 1);
    const { script, open } = await gated(db);
    const first = agentFor(url).apply([script]);
    await expect.poll(() => db.column("SELECT pid FROM pg_locks WHERE objid = 7 AND NOT granted")).not.toEqual([]);
    const second = agentFor(url);
    const waiting = second.query("SELECT 1");
    await expect.poll(() => second.progress).toMatchObject([{ message: expect.stringContaining("too many") }]);
    hurry({ fullMs: 30_000, quietMs: 60_000 });
    await open();
    expect([await first, await waiting]).toMatchObject([{}, { rows: [["1"]] }]);
  });

  test("behind the application's pool is waited for, and a pool that never lends is given up", async () => {
    const db = await postgres.database();
    const url = await limitedRole(db, 1);
    const other = new pg.Client(url);
    await other.connect();
    const pool = new pg.Pool({ connectionString: url, max: 1 });
    onTestFinished(() => pool.end());
    const connecting = vi.spyOn(pool, "connect");
    const library = migrator(pool, { migrations: [{ id: "1", up: "SELECT 1" }] });
    const applying = library.apply();
    await expect.poll(() => connecting.mock.calls.length).toBeGreaterThan(1);
    await other.end();
    expect(await applying).toMatchObject({ applied: ["1"] });

    const only = await pool.connect();
    hurry({ fullMs: 50 });
    await expect(library.status()).rejects.toMatchObject({ code: "unreachable" });
    only.release();
  });

  test("is not waited for without end by a job that holds its only connection", async () => {
    hurry({ fullMs: PAST_ANY_PAUSE_MS });
    const settings = Settings.parse({});
    const address = addressOf(await limitedRole(await postgres.database(), 1), settings);
    const { cancelled, onCancel } = new Cancellation();
    const task = { settings, report: () => {}, cancelled, onCancel };
    const pool = new Pool();
    const nested = pool.use(address, task, () => pool.use(address, task, async () => {}));
    await expect(nested).rejects.toMatchObject({ code: "unreachable" });
  });

  test("that never has room is unreachable", async () => {
    hurry({ fullMs: PAST_ANY_PAUSE_MS });
    const url = await limitedRole(await postgres.database(), 0);
    expect(await agentFor(url).review()).toMatchObject({ error: { code: "unreachable", engineCode: "53300" } });
  });
});

describe("behind PgBouncer", () => {
  test("a fleet finishes through few client slots and a queue that times out, with no retries", async (context) => {
    needs("pgbouncer")(context);
    const db = await postgres.database();
    await db.query([..."abcd"].map((name) => `CREATE SCHEMA ${name}`).join(";"));
    const through = await pgbouncer({ max_client_conn: 3, default_pool_size: 1, query_wait_timeout: 0.1 });
    const dir = project({
      "flotilla.toml": `[[targets]]\nurl = "${through(db.url)}"\nschemas = ["a", "b", "c", "d"]`,
      "migrations/1_a.sql": "SELECT pg_sleep(0.7) WHERE current_schema() IN ('a', 'b')",
    });
    expect(await dir.json(["apply", "--waves", "100%", "--retries", "0"])).toMatchObject({ summary: { applied: 4 } });
  });

  test.for(["dropped database", "failing alias"])("a %s is not waited for, nor created", async (kind, context) => {
    needs("pgbouncer")(context);
    hurry();
    const db = await postgres.database();
    const alias = await postgres.database(undefined, { create: false });
    const isAlias = kind === "failing alias";
    const { url: direct, name, exists } = isAlias ? alias : db;
    const entries = isAlias ? { [name]: `dbname=${db.name}` } : {};
    const url = (await pgbouncer({}, { entries }))(direct);
    await onPostgres(url, "SELECT");
    const admin = (sql) => onPostgres(`${inject("postgresUrl")}/postgres`, sql);
    await admin(`ALTER DATABASE ${db.name} ALLOW_CONNECTIONS false`);
    await admin(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '${db.name}'`);
    if (!isAlias) await admin(`DROP DATABASE ${db.name}`);
    await expect.poll(() => admin(`SELECT FROM pg_stat_activity WHERE datname = '${db.name}'`)).toEqual([]);
    const error = { code: "unreachable", hint: expect.stringContaining("alias") };
    // The first client is kept waiting, and the next is turned away.
    for (const _ of [1, 2]) expect(await agentFor(url).review()).toMatchObject({ error });
    const dir = project({ "migrations/1_a.sql": "SELECT 1" });
    expect(await dir.json(["apply", "--create", "--retries", "0", "-d", url])).toMatchObject({ target: { error } });
    expect(await exists()).toBe(false);
  });

  test("in session mode, a backend that is not reset keeps no limit on idle time", async (context) => {
    needs("pgbouncer")(context);
    const db = await postgres.database();
    const url = (await pgbouncer({ pool_mode: "session", default_pool_size: 1, server_reset_query: "" }))(db.url);
    expect((await applyScripts(url, ["SELECT"], { options: { sessionPooling: true } })).error).toBeUndefined();
    expect(
      await onPostgres(url, "SELECT name FROM pg_settings WHERE name ~ '^idle_.*session' AND setting <> '0'"),
    ).toEqual([]);
  });

  test("a missing database is missing and can be created, and a wrong password is denied", async (context) => {
    needs("pgbouncer")(context);
    const db = await postgres.database(undefined, { create: false });
    const role = uniqueName();
    const other = await postgres.database();
    await other.query(`CREATE ROLE ${role} LOGIN PASSWORD 'new'`);
    const through = await pgbouncer({ server_login_retry: 1 }, { users: { postgres: PASSWORD, [role]: "old" } });
    const codeOf = async (url) => (await agentFor(through(url)).review()).error.code;
    expect(await codeOf(db.url)).toBe("missing");
    expect(await codeOf(loginAs(other.url, "postgres", "wrong"))).toBe("access_denied");
    expect(await codeOf(loginAs(other.url, role, "old"))).toBe("access_denied");
    const dir = project({ "migrations/1_a.sql": "SELECT 1" });
    expect(
      await dir.json(["apply", "--create", ...flagsFor({ url: `${through(db.url)}?connect_timeout=0.5` })]),
    ).toMatchObject({ exitCode: 0 });
    expect(await db.history()).toEqual(["1"]);
  });
});
