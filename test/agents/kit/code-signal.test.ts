import { existsSync } from "node:fs";
import Database from "better-sqlite3";
import { describe, expect, onTestFinished, test } from "vitest";
import { migrator as pgMigrator } from "../../../lib/pg.js";
import { migrator as sqliteMigrator } from "../../../lib/sqlite.js";
import { connect, ENGINES, flagsFor, sqlite } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const TABLE = "CREATE TABLE t (n integer); INSERT INTO t VALUES (0);";
const STATES = "SELECT state FROM flotilla_history ORDER BY sequence";

describe.each(ENGINES)("on $name", (engine) => {
  test("a backfill that returns at SIGTERM is not recorded as done", async () => {
    const dir = project({
      "migrations/1_t.sql": TABLE,
      "migrations/2_fill.mjs": `// flotilla: transaction off
        import { writeFileSync } from "node:fs";
        export async function up({ query, signal, log }) {
          await query("UPDATE t SET n = 1");
          log("filling");
          while (!signal.aborted);
          writeFileSync("stopped", "");
        }`.replace("(!signal.aborted);", engine === sqlite ? "$&" : `(!signal.aborted) await query("SELECT 1");`),
    });
    const db = await engine.database(dir);
    const { child, events, done } = dir.watch(["apply", ...flagsFor(db)]);
    await expect.poll(() => events.some(({ message }) => message === "filling")).toBe(true);
    child.kill("SIGTERM");
    expect((await done).target).toMatchObject({ status: "blocked", applied: ["1"] });
    expect([existsSync(dir.path("stopped")), await db.column(STATES)]).toEqual([true, ["applied", "running"]]);
  });

  test("the library's signal reaches code that only ever queries, and its transaction is rolled back", async () => {
    const db = await engine.database(project());
    const connection = engine === sqlite ? new Database(db.path) : await connect(db.url);
    if (engine === sqlite) onTestFinished(() => void connection.close());
    const controller = new AbortController();
    let heard = false;
    const up = async ({ query, signal }) => {
      signal.addEventListener("abort", () => {
        heard = true;
      });
      await query("UPDATE t SET n = 1");
      setImmediate(() => controller.abort());
      for (;;) await query("SELECT 1");
    };
    const migrations = [TABLE, up].map((script, index) => ({ id: `${index + 1}`, up: script }));
    const applying = (engine === sqlite ? sqliteMigrator : pgMigrator)(connection, { migrations }).apply({
      signal: controller.signal,
    });
    await expect(applying).rejects.toMatchObject({ code: "cancelled" });
    expect([heard, await db.value("SELECT n FROM t"), await db.column(STATES)]).toEqual([true, 0, ["applied"]]);
  });
});

test("a backfill that meets a lock for too long names that, as well as the block", async () => {
  const dir = project({
    "migrations/1_t.sql": TABLE,
    "migrations/2_fill.mjs": `// flotilla: transaction off
      // flotilla: lock-timeout 150ms
      export async function up({ query, connection }) {
        const application = new connection.constructor(connection.name).exec("BEGIN IMMEDIATE");
        await query("UPDATE t SET n = 1").finally(() => application.close());
      }`,
  });
  const db = await sqlite.database(dir);
  expect((await dir.json(["apply", ...flagsFor(db)])).target).toMatchObject({
    status: "blocked",
    error: { code: "lock_timeout", line: 5 },
    problems: [{ code: "interrupted" }],
  });
});

test("a timer that outlives its migration runs no query, and harms no later one", async () => {
  const dir = project({
    "migrations/1_t.sql": TABLE,
    "migrations/2_late.mjs": `export function up({ connection }) {
      const timer = setInterval(() => {
        if (!globalThis.wake) return;
        clearInterval(timer);
        globalThis.wake();
        connection.exec("UPDATE t SET n = 1");
      });
    }`,
    "migrations/3_waits.mjs": "export const up = () => new Promise((resolve) => { globalThis.wake = resolve; });",
  });
  const db = await sqlite.database(dir);
  expect((await dir.json(["apply", ...flagsFor(db)])).target).toMatchObject({
    applied: ["1", "2", "3"],
    notices: [{ level: "warning", message: expect.stringContaining("was not run") }],
  });
  expect(await db.value("SELECT n FROM t")).toBe(0);
});
