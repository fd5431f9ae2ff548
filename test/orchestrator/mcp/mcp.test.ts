import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { expect, onTestFinished, test } from "vitest";
import { loadConfig } from "../../../orchestrator/config/config.ts";
import { Pages } from "../../../orchestrator/mcp/pages.ts";
import { Redactor } from "../../../orchestrator/mcp/redactor.ts";
import { adopt } from "../../../orchestrator/operations/adopt.ts";
import { apply } from "../../../orchestrator/operations/apply.ts";
import { baseline } from "../../../orchestrator/operations/baseline.ts";
import { clean } from "../../../orchestrator/operations/clean.ts";
import { runOperation } from "../../../orchestrator/operations/operation.ts";
import { resolve } from "../../../orchestrator/operations/resolve.ts";
import { revert } from "../../../orchestrator/operations/revert.ts";
import { seed } from "../../../orchestrator/operations/seed.ts";
import { Workspace } from "../../../orchestrator/run/workspace.ts";
import { NAMES } from "../../../orchestrator/tools/list.ts";
import { fleet, isRunning, sleepers } from "../../faults/support.ts";
import { flagsFor, postgres, sqlite } from "../../support/engines.ts";
import { CLI, childrenOf, project, ROOT } from "../../support/project.ts";

const FILES = {
  "migrations/1_users.sql": "CREATE TABLE users (email text);\n-- flotilla: down\nDROP TABLE users;",
  "migrations/2_unique.sql": "CREATE UNIQUE INDEX by_email ON users (email);\n-- flotilla: down\nDROP INDEX by_email;",
};
const HOOKED = 'allow_clean = true\n[rollout]\nbefore_command = "touch hooked"';
const GLOB = ["--glob", "tenants/*.db"];

/** The SDK's client, talking to the built command. `said` is all that it has been told. */
async function serve(dir, args) {
  const transport = new StdioClientTransport({
    command: process.execPath,
    args: [CLI, "mcp", ...args],
    cwd: dir.dir,
    stderr: "pipe",
  });
  const client = new Client({ name: "test", version: "1" });
  const server = {
    client,
    log: "",
    said: "",
    async call(name, input = {}, options = {}) {
      const result = await client.callTool({ name, arguments: input }, undefined, options);
      server.said += JSON.stringify(result);
      expect(JSON.parse(result.content[0].text)).toEqual(result.structuredContent);
      expect(result.isError === true).toBe("error" in result.structuredContent);
      return result.structuredContent;
    },
    writers: async () =>
      (await client.listTools()).tools.filter(({ annotations }) => !annotations.readOnlyHint).map(({ name }) => name),
  };
  transport.stderr.on("data", (chunk) => (server.log += chunk));
  onTestFinished(() => client.close());
  await client.connect(transport);
  return server;
}

const namesOf = ({ targets }) => targets.map(({ name }) => name);

test("without --allow a caller reads everything, and changes nothing", async () => {
  const dir = project(FILES);
  const [a, b] = await fleet(dir, sqlite, ["a", "b"]);
  await dir.run(["apply", "--through", "1", ...GLOB]);
  await b.query("CREATE TABLE stray (id integer)");
  dir.write({ "flotilla.toml": HOOKED, "migrations/3_drop.sql": "DROP TABLE users;" });
  const before = [a, b].map(({ path }) => readFileSync(path));
  const { client, call, writers } = await serve(dir, GLOB);

  const { tools } = await client.listTools();
  expect(tools.map(({ name }) => name).join(" ")).toBe("review history health lint drift apply revert next_page");
  expect(tools.filter(({ inputSchema }) => inputSchema.additionalProperties !== false)).toEqual([]);
  expect(await writers()).toEqual([]);

  expect(await call("review")).toMatchObject({
    ok: true,
    summary: { pending: 2 },
    versions: [{ version: "1", targets: 2 }],
    migrations: [{ id: "2" }, { id: "3" }],
    targets: [{ name: "tenants/a", version: "1", pending: 2 }, { name: "tenants/b" }],
  });
  expect((await call("history", { only: ["tenants/b"] })).targets).toMatchObject([
    { history: [{ id: "1", name: "users" }] },
  ]);
  expect((await call("health")).targets).toMatchObject([{ status: "healthy", writable: true }, { name: "tenants/b" }]);
  expect((await call("lint", { since: "2" })).findings).toMatchObject([
    { rule: "drop-table", file: "migrations/3_drop.sql", line: 1 },
  ]);
  expect(await call("drift")).toMatchObject({
    summary: { matching: 1, drifted: 1 },
    causes: [{ code: "drift", message: "The table stray should not be there.", names: ["tenants/b"] }],
    targets: [{ name: "tenants/b" }, { name: "tenants/a" }],
  });
  expect((await call("apply", { dryRun: true })).targets[0]).toMatchObject({ planned: 2, goal: "3" });
  expect((await call("revert", { to: "none", dryRun: true })).targets[0]).toMatchObject({ planned: 1, goal: null });

  for (const [name, input] of [
    ["apply", {}],
    ["apply", { rehearse: true }],
    ["revert", { to: "none", confirm: true }],
  ]) {
    expect((await call(name, input)).error.code).toBe("not_permitted");
  }
  expect((await call("apply", { dryRun: true, rehearse: true })).error.code).toBe("invalid_usage");
  expect([a, b].map(({ path }) => readFileSync(path))).toEqual(before);
  expect(existsSync(dir.path("hooked"))).toBe(false);
});

test("each operation that writes needs its own permission, before any hook or agent starts", async () => {
  const dir = project({ ...FILES, "seeds/1_user.sql": "INSERT INTO users VALUES ('a');" });
  const [db] = await fleet(dir, sqlite, ["a"]);
  await dir.run(["apply", "--through", "1", ...GLOB]);
  dir.write({ "flotilla.toml": `${HOOKED}\n[agents.sqlite]\ncommand = ["touch", "started"]` });
  const before = readFileSync(db.path);
  const workspace = new Workspace(
    await loadConfig({ glob: ["tenants/*.db"] }, dir.dir, { PATH: process.env.PATH }, NAMES),
  );
  onTestFinished(() => workspace.close());

  const writes = [
    [apply, {}],
    [apply, { rehearse: true }],
    [revert, { to: "none", yes: true }],
    [adopt, {}],
    [baseline, { through: "1", dryRun: true }],
    [resolve, { migration: "1", as: "reverted", yes: true }],
    [seed, {}],
    [clean, { yes: true, dryRun: true }],
  ];
  for (const [operation, options] of writes) {
    const allowed = writes.map(([{ name }]) => name).filter((name) => name !== operation.name);
    await expect(workspace.run((run) => runOperation(operation, run, options), { allowed })).rejects.toMatchObject({
      code: "not_permitted",
      message: expect.stringContaining(operation.name),
    });
  }
  expect(readFileSync(db.path)).toEqual(before);
  expect(["hooked", "started"].filter((name) => existsSync(dir.path(name)))).toEqual([]);
});

test("with --allow apply a caller applies within the server's selection, and cannot revert or override", async () => {
  const tiers = { a: "free", b: "free", c: "free", d: "paid", spared: "free", vip: "gold" };
  const rows = Object.entries(tiers).map(([name, tier]) => `${name},sqlite:tenants/${name}.db,${tier}`);
  const dir = project({ ...FILES, "list.csv": ["name,url,tier", ...rows].join("\n") });
  const all = await fleet(dir, sqlite, Object.keys(tiers));
  const histories = () =>
    Promise.all(all.map(async (db) => ((await db.tables()).length ? `${await db.history()}` : "")));
  const selection = "--targets list.csv --except spared --label tier=free --label tier=paid".split(" ");
  const { call, writers } = await serve(dir, ["--allow", "apply", ...selection]);
  expect(await writers()).toEqual(["apply"]);

  expect(namesOf(await call("review", { only: ["*"] }))).toEqual(["a", "b", "c", "d"]);
  expect(namesOf(await call("health", { labels: { tier: "free" }, except: ["b"] }))).toEqual(["a", "c"]);
  for (const input of [
    { only: ["spared"] },
    { only: ["a", "vip"] },
    { only: [] },
    { labels: { tier: "gold" } },
    { except: ["misspelt"] },
    { through: "9" },
    { dryRun: "true" },
    ...["database", "dir", "backup", "sql"].map((key) => ({ [key]: "text" })),
    ...["create", "ignoreOrder", "ignoreChecksum", "ignoreMissing", "dry_run"].map((key) => ({ [key]: true })),
    { maxFailures: 9 },
  ]) {
    expect((await call("apply", input)).error.code, JSON.stringify(input)).toBe("invalid_usage");
  }
  expect((await call("review", { only: ["spare"] })).error.hint).not.toContain("spared");
  expect((await call("clean")).error.code).toBe("invalid_usage");
  expect(await call("apply", { rehearse: true })).toMatchObject({ ok: true, mode: "rehearsal" });
  expect(await histories()).toEqual(["", "", "", "", "", ""]);

  const first = await call("apply", { through: "1", limit: 3 });
  expect(first).toMatchObject({ ok: true, summary: { applied: 4 }, total: 4 });
  expect(namesOf(first)).toEqual(["a", "b", "c"]);
  expect(await call("apply", { only: ["d"] })).toMatchObject({ summary: { applied: 1 } });
  const { targets, nextCursor } = await call("next_page", { cursor: first.nextCursor });
  expect([targets, nextCursor]).toMatchObject([[{ name: "d", status: "applied", version: "1" }], undefined]);

  expect((await call("revert", { to: "none", confirm: true })).error.code).toBe("not_permitted");
  expect(await histories()).toEqual(["1", "1", "1", "1,2", "", ""]);
});

test("when the server's own selection matches nothing, only the log names the targets", async () => {
  const dir = project(FILES);
  await fleet(dir, sqlite, ["hidden"]);
  const server = await serve(dir, [...GLOB, "--except", "tenants/hiden"]);
  for (const tool of ["review", "health"]) expect((await server.call(tool)).error.code).toBe("invalid_config");
  expect(server.said).not.toContain("tenants/");
  await expect.poll(() => server.log, { timeout: 30_000 }).toContain("tenants/hidden");
});

test("revert needs confirming, and of a failure the caller gets the place and the log gets the rows", async () => {
  const dir = project(FILES);
  const [a, b] = [await postgres.database(dir), await postgres.database(dir)];
  const lost = await sqlite.database(dir, { name: "lost", create: false });
  const secret = { url: a.url.replace(/\/\/([^:@]+)[^@]*@/, "//$1:hunter2secret@").replace(/[^/]+$/, "absent") };
  const server = await serve(dir, ["--allow", "revert,apply", ...flagsFor(a, b, lost, secret)]);
  const { call } = server;
  const only = [a.name, b.name];
  expect(await server.writers()).toEqual(["apply", "revert"]);
  expect(await call("apply")).toMatchObject({ ok: false, halted: { reason: "preflight" } });

  await call("apply", { only, through: "1" });
  for (const db of [a, b]) await db.query(`INSERT INTO users SELECT 'private-${db.name}' FROM generate_series(1, 2)`);
  expect((await call("apply", { only, rehearse: true })).causes).toMatchObject([
    {
      code: "migration_failed",
      message: 'could not create unique index "by_email"',
      file: "migrations/2_unique.sql",
      line: 1,
      targets: 2,
    },
  ]);
  dir.write({ "migrations/2_unique.sql": "SELECT email::int FROM users;" });
  expect((await call("apply", { only })).causes).toMatchObject([{ code: "migration_failed", engineCode: "22P02" }]);

  expect((await call("revert", { only, to: "none" })).error).toMatchObject({
    code: "invalid_usage",
    hint: "To go ahead, add `confirm: true`.",
  });
  expect(await a.value("SELECT count(*) FROM users")).toBe(2);
  expect(await call("revert", { only: [a.name], to: "none", confirm: true })).toMatchObject({
    summary: { reverted: 1 },
  });
  expect([await a.history(), await b.history()]).toEqual([[], ["1"]]);

  for (const text of ["private-", "hunter2secret", dir.dir, new URL(a.url).host])
    expect(server.said).not.toContain(text);
  await expect.poll(() => server.log).toContain(`Key (email)=(private-${b.name}) is duplicated`);
  await expect.poll(() => server.log).toContain(lost.path);
  expect(server.log).not.toContain("hunter2secret");
});

test("a call reports growing progress, and cancelling it rolls back the migration under way", async () => {
  const dir = project({ ...FILES, "migrations/3_slow.sql": `CREATE TABLE half (id int);\n${postgres.hang};` });
  const db = await postgres.database(dir);
  const { call } = await serve(dir, ["--allow", "apply", ...flagsFor(db)]);
  const cancel = new AbortController();
  const seen = [];
  const onprogress = (progress) => seen.push(progress);
  const outcome = call("apply", {}, { signal: cancel.signal, onprogress }).catch(() => "cancelled");
  await expect.poll(() => sleepers(db)).toHaveLength(1);
  expect(await call("review")).toMatchObject({ versions: [{ version: "2" }] });
  await expect.poll(() => seen.filter(({ message }) => message.startsWith("wave 1")).length).toBeGreaterThan(1);
  cancel.abort();

  expect(await outcome).toBe("cancelled");
  expect(seen.filter(({ progress, total }, i) => progress <= seen[i - 1]?.progress || progress > total)).toEqual([]);
  await expect.poll(() => sleepers(db)).toEqual([]);
  expect(await db.tables()).toEqual(["flotilla_history", "users"]);
  dir.write({ "migrations/3_slow.sql": "CREATE TABLE half (id int);" });
  expect((await call("apply")).targets).toMatchObject([{ status: "applied", applied: 1, version: "3" }]);
});

test.each([
  ["closing stdin", (child) => child.stdin.end(), 0],
  ["SIGTERM", (child) => child.kill("SIGTERM"), 143],
])("%s interrupts a run, answers it, and ends the server and its agents", async (_, stop, status) => {
  const dir = project({ ...FILES, "migrations/3_slow.sql": `CREATE TABLE half (id int);\n${postgres.hang};` });
  const db = await postgres.database(dir);
  const child = dir.run(["mcp", "--allow", "apply", "--log-level", "debug", ...flagsFor(db)], { input: undefined });
  const request = { jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "apply" } };
  child.stdin.write(`not json\n${JSON.stringify(request)}\n`);
  await expect.poll(() => sleepers(db)).toHaveLength(1);
  const agents = childrenOf(child.pid);
  stop(child);

  const { stdout, exitCode } = await child;
  expect(exitCode).toBe(status);
  expect(JSON.parse(stdout).result.structuredContent).toMatchObject({ ok: false, halted: { reason: "interrupted" } });
  expect(agents.map(({ pid }) => isRunning(pid))).toEqual([false]);
  expect(await db.tables()).toEqual(["flotilla_history", "users"]);
});

test.each([
  [["--allow", "revert", ...GLOB], "--allow must be apply or apply,revert"],
  [["--allow", "apply,clean", ...GLOB], "--allow must be apply or apply,revert"],
  [["--targets", "-"], "cannot read targets from there"],
])("mcp %j is refused at the start", async (args, message) => {
  const { exitCode, stdout, stderr } = await project(FILES).run(["mcp", ...args]);
  expect({ exitCode, stdout, stderr }).toEqual({ exitCode: 2, stdout: "", stderr: expect.stringContaining(message) });
});

test("pages are bounded in size, hold every item once, and only the latest results are kept", () => {
  const pages = new Pages();
  const items = Array.from({ length: 30 }, (_, id) => ({ id, text: "x".repeat(id === 7 ? 50_000 : 3000) }));
  const read = [pages.first("items", items)];
  while (read.at(-1).nextCursor) read.push(pages.next(read.at(-1).nextCursor));
  expect(read.flatMap((page) => page.items)).toEqual(items);
  expect(read.map((page) => page.items.length)).toEqual([6, 1, 1, 6, 6, 6, 4]);
  for (let count = 0; count < 8; count++) pages.first("items", items);
  expect(() => pages.next(read[0].nextCursor)).toThrow("unknown, or older");
});

test("a caller's text holds no URL, absolute path or stack frame", () => {
  const redactor = new Redactor({ root: "/srv/app", cwd: "/" });
  const texts = {
    "Cannot read /srv/app/migrations/1_a.sql.": "Cannot read migrations/1_a.sql.",
    "open '/var/lib/x.db' or C:\\data\\x.db": "open '<path>' or <path>",
    "At postgres://app:pw@db1/app, or sqlite:/var/x.db.": "At <url>, or <url>.",
    "Boom\n    at run (file:///srv/x.js:1:1)": "Boom",
    "billing/002 divides a / b /* here */": "billing/002 divides a / b /* here */",
  };
  expect(Object.keys(texts).map((text) => redactor.text(text))).toEqual(Object.values(texts));
});

test("only the mcp bundle holds the SDK", () => {
  const holds = (name) =>
    /tools\/call|modelcontextprotocol\/sdk\/|next_page/.test(readFileSync(join(ROOT, "dist", name), "utf8"));
  expect(["mcp.js", "cli.js", "flotilla.js"].filter(holds)).toEqual(["mcp.js"]);
});
