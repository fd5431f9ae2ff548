import { once } from "node:events";
import { createConnection, createServer } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { connect, ENGINES, flagsFor, postgres } from "../support/engines.ts";
import { startPostgres } from "../support/postgres-server.mjs";
import { project } from "../support/project.ts";
import { expectOnce, migrations, sleepers } from "./support.ts";

/** A sequence is not rolled back, so only the first attempt hangs. */
const HANGS_ONCE = migrations("CREATE SEQUENCE tries;", "SELECT pg_sleep(600) WHERE nextval('tries') = 1;", "");
const ALL = ["1", "2", "3"];

test("a migration whose backend is terminated is tried again, and applied once", async () => {
  const dir = project(HANGS_ONCE);
  const db = await postgres.database(dir);
  const done = dir.json(["apply", ...flagsFor(db)]);
  await expect.poll(() => sleepers(db)).toHaveLength(1);
  await db.query(`SELECT pg_terminate_backend(${await sleepers(db)})`);
  expect(await done).toMatchObject({ exitCode: 0, target: { applied: ALL } });
  await expectOnce(db, ALL);
});

test("a run outlasts a server that crashes and starts again", async () => {
  const server = await startPostgres({ settings: { fsync: "off" } });
  onTestFinished(() => server.remove());
  const dir = project({
    ...migrations("", "-- flotilla: lock-timeout 0\nSELECT pg_advisory_xact_lock(1);", ""),
    "flotilla.toml": "[rollout]\nretries = 20",
  });
  const db = await postgres.database(dir, { server: server.url });
  await (await connect(db.url)).query("SELECT pg_advisory_lock(1)");
  const { events, done } = dir.watch(["apply", ...flagsFor(db)]);
  await expect.poll(() => db.value("SELECT count(*) FROM pg_locks WHERE NOT granted")).toBe(1);
  await server.stop("SIGQUIT");
  await expect.poll(() => events.some(({ type }) => type === "retrying")).toBe(true);
  await server.start();
  expect(await done).toMatchObject({ exitCode: 0, target: { applied: ALL } });
  await expectOnce(db, ALL);
});

/** Gives a URL through a proxy that cuts the first connection to commit migration 2, at the given moment. */
async function cuttingProxy(url, moment) {
  const address = new URL(url);
  const port = Number(address.port);
  const proxy = { cuts: 0 };
  const server = createServer((client) => {
    const backend = createConnection(port, "127.0.0.1");
    let doomed = false;
    for (const socket of [client, backend]) socket.on("error", () => {});
    client.on("close", () => backend.end());
    backend.on("close", () => client.destroy());
    backend.on("data", (chunk) => (doomed ? client.destroy() : client.write(chunk)));
    client.on("data", (chunk) => {
      const cut = proxy.cuts === 0 && /effects VALUES \('2'\).*COMMIT/s.test(chunk.toString());
      if (cut) [doomed, proxy.cuts] = [true, 1];
      if (!cut || moment !== "before the server has it") backend.write(chunk);
      if (cut && moment !== "as the server answers") client.destroy();
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  address.port = String(server.address().port);
  return Object.assign(proxy, { url: address.href });
}

test.each(["before the server has it", "while the server works on it", "as the server answers"])(
  "a COMMIT that is cut off %s is applied once",
  async (moment) => {
    const dir = project(migrations("", "SELECT pg_sleep(0.1);", ""));
    const db = await postgres.database(dir);
    const proxy = await cuttingProxy(db.url, moment);
    expect(await dir.json(["apply", ...flagsFor(proxy)])).toMatchObject({ exitCode: 0, target: { applied: ALL } });
    expect(proxy.cuts).toBe(1);
    await expectOnce(db, ALL);
  },
);

describe.each(ENGINES)("on $name", (engine) => {
  test("eight racing runners apply each migration once, also one that is not atomic", async () => {
    const dir = project(migrations("", "VACUUM; CREATE TABLE later (n integer); VACUUM;", ""));
    const databases = [];
    while (databases.length < 3) databases.push(await engine.database(dir));
    const reports = await Promise.all(Array.from({ length: 8 }, () => dir.json(["apply", ...flagsFor(...databases)])));

    const targets = reports.flatMap((report) => report.targets);
    expect(targets.filter(({ status }) => status !== "applied" && status !== "current")).toEqual([]);
    expect(targets.flatMap(({ applied }) => applied).sort()).toEqual(ALL.flatMap((id) => [id, id, id]));
    for (const db of databases) await expectOnce(db, ALL);
  });
});
