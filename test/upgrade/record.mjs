// Writes the fixtures with a released build: node test/upgrade/record.mjs PATH/dist/flotilla.js FOLDER. See README.md.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startMariadb } from "../support/mariadb-server.mjs";
import { PASSWORD } from "../support/postgres-server.mjs";

const [release, out] = process.argv.slice(2, 4).map((path) => resolve(path));
const postgres = process.env.POSTGRES_URL;
const work = mkdtempSync(join(tmpdir(), "flotilla-record-"));
cpSync(new URL("project", import.meta.url), work, { recursive: true });
const mariadb = await startMariadb();

const output = (program, ...args) => execFileSync(program, args, { cwd: work, encoding: "utf8" });
const psql = (database, sql) => output("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", `${postgres}/${database}`, "-c", sql);
const pgDump = (database, ...flags) =>
  output("pg_dump", "--inserts", "--no-owner", ...flags, `${postgres}/${database}`).replace(/^(--|\\|SET ).*$/gm, "");
const login = ["--no-defaults", "-h127.0.0.1", `-P${mariadb.port}`, "-uadmin", `-p${PASSWORD}`];

/** Each makes an empty target. */
const KINDS = {
  sqlite(name) {
    writeFileSync(join(work, `${name}.db`), "");
    const sql = (text) => output("sqlite3", "-cmd", ".timeout 5000", `${name}.db`, text);
    return { url: `sqlite:${name}.db`, sql, dump: () => sql(".dump") };
  },
  postgres(name) {
    psql("postgres", `CREATE DATABASE ${name}`);
    return { url: `${postgres}/${name}`, sql: (text) => psql(name, text), dump: () => pgDump(name) };
  },
  tenants(name) {
    psql("postgres", `CREATE SCHEMA ${name}`);
    const sql = (text) => psql("postgres", `SET search_path = ${name}; ${text}`);
    return { url: `${postgres}/postgres?schema=${name}`, sql, dump: () => pgDump("postgres", "-n", name) };
  },
  mysql(name) {
    output("mariadb", ...login, "-e", `CREATE DATABASE ${name}`);
    return {
      url: `${mariadb.url}/${name}`,
      sql: (text) => output("mariadb", ...login, "-N", name, "-e", text),
      dump: () => output("mariadb-dump", ...login, "--compact", name).replace(/^\/\*M!.*$/gm, ""),
    };
  },
};

function flotilla(words, status = 0) {
  const result = spawnSync(process.execPath, [release, ...words.split(" ")], { cwd: work, encoding: "utf8" });
  if (result.status !== status) throw new Error(`${words}: ${result.stdout}${result.stderr}`);
}

const MARKS = "CREATE TABLE marks (name varchar(40) PRIMARY KEY);";
const DBMATE = `${MARKS} CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
  INSERT INTO notes (id) VALUES (1); CREATE TABLE schema_migrations (version varchar(128) PRIMARY KEY);
  INSERT INTO schema_migrations VALUES ('001'), ('002')`;

/** Each brings an empty target into a state. `marked` runs a command while a row is in the way of a statement. */
const STATES = {
  applied: ({ run }) => [run("apply"), run("seed")],
  skipped: ({ run, marked }) => [run("apply --through 001"), marked("skip", () => run("apply"))],
  baseline: ({ run, sql }) => [sql(MARKS), run("baseline --through 001")],
  adopted: ({ run, sql }) => [sql(DBMATE), run("adopt")],
  reverted: ({ run, sql }) => [sql(DBMATE), run("adopt"), run("revert --to 001 --yes")],
  retired({ run }) {
    writeFileSync(join(work, "migrations/800_gone.sql"), "SELECT 1;\n");
    run("apply");
    rmSync(join(work, "migrations/800_gone.sql"));
    run("resolve 800 --as accepted");
  },
  partial_up: ({ run, marked }) => [run("apply --through 002"), marked("second", () => run("apply", 1))],
  partial_down: ({ run, marked }) => [run("apply"), marked("undone", () => run("revert --to 002 --yes", 1))],
  partial_seed: ({ run, marked }) => [run("apply"), marked("seed 2", () => run("seed", 1))],
  async running({ run, sql, url }) {
    run("apply --through 003");
    sql("INSERT INTO marks VALUES ('hold')");
    const child = spawn(process.execPath, [release, "apply", "-d", url], { cwd: work });
    while (!sql("SELECT name FROM marks").includes("filled")) await sleep(100);
    // The log is written five times a second.
    await sleep(500);
    child.kill("SIGKILL");
    await once(child, "exit");
    sql("DELETE FROM marks WHERE name = 'hold'");
  },
};

/** Takes out what is this machine's. No process can have the new id. */
function save(path, text) {
  const plain = text
    .replaceAll(`${output("id", "-un").trim()}@${output("hostname").trim()}`, "deploy@build")
    .replaceAll(work, "/project")
    .replace(/"pid":\d+/, '"pid":99999999')
    .replace(/\n{2,}/g, "\n");
  mkdirSync(join(out, path, ".."), { recursive: true });
  writeFileSync(join(out, path), plain);
}

const dumps = Object.fromEntries(Object.keys(KINDS).map((kind) => [kind, ""]));
async function record(kind, name, bring) {
  const { url, sql, dump } = KINDS[kind](name);
  const run = (words, status) => flotilla(`${words} -d ${url}`, status);
  const marked = (mark, action) => {
    sql(`INSERT INTO marks VALUES ('${mark}')`);
    action();
    sql(`DELETE FROM marks WHERE name = '${mark}'`);
  };
  await bring({ run, sql, url, marked });
  dumps[kind] += `-- target: ${name}\n${dump()}`;
}

try {
  for (const kind of Object.keys(KINDS)) {
    for (const [name, bring] of Object.entries(STATES)) await record(kind, name, bring);
    if (kind !== "sqlite") continue;
    const runs = join(work, ".flotilla/runs");
    for (const name of readdirSync(runs).filter((each) => each.endsWith(".ndjson")))
      save(`runs/${name}`, readFileSync(join(runs, name), "utf8"));
  }
  flotilla("squash --through 002");
  flotilla(`squash --through 002 --scratch ${postgres}/postgres`);
  cpSync(join(work, "migrations/checkpoints"), join(out, "checkpoints"), { recursive: true });
  for (const kind of ["sqlite", "postgres", "tenants"]) await record(kind, "squashed", ({ run }) => run("apply"));
  for (const [kind, text] of Object.entries(dumps)) save(`${kind}.sql`, text);
} finally {
  await mariadb.remove();
  rmSync(work, { recursive: true });
}
