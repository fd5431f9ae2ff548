import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, inject, onTestFinished, test } from "vitest";
import { scratch } from "../../library/testing.ts";
import { flagsFor, postgres } from "../support/engines.ts";
import { findProgram, needs } from "../support/installed.mjs";
import { freePort, PASSWORD, UNPRIVILEGED, writePrivate } from "../support/postgres-server.mjs";
import { project } from "../support/project.ts";

beforeEach(needs("pgbouncer"));

const FILES = { "migrations/1_a.sql": "CREATE TABLE t (n int);\n-- flotilla: down\nDROP TABLE t;" };

/** Starts a PgBouncer that takes any database's name, and after a failed login would not try again for an hour. */
async function pooler(options = "") {
  const folder = mkdtempSync(join(tmpdir(), "flotilla-pooler-"));
  chmodSync(folder, 0o755);
  const port = await freePort();
  const settings = `[databases]\n* = host=127.0.0.1 port=${new URL(inject("postgresUrl")).port} ${options}
    [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = plain\nauth_file = users
    pool_mode = transaction\nserver_login_retry = 3600\n`;
  writePrivate(join(folder, "pooler.ini"), settings.replace(/^ +/gm, ""));
  writePrivate(join(folder, "users"), `"postgres" "${PASSWORD}"\n`);
  const child = spawn(findProgram("pgbouncer"), ["pooler.ini"], { ...UNPRIVILEGED, cwd: folder });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
    rmSync(folder, { recursive: true });
  });
  await new Promise((resolve, reject) => {
    let log = "";
    exited.then(() => reject(new Error(`PgBouncer did not start:\n${log}`)));
    child.stderr.on("data", (chunk) => {
      log += chunk;
      if (log.includes("process up")) resolve();
    });
  });
  return `postgres://postgres:${PASSWORD}@127.0.0.1:${port}/postgres`;
}

test("a scratch database is made and dropped through a pooler", async () => {
  const report = await project(FILES).json(["validate", "--scratch", await pooler()]);
  expect(report).toMatchObject({ exitCode: 0, checks: [{ status: "reversible" }] });
});

test("nothing is replayed through a pooler that leads every name to one real database", async () => {
  const [db, dir] = [await postgres.database(), project(FILES)];
  await dir.run(["apply", ...flagsFor(db)]);
  await db.query("INSERT INTO t VALUES (1)");
  const url = await pooler(`dbname=${db.name}`);
  const refusal = `leads to the database ${db.name}`;
  for (const command of [["validate"], ["drift", ...flagsFor(db)]])
    expect((await dir.json([...command, "--scratch", url])).error.message).toContain(refusal);
  await expect(scratch({ migrations: dir.path("migrations"), postgres: url })).rejects.toThrow(refusal);
  expect(await db.query("SELECT n FROM t")).toEqual([[1]]);
});
