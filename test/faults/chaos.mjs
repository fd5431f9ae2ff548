// npm run chaos -- [kills] [seed]
// Migrates fleets on both engines while it kills agents and orchestrators, and counts what was lost or ran twice.
// The seed fixes the choice of victims and moments. How far the work has come by then is up to the machine.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import Database from "better-sqlite3";
import pg from "pg";
import { startPostgres } from "../support/postgres-server.mjs";

const CLI = fileURLToPath(new URL("../../dist/flotilla.js", import.meta.url));
const TARGETS_PER_ENGINE = 2;
const IDS = Array.from({ length: 100 }, (_, index) => String(index + 1));
const ORCHESTRATOR_SHARE = 0.1;
const RUN_LIMIT_MS = 100_000;
/** Work that keeps each transaction open for a few milliseconds. */
const WORK = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000) SELECT count(*) FROM n";
/** One statement, so that it sees history and data as of one moment. */
const audit = (prefix) =>
  `SELECT 'history' AS kind, id FROM ${prefix}flotilla_history UNION ALL SELECT 'effect', id FROM ${prefix}effects`;

const [wanted = 1000, seed = 1] = process.argv.slice(2).map(Number);
if (!Number.isSafeInteger(wanted) || wanted < 1 || !Number.isSafeInteger(seed)) {
  console.error("Usage: npm run chaos -- [kills] [seed]");
  process.exit(2);
}
let state = seed >>> 0;
function random() {
  state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
  return state / 2 ** 32;
}

const kills = { sqlite: 0, postgres: 0, orchestrator: 0 };
const killed = () => kills.sqlite + kills.postgres + kills.orchestrator;
const [lost, doubled] = [new Set(), new Set()];

async function createFleet(dir, admin, url, round) {
  const targets = [];
  for (let index = 0; index < TARGETS_PER_ENGINE; index += 1) {
    const [file, schema] = [`file_${round}_${index}`, `schema_${round}_${index}`];
    const path = join(dir, `${file}.db`);
    writeFileSync(path, "");
    await admin.query(`CREATE SCHEMA ${schema}`);
    const readFile = async () => {
      const db = new Database(path, { timeout: 30_000 });
      try {
        return db.prepare(audit("")).all();
      } finally {
        db.close();
      }
    };
    const readSchema = async () => (await admin.query(audit(`${schema}.`))).rows;
    targets.push(
      { name: file, engine: "sqlite", source: `url = "sqlite:${file}.db"`, read: readFile },
      { name: schema, engine: "postgres", source: `url = "${url}"\nschema = "${schema}"`, read: readSchema },
    );
  }
  const tables = targets.map(({ name, source }) => `[[targets]]\nname = "${name}"\n${source}\n`);
  writeFileSync(join(dir, "flotilla.toml"), tables.join("\n"));
  return new Map(targets.map((target) => [target.name, { ...target, promised: new Set() }]));
}

/** One run of `apply`. A few migrations into each agent's life, that agent or the orchestrator is killed. */
async function applyUnderFire(dir, fleet) {
  const args = [CLI, "apply", "--events", "--log-level", "debug", "--waves", "100%", "--max-failures", "100%"];
  const child = spawn(process.execPath, args, { cwd: dir, env: {}, timeout: RUN_LIMIT_MS, killSignal: "SIGKILL" });
  const lives = new Map();
  let shot = false;
  let finished = false;
  const strike = (engine, pid, victim) => {
    if (shot || finished || killed() >= wanted) return;
    shot = victim === "orchestrator";
    try {
      process.kill(shot ? child.pid : pid, "SIGKILL");
      kills[shot ? victim : engine] += 1;
    } catch (error) {
      if (error.code !== "ESRCH") throw error;
    }
  };
  const hear = (line) => {
    // A kill can cut the last line short.
    const event = /^\{.*\}$/.test(line) && !shot ? JSON.parse(line) : {};
    const target = fleet.get(event.target);
    if (event.msg === "agent started") lives.set(event.agent, { pid: event.agentPid, fuse: Math.ceil(random() * 10) });
    if (event.type === "wave_finished") finished = true;
    if (event.type === "committed") for (const { migration } of event.steps) target.promised.add(migration);
    const life = event.type === "migration_started" && lives.get(target.engine);
    if (!life || --life.fuse !== 0) return;
    const victim = random() < ORCHESTRATOR_SHARE ? "orchestrator" : "agent";
    setTimeout(strike, random() * 8, target.engine, life.pid, victim);
  };
  // The log has the agents' ids as well as the events, in one order.
  createInterface({ input: child.stderr }).on("line", hear);
  child.stdout.resume();
  const [status, signal] = await once(child, "close");
  finished = true;
  if (signal && !shot) throw new Error("A run hung.");
  return status;
}

/** Whatever was reported or recorded must have had its effect, and no effect may be there twice or unrecorded. */
async function check(fleet, complete) {
  for (const { name, read, promised } of fleet.values()) {
    const rows = await read().catch((error) => {
      if (/no such table|does not exist/.test(error.message)) return [];
      throw error;
    });
    for (const id of IDS) {
      const count = (kind) => rows.filter((row) => row.kind === kind && row.id === id).length;
      const due = complete || promised.has(id) || count("history") + count("effect") > 0;
      if (due && (count("effect") === 0 || count("history") === 0)) lost.add(`${name} ${id}`);
      if (count("effect") > 1 || count("history") > 1) doubled.add(`${name} ${id}`);
    }
  }
}

const dir = mkdtempSync(join(tmpdir(), "flotilla-chaos-"));
const server = await startPostgres({ settings: { fsync: "off" } });
const admin = new pg.Client(`${server.url}/postgres`);
try {
  await admin.connect();
  mkdirSync(join(dir, "migrations"));
  for (const id of IDS) {
    const create = id === "1" ? "CREATE TABLE IF NOT EXISTS effects (id text);\n" : "";
    writeFileSync(join(dir, `migrations/${id}_step.sql`), `${create}INSERT INTO effects VALUES ('${id}');\n${WORK};`);
  }
  for (let round = 1; killed() < wanted; round += 1) {
    const fleet = await createFleet(dir, admin, `${server.url}/postgres`, round);
    for (let status; status !== 0; ) {
      const before = killed();
      status = await applyUnderFire(dir, fleet);
      if (status !== 0 && killed() === before) throw new Error(`A run that nobody harmed ended with status ${status}.`);
      await check(fleet, status === 0);
    }
    console.error(`fleet ${round} is migrated, after ${killed()} of ${wanted} kills`);
  }
} finally {
  await admin.end();
  await server.remove();
  rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
}

for (const each of lost) console.log(`lost: ${each}`);
for (const each of doubled) console.log(`doubled: ${each}`);
const victims = `${kills.sqlite} SQLite agents, ${kills.postgres} PostgreSQL agents, ${kills.orchestrator} orchestrators`;
console.log(`seed ${seed}: ${killed()} kills (${victims}), ${lost.size} lost, ${doubled.size} doubled`);
process.exitCode = lost.size + doubled.size > 0 ? 1 : 0;
