import { expect, test } from "vitest";
import { connect, flagsFor, postgres, uniqueName } from "../../support/engines.ts";
import { agentFor, databaseWithAgent, loginAs, waiters } from "../../support/postgres-agent.ts";
import { project } from "../../support/project.ts";

const TABLES = "CREATE TABLE orders (n int); CREATE TABLE t (n int)";

async function holding(db, sql) {
  const client = await connect(db.url);
  await client.query(`BEGIN; ${sql}`);
  return client;
}

test("a statement gives up its place in the queue, and names who holds its table", async () => {
  const { db, agent } = await databaseWithAgent({ lockTimeoutMs: 600_000 });
  await agent.apply([TABLES]);
  await holding(db, "TABLE t");
  const reader = await holding(db, "TABLE orders");
  for (const transaction of [undefined, false]) {
    const { error } = await agent.apply([
      TABLES,
      { text: "ALTER TABLE Orders ADD m int", lockTimeoutMs: 50, transaction },
    ]);
    expect(error.code).toBe("lock_timeout");
    expect(error.detail).toMatch(new RegExp(`session ${reader.processID} .*idle in transaction.* on orders`));
    expect(await agent.states()).toEqual(["applied"]);
  }
});

test("a lock timeout is retried a bounded number of times, and succeeds once the table is free", async () => {
  const dir = project({
    "migrations/1_a.sql": TABLES,
    "migrations/2_b.sql": "INSERT INTO t VALUES (1); ALTER TABLE orders ADD m int",
  });
  const db = await postgres.database();
  await dir.json(["apply", "--through", "1", ...flagsFor(db)]);
  const reader = await holding(db, "TABLE orders");
  const apply = (retries) => dir.watch(["apply", "--lock-timeout", "20ms", "--retries", retries, ...flagsFor(db)]);
  const retriesOf = ({ events }) => events.filter((event) => JSON.stringify(event).includes('"retrying"')).length;
  const bounded = apply("1");
  expect(await bounded.done).toMatchObject({ exitCode: 1, target: { error: { code: "lock_timeout" } } });
  expect(retriesOf(bounded)).toBe(1);

  const patient = apply("50");
  await expect.poll(() => retriesOf(patient)).toBeGreaterThan(0);
  await reader.query("COMMIT");
  expect(await patient.done).toMatchObject({ exitCode: 0, target: { applied: ["2"] } });
  expect(await db.column("TABLE t")).toEqual([1]);
});

test("an index build outlasts the lock timeout, and a second runner waits for it without a deadlock", async () => {
  const { db, agent } = await databaseWithAgent({ lockTimeoutMs: 100 });
  const scripts = [TABLES, "CREATE INDEX CONCURRENTLY i ON t (n)"];
  await agentFor(db.url).apply([TABLES]);
  const writer = await holding(db, "INSERT INTO t VALUES (1)");
  const first = agent.apply(scripts);
  await expect.poll(() => waiters(db)).toHaveLength(1);
  const holder = expect.stringContaining(`session ${(await waiters(db))[0]} (postgres, flotilla`);

  expect(await agentFor(db.url, { lockWaitMs: 0 }).apply(scripts)).toMatchObject({
    error: { code: "locked", message: holder },
  });
  expect(await agentFor(db.url, { lockWaitMs: 0, table: "other" }).apply([])).toEqual({});
  const rival = agentFor(db.url);
  const second = rival.apply(scripts);
  await expect.poll(() => rival.progress).toContainEqual({ kind: "waiting", message: holder });
  await writer.query("COMMIT");
  expect(await first).toEqual({});
  expect(await second).toMatchObject({ error: { code: "history_moved" } });
  expect(await db.value("SELECT indisvalid FROM pg_index WHERE indexrelid = 'i'::regclass")).toBe(true);
});

test("a race between databases for one role is a conflict, which a rerun gets past", async () => {
  const { db, agent } = await databaseWithAgent({ lockTimeoutMs: 0 });
  const role = uniqueName();
  const create = `DO $$ BEGIN IF to_regrole('${role}') IS NULL THEN CREATE ROLE ${role}; END IF; END $$`;
  const scripts = [create, `ALTER ROLE ${role} CONNECTION LIMIT 5`];
  for (const count of [1, 2]) {
    const other = await holding(db, scripts[count - 1]);
    const result = agent.apply(scripts.slice(0, count));
    await expect.poll(() => waiters(db)).toHaveLength(1);
    await other.query("COMMIT");
    expect(await result).toMatchObject({ error: { code: "conflict" } });
    expect(await agent.apply(scripts.slice(0, count))).toEqual({});
  }
});

test("a fleet needs no more connections than its concurrency, and one lost connection harms no other target", async () => {
  const role = uniqueName();
  const fleet = await Promise.all(Array.from({ length: 8 }, () => postgres.database()));
  await fleet[0].query(`CREATE ROLE ${role} LOGIN PASSWORD 'fleet-word' CONNECTION LIMIT 2`);
  for (const db of fleet) await db.query(`GRANT CREATE ON SCHEMA public TO ${role}`);
  const dir = project({
    "migrations/1_a.sql": `SELECT pg_terminate_backend(pg_backend_pid()) WHERE current_database() = '${fleet[3].name}'`,
  });
  const targets = fleet.flatMap(({ url }) => ["-d", loginAs(url, role, "fleet-word")]);
  const report = await dir.json([
    "apply",
    "--concurrency",
    "2",
    "--waves",
    "100%",
    "--retries",
    "1",
    "--max-failures",
    "1",
    ...targets,
  ]);
  expect(report).toMatchObject({ exitCode: 1, summary: { applied: 7 } });
  expect(report.targets.find(({ name }) => name === fleet[3].name).error.code).toBe("connection_lost");
});
