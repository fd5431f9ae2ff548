import { createHash } from "node:crypto";
import { onTestFinished } from "vitest";
import { Cancellation } from "../../agents/kit/cancellation.ts";
import { perform } from "../../agents/kit/perform.ts";
import { compile } from "../../agents/kit/program.ts";
import { dialect } from "../../agents/pg/dialect.ts";
import { PgDriver } from "../../agents/pg/driver.ts";
import { Command } from "../../protocol/commands.ts";
import { failureOf } from "../../protocol/errors.ts";
import { postgres } from "./engines.ts";

/** The PostgreSQL agent in this process, for one URL. Every call gives a result or `{ error }`, and never throws. */
export function agentFor(url, settings = {}) {
  const driver = new PgDriver();
  const programs = new Map();
  const progress = [];
  const target = { url };
  onTestFinished(() => driver.close());

  async function send(request) {
    const job = Command.parse({ id: 1, settings, ...request });
    const { cancelled, onCancel } = new Cancellation();
    const task = { settings: job.settings, report: (event) => progress.push(event), cancelled, onCancel };
    return perform(job, { driver, dialect, programs }, task).catch((error) => ({ error: failureOf(error) }));
  }

  async function review(migrations = []) {
    const { histories, targets } = await send({ type: "Review", targets: [target], migrations });
    return histories[0] ?? targets[0];
  }

  function stepFor(id, script) {
    const { text, ...options } = typeof script === "string" ? { text: script } : script;
    const hash = createHash("sha256").update(JSON.stringify(script)).digest("hex");
    programs.set(hash, compile({ hash, text, options }, dialect));
    return { action: "up", migration: { id, name: "m", checksum: hash }, script: hash };
  }

  return {
    progress,
    review,
    query: (sql) => send({ type: "Query", target, sql }),
    states: async () => (await review()).entries.map(({ state }) => state),
    /** Runs those scripts that have not finished, numbered from 1. A script is text, or `{ text, ...options }`. */
    async apply(scripts, mode = "commit") {
      const steps = scripts.map((script, index) => stepFor(String(index + 1), script));
      const { digest, entries, error } = await review(steps.map(({ migration }) => migration));
      if (error) return { error };
      const finished = new Set(entries.filter(({ checkpoint }) => !checkpoint).map(({ id }) => id));
      return send({ type: "Apply", target, digest, mode, steps: steps.filter((s) => !finished.has(s.migration.id)) });
    },
  };
}

/** A new database, and an agent for it. */
export async function databaseWithAgent(settings = {}) {
  const db = await postgres.database();
  return { db, agent: agentFor(db.url, settings) };
}

/** The same database through another login. */
export const loginAs = (url, user, password) =>
  url.replace(/\/\/[^@]*@/, () => `//${encodeURIComponent(user)}:${encodeURIComponent(password)}@`);

/** The ids of this database's backends that wait for a lock. */
export const waiters = (db) =>
  db.column("SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'");

/** Ends the backend that waits for a lock, and waits until it has gone. */
export async function endWaiter(db) {
  const [pid] = await waiters(db);
  await db.query(`SELECT pg_terminate_backend(${pid})`);
  while ((await db.query(`SELECT FROM pg_stat_activity WHERE pid = ${pid}`)).length > 0);
}

export const isBefore14 = async (db) => (await db.value("SHOW server_version_num")) < 140_000;
