import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { ROOT } from "../../support/project.ts";
import { sqliteFile } from "./file.ts";

const TABLE = "CREATE TABLE t (n); INSERT INTO t VALUES (1)";

test("a missing file is created only on request, under exactly its name", async () => {
  const { dir, send } = sqliteFile();
  const target = { url: `sqlite:${dir.path("data", "my app #1.db")}` };
  const apply = { type: "Apply", target, digest: null, steps: [] };
  expect((await send({ type: "Review", targets: [target] })).targets).toMatchObject([{ error: { code: "missing" } }]);
  await expect(send(apply)).rejects.toMatchObject({ code: "missing" });
  await expect(send({ ...apply, create: true, mode: "rehearse" })).rejects.toMatchObject({ code: "missing" });
  await expect(send({ ...apply, create: true, target: { url: "sqlite:" } })).rejects.toThrow("names no file");
  expect(readdirSync(dir.dir)).toEqual(["app.db"]);
  await send({ ...apply, create: true });
  expect(readdirSync(dir.path("data"))).toEqual(["my app #1.db"]);
});

test("reading changes no byte, and a query cannot write", async () => {
  const file = sqliteFile(TABLE);
  const before = readFileSync(file.path);
  expect((await file.review()).kind).toBe("untracked");
  await file.send({ type: "HealthCheck" });
  await expect(file.send({ type: "Query", sql: "DELETE FROM t RETURNING n" })).rejects.toThrow("only reads");
  expect(readFileSync(file.path).equals(before)).toBe(true);
});

test.skipIf(process.platform === "win32")("a read-only file can be reviewed, but not migrated", async () => {
  const file = sqliteFile();
  await file.apply([TABLE]);
  chmodSync(file.path, 0o444);
  chmodSync(file.dir.dir, 0o555);
  // Permissions do not bind root.
  const user = process.geteuid();
  if (user === 0) process.seteuid(65534);
  try {
    expect(await file.history()).toEqual(["1 applied"]);
    expect((await file.apply([TABLE, "DELETE FROM t"])).error.code).toBe("access_denied");
  } finally {
    process.seteuid(user);
    chmodSync(file.dir.dir, 0o700);
  }
});

test("a review rolls back the journal of a writer that crashed", async () => {
  const file = sqliteFile();
  await file.apply([TABLE]);
  const { size } = statSync(file.path);
  const crash = `new (require("better-sqlite3"))(process.argv[1]).exec(process.argv[2]); process.kill(process.pid, "SIGKILL")`;
  const sql = "PRAGMA cache_size = 1; BEGIN; DELETE FROM flotilla_history; UPDATE t SET n = zeroblob(500000)";
  spawnSync(process.execPath, ["-e", crash, file.path, sql], { cwd: ROOT });
  expect(statSync(file.path).size).toBeGreaterThan(size);
  expect(await file.history()).toEqual(["1 applied"]);
  expect(existsSync(`${file.path}-journal`)).toBe(false);
  expect(file.column("SELECT n FROM t")).toEqual([1]);
});

test("a backup has what a live writer has committed to the WAL, and replaces no file", async () => {
  const file = sqliteFile("PRAGMA journal_mode = WAL");
  file.connect().exec(`${TABLE}; BEGIN IMMEDIATE; INSERT INTO t VALUES (2)`);
  const path = file.dir.path("backups", "app.db");
  await file.send({ type: "Backup", path });
  await expect(file.send({ type: "Backup", path })).rejects.toMatchObject({ code: "backup_failed" });
  expect(readdirSync(file.dir.path("backups"))).toEqual(["app.db"]);
  const copy = new Database(path);
  expect(copy.prepare("SELECT n FROM t").pluck().all()).toEqual([1]);
  copy.close();
});

test("a double-quoted string fails with the name of the setting, under which columns stay columns", async () => {
  const file = sqliteFile();
  const script = `CREATE TABLE t ("a" CHECK (a <> "bad"), b); INSERT INTO t ("a", b) VALUES ("a", "it's ""so""");
    UPDATE t SET "b" = "b" || "!"`;
  expect((await file.apply([script])).error.hint).toContain("double_quoted_strings");
  await file.apply([script], { settings: { options: { doubleQuotedStrings: true } } });
  expect(file.column("SELECT a || ' ' || b FROM t")).toEqual([`a it's "so"!`]);
});

test("the [sqlite] settings reach the connection, and setup cannot lower its safety", async () => {
  const file = sqliteFile();
  const script = `CREATE TABLE t AS SELECT shout("hi") || synchronous AS n FROM pragma_synchronous`;
  expect((await file.apply(["SELECT shout('hi')"])).error.hint).toContain("setup");
  file.dir.write({
    "flotilla.toml": '[sqlite]\nsetup = "setup.mjs"\ndouble_quoted_strings = true',
    "setup.mjs": "export default (db) => db.function('shout', (s) => s.toUpperCase()).pragma('synchronous = OFF')",
    "migrations/1_shout.sql": script,
  });
  expect(await file.dir.json(["apply", "-d", "sqlite:app.db"])).toMatchObject({ exitCode: 0 });
  expect(file.column("SELECT n FROM t")).toEqual(["HI2"]);
});
