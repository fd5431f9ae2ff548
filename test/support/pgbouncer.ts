import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inject, onTestFinished } from "vitest";
import { findProgram } from "./installed.mjs";
import { freePort, PASSWORD, UNPRIVILEGED, writePrivate } from "./postgres-server.mjs";

/**
 * Starts PgBouncer before every database of the shared server, for one test, and gives the function that leads a URL
 * through it. `settings` go under [pgbouncer], and `database` has more options for the databases' entry.
 * `entries` has the options of further entries, by name.
 */
export async function pgbouncer(settings = {}, { users = { postgres: PASSWORD }, database = "", entries = {} } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "flotilla-pooler-"));
  chmodSync(folder, 0o755);
  const [direct, port] = [new URL(inject("postgresUrl")).port, await freePort()];
  const all = {
    listen_addr: "127.0.0.1",
    listen_port: port,
    unix_socket_dir: "",
    auth_type: "plain",
    auth_file: "users",
    pool_mode: "transaction",
    ...settings,
  };
  const lines = (table, line) => Object.entries(table).map(line).join("");
  const entry = ([name, more]) => `${name} = host=127.0.0.1 port=${direct} ${more}\n`;
  const head = `[databases]\n${lines({ ...entries, "*": database }, entry)}[pgbouncer]\n`;
  writePrivate(join(folder, "pooler.ini"), head + lines(all, ([key, value]) => `${key} = ${value}\n`));
  writePrivate(
    join(folder, "users"),
    lines(users, ([user, password]) => `"${user}" "${password}"\n`),
  );
  const options = { ...UNPRIVILEGED, cwd: folder, stdio: ["ignore", "ignore", "pipe"] };
  const child = spawn(findProgram("pgbouncer"), ["pooler.ini"], options);
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
    rmSync(folder, { recursive: true });
  });
  let log = "";
  await new Promise((resolve, reject) => {
    exited.then(() => reject(new Error(`PgBouncer did not start:\n${log}`)));
    child.stderr.on("data", (chunk) => {
      log += chunk;
      if (log.includes("process up")) resolve();
    });
  });
  return (url) => url.replace(`:${direct}`, `:${port}`);
}
