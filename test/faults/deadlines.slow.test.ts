// The deadlines at their full length, through the built command. Each waits.slow.test.ts has them shortened.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { CborCodec } from "surrealdb";
import { expect, test } from "vitest";
import { onTestFinished, trackTests } from "../support/cleanup.ts";
import { flagsFor, postgres, sqlite, uniqueName } from "../support/engines.ts";
import { loginAs } from "../support/postgres-agent.ts";
import { project } from "../support/project.ts";
import { network } from "../support/waits.ts";

trackTests();

const SILENCED = { "migrations/1_a.sql": "CREATE TABLE go_silent (n int); INSERT INTO go_silent VALUES (1);" };

test.concurrent("a run outlasts a connection that goes silent, and leaves a long statement to finish", async () => {
  const dir = project({ ...SILENCED, "migrations/2_b.sql": "SELECT pg_sleep(60);" });
  const db = await postgres.database(dir);
  const { events, done } = dir.watch(["apply", ...flagsFor(await network(db.url, { marker: "go_silent" }))]);
  expect(await done).toMatchObject({ exitCode: 0, target: { applied: ["1", "2"] } });
  expect(events.filter(({ type }) => type === "retrying")).toHaveLength(1);
  expect(await db.column("SELECT n FROM go_silent")).toEqual([1]);
});

test.concurrent("a run whose server goes silent altogether ends, retries and all, within the two minutes of a test", async () => {
  const dir = project(SILENCED);
  const proxy = await network((await postgres.database(dir)).url, { marker: "go_silent", everything: true });
  expect(await dir.json(["apply", ...flagsFor(proxy)])).toMatchObject({ exitCode: 1, summary: { unreachable: 1 } });
});

test.concurrent("a role with one connection outlasts a connection that goes silent, within the two minutes of a test", async () => {
  const dir = project(SILENCED);
  const [db, role] = [await postgres.database(dir), uniqueName()];
  await db.query(`CREATE ROLE ${role} LOGIN PASSWORD 'pw' CONNECTION LIMIT 1; GRANT ALL ON SCHEMA public TO ${role}`);
  const proxy = await network(loginAs(db.url, role, "pw"), { marker: "go_silent" });
  expect(await dir.json(["apply", ...flagsFor(proxy)])).toMatchObject({ exitCode: 0 });
  expect(await db.column("SELECT n FROM go_silent")).toEqual([1]);
});

test.concurrent("--timeout on a silent connection leaves no lock for the next run", async () => {
  const dir = project(SILENCED);
  const db = await postgres.database(dir);
  const proxy = await network(db.url, { marker: "go_silent" });
  await dir.json(["apply", "--timeout", "5s", ...flagsFor(proxy)]);
  expect(proxy.struck).toBe(true);
  dir.write({ "migrations/2_b.sql": "SELECT 1;" });
  expect(await dir.json(["apply", "--lock-wait", "5s", ...flagsFor(db)])).toMatchObject({ exitCode: 0 });
});

test.concurrent.each([
  ["setInterval(() => {}, 1000); await new Promise(() => {});", []],
  ["for (;;);", []],
  ["for (;;);", ["--timeout", "1s"]],
])("a module that never loads is named, and nothing runs: %s %s", async (stall, flags) => {
  const dir = project({ ...SILENCED, "migrations/2_b.mjs": `${stall}\nexport function up() {}` });
  const db = await sqlite.database(dir);
  expect(await dir.json(["apply", ...flags, ...flagsFor(db)])).toMatchObject({
    exitCode: 2,
    error: { code: "invalid_migration", file: "migrations/2_b.mjs" },
  });
  expect(await db.tables()).toEqual([]);
});

test.concurrent("a SQLite setup module that never loads is named", async () => {
  const dir = project({ ...SILENCED, "flotilla.toml": '[sqlite]\nsetup = "setup.mjs"', "setup.mjs": "for (;;);" });
  const { error } = await dir.json(["review", ...flagsFor(await sqlite.database(dir))]);
  expect(error).toMatchObject({ code: "invalid_config", message: expect.stringContaining("did not end") });
});

test.concurrent("a hook with no deadline is said to be running", async ({ expect }) => {
  const command = "until [ -e go ]; do sleep 0.1; done";
  const dir = project({ ...SILENCED, "flotilla.toml": `[rollout]\nbefore_command = "${command}"` });
  const { events, done } = dir.watch(["apply", ...flagsFor(await sqlite.database(dir))]);
  await expect.poll(() => events.find(({ type }) => type === "waiting")?.message).toContain("before_command");
  dir.write({ go: "" });
  expect(await done).toMatchObject({ exitCode: 0 });
});

/** No SurrealDB server comes from npm. This one is full at first, then gives its version, and then says nothing. */
async function failingSurreal() {
  const codec = new CborCodec({});
  let refusals = 5;
  const server = createServer().listen(0, "127.0.0.1");
  server.on("upgrade", ({ headers }, socket) => {
    socket.on("error", () => {});
    onTestFinished(() => void socket.destroy());
    if (refusals-- > 0) return void socket.end("HTTP/1.1 503 Unavailable\r\nContent-Length: 0\r\n\r\n");
    const key = `${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
    const accept = createHash("sha1").update(key).digest("base64");
    const lines = ["HTTP/1.1 101 OK", "Upgrade: websocket", "Connection: Upgrade", "Sec-WebSocket-Protocol: cbor"];
    socket.write(`${lines.join("\r\n")}\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`);
    socket.once("data", (frame) => {
      const body = frame.subarray(6, 6 + (frame[1] & 127)).map((byte, at) => byte ^ frame[2 + (at % 4)]);
      const answer = Buffer.from(codec.encode({ id: codec.decode(body).id, result: "surrealdb-3.0.0" }));
      socket.write(Buffer.concat([Buffer.from([0x82, answer.length]), answer]));
    });
  });
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return `ws://127.0.0.1:${server.address().port}?namespace=n&database=d`;
}

test.concurrent("a SurrealDB server that is full is tried again, and one that goes silent is given up", async () => {
  const { target } = await project().json(["health", "-d", await failingSurreal()]);
  expect(target.error.code).toBe("connection_lost");
});
