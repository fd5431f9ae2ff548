// A real server on a free loopback port: the system's MariaDB, or the `mysqld` in the folder FLOTILLA_TEST_MYSQL.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { findProgram, needs } from "./installed.mjs";
import { freePort, PASSWORD, UNPRIVILEGED, writePrivate } from "./postgres-server.mjs";
import { temporaryFolder } from "./temporary.mjs";

/** The server is Oracle's MySQL 8, and not MariaDB. */
export const MYSQL_8 = Boolean(process.env.FLOTILLA_TEST_MYSQL);
const programOf = (mariadb, mysql) => (MYSQL_8 ? join(process.env.FLOTILLA_TEST_MYSQL, mysql) : findProgram(mariadb));

/** Undefined where no server is installed. */
export const MARIADB = programOf("mariadbd", "mysqld");
export const DUMPER = programOf("mariadb-dump", "mysqldump");
export const needsMariadb = MYSQL_8 ? () => {} : needs("mariadbd");

/** Flags for a server with no TLS, on which any client can log in all the same. */
export const UNENCRYPTED = MYSQL_8
  ? ["--tls-version=", "--loose-mysql-native-password=ON", "--authentication-policy=mysql_native_password"]
  : [];

const SMALL = ["--innodb-buffer-pool-size=32M", "--innodb-use-native-aio=0"];
/** Tests kill clients and never the machine, so nothing needs to reach the disk. */
const UNSYNCED = ["--innodb-flush-method=nosync", "--innodb-flush-log-at-trx-commit=0"];
const OF_MAKE = MYSQL_8
  ? ["--innodb-redo-log-capacity=8M", "--innodb-doublewrite=OFF", "--sync-binlog=0", "--loose-mysqlx=OFF"]
  : ["--innodb-log-file-size=8M", "--debug-no-sync"];
const INSTALL = MYSQL_8 ? ["--initialize-insecure"] : ["--skip-test-db", "--skip-name-resolve"];

/** `flags` go to the server, and `files` into the folder that holds `data`. The URL names no database. */
export async function startMariadb({ flags = [], files = {} } = {}) {
  const folder = temporaryFolder("mariadb");
  const data = join(folder, "data");
  mkdirSync(data);
  if (UNPRIVILEGED.uid) for (const path of [folder, data]) chownSync(path, UNPRIVILEGED.uid, UNPRIVILEGED.gid);
  const options = { ...UNPRIVILEGED, cwd: folder, env: { PATH: process.env.PATH, LC_ALL: "C" } };
  const common = ["--no-defaults", `--datadir=${data}`, `--tmpdir=${folder}`, ...SMALL, ...UNSYNCED, ...OF_MAKE];
  execFileSync(programOf("mariadb-install-db", "mysqld"), [...common, ...INSTALL], { ...options, stdio: "pipe" });

  const login = `CREATE USER admin IDENTIFIED BY '${PASSWORD}';\nGRANT ALL ON *.* TO admin WITH GRANT OPTION;\n`;
  for (const [name, text] of Object.entries({ ...files, "init.sql": login })) writePrivate(join(folder, name), text);
  const port = await freePort();
  const socket = join(folder, "socket");
  const place = ["--bind-address=127.0.0.1", `--port=${port}`, `--socket=${socket}`, "--skip-name-resolve"];
  const setup = [`--init-file=${join(folder, "init.sql")}`, "--character-set-server=utf8mb4"];
  const child = spawn(MARIADB, [...common, ...place, ...setup, ...flags], {
    ...options,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const quit = () => child.kill("SIGKILL");
  process.once("exit", quit);
  const server = {
    port,
    socket,
    url: `mysql://admin:${PASSWORD}@127.0.0.1:${port}`,
    async remove() {
      if (child.exitCode === null && child.signalCode === null && quit()) await once(child, "exit");
      process.off("exit", quit);
      rmSync(folder, { recursive: true, force: true });
    },
  };
  let log = "";
  await new Promise((resolve, reject) => {
    child.once("exit", () => reject(new Error(`The server did not start:\n${log}`)));
    child.stderr.on("data", (chunk) => {
      log = (log + chunk).slice(-4000);
      if (log.includes("ready for connections")) resolve();
    });
  }).catch(async (error) => {
    await server.remove();
    throw error;
  });
  return server;
}
