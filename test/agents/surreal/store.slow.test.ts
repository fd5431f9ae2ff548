import { once } from "node:events";
import { cpSync, existsSync, readdirSync } from "node:fs";
import { createServer } from "node:net";
import { createInterface } from "node:readline";
import { crc32 } from "node:zlib";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { childrenOf, project, ROOT } from "../../support/project.ts";
import { application, configFor, inStore, urlOf } from "./support.ts";

const CONFIG = { "flotilla.toml": configFor(urlOf()) };
const COUNT = "UPSERT runs:1 SET n += 1;";

test("a store is created on request, beside the config file, and its databases are migrated and reverted", async () => {
  const store = "surrealkv:my däta";
  const dir = project({
    "flotilla.toml": configFor(urlOf("a", store), urlOf("b`; c", store), urlOf("r", "rocksdb:rocks")),
    "migrations/1_notes.surql": "DEFINE TABLE note;\nDEFINE INDEX by_n ON note FIELDS n;",
    "migrations/2_first.surql": "CREATE note:1;\n-- flotilla: down\nDELETE note:1;",
    "below/.keep": "",
  });
  const statuses = async (...args) =>
    (await dir.json([...args, "--config", "../flotilla.toml"], { cwd: dir.path("below") })).targets.map(
      ({ name, status }) => `${name} ${status}`,
    );
  expect(await statuses("review")).toEqual(["a missing", "b`; c missing", "r missing"]);
  expect(readdirSync(dir.dir).sort()).toEqual(["below", "flotilla.toml", "migrations"]);
  expect(await statuses("apply", "--create")).toEqual(["a applied", "b`; c applied", "r applied"]);
  expect(existsSync(dir.path("my däta/manifest"))).toBe(true);
  expect(await statuses("revert", "--to", "1", "--yes", "--only", "a")).toEqual(["a reverted"]);
  // The record can be made again only if the down script has deleted it.
  expect(await statuses("apply", "--except", "r")).toEqual(["a applied", "b`; c current"]);
  expect((await dir.json(["new", "more"])).files).toEqual(["migrations/3_more.surql"]);
});

test("reading creates no namespace, database or table, and waits for a store that is open elsewhere", async () => {
  const urls = [urlOf(), urlOf("absent"), "surrealkv:data?namespace=other&database=e", urlOf("f", "rocksdb:data")];
  const dir = project({ "flotilla.toml": configFor(...urls), "migrations/1_a.surql": COUNT });
  const holder = application(dir, "USE NS n DB d");
  await once(holder.stdout, "data");
  const impatient = await dir.json(["review", "--only", "d", "--lock-wait", "0s"]);
  expect(impatient.target.error.code).toBe("locked");
  holder.stdin.end();
  const { targets } = await dir.json(["health"]);
  expect(targets[0]).toMatchObject({ writable: true, serverVersion: expect.stringMatching(/^3\./) });
  expect(targets.map(({ error }) => error?.code)).toEqual([undefined, "missing", "missing", "unsupported"]);
  await holder;
  const [root, namespace, database] = await inStore(dir, "INFO FOR ROOT; INFO FOR NS; INFO FOR DB");
  expect([root.namespaces, namespace.databases, database.tables, database.params].map(Object.keys)).toEqual([
    ["main", "n"],
    ["d"],
    [],
    [],
  ]);
});

test("a failure is placed in its file, and leaves nothing of its migration", async () => {
  const dir = project({
    "flotilla.toml": `[migrations]\nplaceholders = { who = "it's \\"\\\\" }\n${configFor(urlOf())}`,
    "migrations/1_a.surql": `LET $who = '\${who}';\nCREATE p:1 SET a = $who, b = "\${who}";\nDEFINE INDEX i ON p FIELDS b;`,
    "migrations/2_b.surql": "DEFINE INDEX OVERWRITE i ON p FIELDS c;\n// Why not;\n\nDEFINE TABLE p;",
  });
  expect((await dir.json(["apply", "--create"])).target).toMatchObject({
    applied: ["1"],
    error: { code: "migration_failed", file: "migrations/2_b.surql", line: 4 },
  });
  dir.write({ "migrations/2_b.surql": "CREATE q:1;\n\nCREATE q:2\n  SET a = '😀' + );" });
  expect((await dir.json(["apply"])).target.error).toMatchObject({ code: "migration_failed", line: 4, column: 17 });
  const who = "it's \"\\";
  const [found, { tables }] = await inStore(
    dir,
    `SELECT a FROM p WITH INDEX i WHERE b = ${JSON.stringify(who)}; INFO FOR DB`,
  );
  expect(found).toEqual([{ a: who }]);
  expect(Object.keys(tables)).toEqual(["flotilla_history", "p"]);
});

test("an index never shares a transaction with records, also in a rehearsal or an atomic run", async () => {
  const dir = project({
    ...CONFIG,
    "migrations/1_a.surql": "CREATE p:1 SET n = 1;",
    "migrations/2_b.surql": "DEFINE INDEX i ON p FIELDS n UNIQUE CONCURRENTLY;",
  });
  expect((await dir.json(["apply", "--create", "--atomic"])).target).toMatchObject({
    applied: [],
    error: { code: "unsupported", migration: "2" },
  });
  dir.write({ "migrations/2_b.surql": "DEFINE INDEX i ON p FIELDS n UNIQUE CONCURRENTLY;\nCREATE p:2 SET n = 1;" });
  expect((await dir.json(["apply", "--rehearse"])).exitCode).toBe(0);
  expect((await dir.json(["apply"])).target).toMatchObject({
    applied: ["1"],
    error: { line: 2, message: expect.stringContaining("already contains") },
  });
  dir.write({
    "migrations/2_b.surql": "DEFINE INDEX i ON p FIELDS n UNIQUE CONCURRENTLY;\nCREATE p:2 SET n = 2;",
    "migrations/3_c.surql": "-- flotilla: skip-if UPDATE p SET n += 10\nDELETE p;",
  });
  expect((await dir.json(["apply"])).exitCode).toBe(0);
  expect(await inStore(dir, "SELECT VALUE id FROM p WITH INDEX i WHERE n IN [1, 2]")).toEqual([["p:1", "p:2"]]);
});

test("each migration runs once, though its process is killed and runners race", async () => {
  const dir = project({
    ...CONFIG,
    "migrations/1_a.surql": COUNT,
    "migrations/2_b.surql": `${COUNT}\nSLEEP 10m;`,
    "migrations/3_c.surql": COUNT,
  });
  const { child, events } = dir.watch(["apply", "--create"]);
  await expect.poll(() => events.some(({ migration }) => migration === "2")).toBe(true);
  const [agent] = childrenOf(child.pid);
  for (const { pid } of [child, agent, ...childrenOf(agent.pid)]) process.kill(pid, "SIGKILL");
  await child;

  dir.write({ "migrations/2_b.surql": COUNT });
  const runs = await Promise.all([dir.json(["apply"]), dir.json(["apply"])]);
  expect(runs.map(({ exitCode }) => exitCode)).toEqual([0, 0]);
  expect(await inStore(dir, "runs:1.n")).toEqual([3]);
});

test("of two sessions that apply at once, as runners on a server would, one commits", async () => {
  const dir = project();
  const target = { url: urlOf("d", `surrealkv:${dir.path("data")}`) };
  const agent = dir.run(["agent", "surreal"], { input: undefined });
  const lines = createInterface(agent.stdout);
  const replies = [];
  lines.on("line", (line) => /^{"type":"(Result|Error)"/.test(line) && replies.push(JSON.parse(line)));
  const send = async (...commands) => {
    for (const [id, command] of commands.entries()) agent.stdin.write(`${JSON.stringify({ id, ...command })}\n`);
    await expect.poll(() => replies.length).toBe(commands.length);
    return replies.splice(0);
  };
  await send({ type: "Load", scripts: [{ hash: "h", text: "CREATE runs; SLEEP 200ms" }] });
  const apply = (digest, id) => {
    const steps = [{ action: "up", script: "h", migration: { id, name: "", checksum: "" } }];
    return { type: "Apply", target, create: true, digest, steps };
  };
  await send(apply(null, "1"));
  const [{ histories }] = await send({ type: "Review", targets: [target] });
  // The two write different records, so only the guard can keep them apart.
  const outcomes = await send(apply(histories[0].digest, "2"), apply(histories[0].digest, "3"));
  expect(outcomes.flatMap(({ code }) => code ?? [])).toEqual([expect.stringMatching(/^(conflict|history_moved)$/)]);
  const [{ rows }] = await send({ type: "Query", target, sql: "count(SELECT * FROM runs)" });
  expect(rows).toEqual([["2"]]);
  expect(await send({ type: "Query", target, sql: "DEFINE INDEX OVERWRITE i ON runs FIELDS n" })).toMatchObject([
    { message: "A query cannot build an index." },
  ]);
  await send({ type: "Stop" });
});

test("surrealdb-migrate's history is adopted, and the rest is applied", async () => {
  const first = "20250101_000000_a.surql";
  const dir = project({ ...CONFIG, [`migrations/${first}`]: COUNT, "migrations/20250102_000000_b.surql": COUNT });
  const row = {
    key: "20250101_000000",
    applied_rank: 1,
    script_path: first,
    checksum: `${crc32(`${first}\x01${COUNT}`)}`,
  };
  await inStore(dir, `${COUNT} CREATE migrations CONTENT ${JSON.stringify(row)}`);
  expect((await dir.json(["adopt"])).exitCode).toBe(0);
  expect((await dir.json(["apply"])).target.applied).toEqual(["20250102_000000"]);
  expect(await inStore(dir, "runs:1.n")).toEqual([2]);
});

test("a server that hangs up is unreachable, its password is not shown, and it is no place for scratch", async () => {
  const server = createServer((socket) => socket.once("data", () => socket.destroy())).listen(0, "127.0.0.1");
  onTestFinished(() => server.close());
  await once(server, "listening");
  const url = urlOf("d", `ws://me:hunter2@127.0.0.1:${server.address().port}`);
  const dir = project({ "flotilla.toml": configFor(url), "migrations/1_a.surql": COUNT });
  const report = await dir.json(["health"]);
  expect(report.target.error).toMatchObject({ code: "unreachable", message: expect.not.stringContaining("answer") });
  expect(JSON.stringify(report)).not.toContain("hunter2");
  expect((await dir.run(["validate", "--scratch", url])).stderr).toContain("cannot be made on surreal");
});

test("without the driver, the agent says how to install it", async () => {
  const dir = project();
  cpSync(`${ROOT}/dist`, dir.path("dist"), { recursive: true });
  const options = { input: "", reject: false, extendEnv: false };
  const { stdout } = await execa(process.execPath, [dir.path("dist/flotilla.js"), "agent", "surreal"], options);
  expect(JSON.parse(stdout).message).toContain("npm install surrealdb @surrealdb/node");
});
