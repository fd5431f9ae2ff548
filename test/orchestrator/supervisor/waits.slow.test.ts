import { existsSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import Database from "better-sqlite3";
import { execa } from "execa";
import { describe, expect, test } from "vitest";
import { migrator } from "../../../library/sqlite.ts";
import { passGates } from "../../../orchestrator/rollout/gates.ts";
import { flagsFor, postgres, sqlite } from "../../support/engines.ts";
import { CLI, project } from "../../support/project.ts";
import { hurry } from "../../support/waits.ts";

const ONE = { "migrations/1_a.sql": "CREATE TABLE t (n int);" };

const applyIn = (dir) => migrator(new Database(":memory:"), { migrations: dir.path("migrations") }).apply();

describe("a module whose import never ends", () => {
  test.each(["await new Promise(() => {});", "for (;;);"])("is refused by the library: %s", async (stall) => {
    // The compiler is loaded by the first import, which must not be the one that is cut short.
    await applyIn(project({ "migrations/1_a.mjs": "export function up() {}" }));
    hurry({ loadMs: 200 });
    const dir = project({ "migrations/1_a.mjs": `${stall}\nexport function up() {}` });
    await expect(applyIn(dir)).rejects.toMatchObject({
      code: "invalid_migration",
      message: expect.stringContaining("did not end"),
    });
  });
});

describe("a hook", () => {
  test("is said to be running, and is stopped by --timeout even after a garbage collection", async () => {
    hurry({ announceMs: 10 });
    setFlagsFromString("--expose-gc");
    const collect = runInNewContext("gc");
    const messages = [];
    const rollout = { bakeMs: 0, checkCommand: "sleep 600 & sleep 600", timeoutMs: 300 };
    const run = {
      config: { rollout, root: project().dir, environment: process.env },
      signal: new AbortController().signal,
      emit({ message }) {
        messages.push(message);
        collect();
      },
    };
    expect((await passGates(run, 1, [])).message).toContain("check_command was stopped after 300 ms");
    expect(messages[0]).toBe("check_command has been running for 10 ms");
  });

  test("is over when it exits, though something that it started keeps its pipes", async () => {
    const dir = project({ ...ONE, "flotilla.toml": `[rollout]\nbefore_command = "sleep 600 & echo $! > pid"` });
    const report = await dir.json(["apply", ...flagsFor(await sqlite.database(dir))]);
    process.kill(Number(dir.read("pid")));
    expect(report).toMatchObject({ exitCode: 0, summary: { applied: 1 } });
  });
});

test("after a crash, a suspect that hangs holds up no other target", async () => {
  const dir = project({
    "migrations/1_a.mjs": `
      import { existsSync, writeFileSync } from "node:fs";
      export async function up({ query, target }) {
        if (!target.name.startsWith("a_")) return;
        if (existsSync("crashed")) await query("SELECT pg_sleep(600)");
        writeFileSync("crashed", "");
        process.kill(process.pid, "SIGKILL");
      }`,
  });
  const others = [await postgres.database(), await postgres.database(), await postgres.database()];
  const suspect = await postgres.database(dir, { name: `a_${others[0].name}` });
  const flags = ["--waves", "100%", "--concurrency", "2", ...flagsFor(suspect, ...others)];
  const { child, events, done } = dir.watch(["apply", ...flags]);
  await expect.poll(() => events.filter(({ type }) => type === "target_finished")).toHaveLength(3);
  child.kill("SIGINT");
  expect(await done).toMatchObject({ exitCode: 130, summary: { applied: 3, skipped: 1 } });
});

describe("a result that cannot be written", () => {
  /** `limit` is the largest file, in blocks of 512 bytes. */
  const shell = (dir, line, limit = "unlimited") =>
    execa("sh", ["-c", `ulimit -f ${limit}; flotilla() { "$NODE" "$CLI" "$@"; }; ${line}`], {
      cwd: dir.dir,
      env: { NODE: process.execPath, CLI },
      reject: false,
    });

  test.skipIf(!existsSync("/dev/full"))("is said and is not exit 0, and the rollout goes on to its end", async () => {
    const dir = project(ONE);
    const databases = [await sqlite.database(dir), await sqlite.database(dir)];
    const { exitCode, stderr } = await shell(dir, "flotilla apply --glob 'tenants/*.db' --events > /dev/full");
    expect([exitCode, stderr.match(/could not be written: ENOSPC/g)?.length]).toEqual([1, 1]);
    for (const db of databases) expect(await db.history()).toEqual(["1"]);
  });

  test("is noticed when only a part of it fits, and a reader that leaves is not", async () => {
    const dir = project();
    expect(await shell(dir, "flotilla --help > out", "1")).toMatchObject({
      exitCode: 1,
      stderr: expect.stringContaining("EFBIG"),
    });
    expect(await shell(dir, "{ flotilla --help; echo $? >&2; } | true")).toMatchObject({ stderr: "0" });
  });

  test("fails the command when it is the run log or the report file, and leaves a generated file whole", async () => {
    const dir = project({ "migrations/1_a.sql": `SELECT 1; -- ${"long ".repeat(200)}` });
    const db = await postgres.database();
    const { exitCode, stderr } = await shell(dir, `flotilla apply -d ${db.url} --report r.html`, "1");
    expect([exitCode, await db.history()]).toEqual([1, ["1"]]);
    expect(stderr).toMatch(/run log was not written.*\n.*r\.html was not written/);

    expect(await shell(dir, "flotilla embed --out all.ts", "1")).toMatchObject({ failed: true });
    expect(existsSync(dir.path("all.ts"))).toBe(false);
  });
});

test("every line of .env counts, whatever lies between them", async () => {
  const dir = project({
    "flotilla.toml": '[[targets]]\nurl = "sqlite:${A}${B}${C}.db"',
    ".env": "A=old\r\n  # mine\r\nA=a\r\n   \r\nexport B = 'b' # why\r\nnot a variable\r\nC=\"c\"",
  });
  expect((await dir.json(["targets"])).target.name).toBe("abc");
});
