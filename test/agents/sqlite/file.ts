import Database from "better-sqlite3";
import { onTestFinished } from "vitest";
import { perform } from "../../../agents/kit/perform.ts";
import { compile } from "../../../agents/kit/program.ts";
import { dialect } from "../../../agents/sqlite/dialect.ts";
import { driver } from "../../../agents/sqlite/driver.ts";
import { Command } from "../../../protocol/commands.ts";
import { failureOf } from "../../../protocol/errors.ts";
import { project } from "../../support/project.ts";

/** A database file, with the agent's own modules to work on it in this process. */
export function sqliteFile(seed = "") {
  const dir = project({ "app.db": "" });
  const path = dir.path("app.db");
  const target = { url: `sqlite:${path}` };
  const using = (action) => {
    const db = new Database(path);
    try {
      return action(db);
    } finally {
      db.close();
    }
  };
  const send = (request, programs = new Map(), report = () => {}) => {
    const job = Command.parse({ id: 1, target, targets: [target], ...request });
    const task = { settings: job.settings, report, cancelled: () => false, onCancel: () => () => {} };
    return perform(job, { driver, dialect, programs }, task);
  };
  const review = async () => (await send({ type: "Review" })).histories[0];
  if (seed) using((db) => db.exec(`PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF; ${seed}`));

  return {
    dir,
    path,
    send,
    review,
    column: (sql) => using((db) => db.prepare(sql).pluck().all()),
    history: async () => (await review()).entries.map(({ id, state }) => `${id} ${state}`),
    /** Another program's connection, closed when the test ends. */
    connect() {
      const db = new Database(path, { timeout: 0 });
      onTestFinished(() => void db.close());
      return db;
    },
    /** Runs the scripts that are not yet applied. Each is SQL, or SQL with options; ids count from 1. */
    async apply(scripts, { onProgress = () => {}, ...request } = {}) {
      const { digest, entries } = await review();
      const programs = new Map();
      const steps = scripts.flatMap((script, index) => {
        const id = String(index + 1);
        const [text, options = {}] = [script].flat();
        programs.set(id, compile({ hash: id, text, options }, dialect));
        if (entries.some((entry) => entry.id === id && entry.state === "applied")) return [];
        return { action: "up", script: id, migration: { id, name: "step", checksum: id } };
      });
      const seen = { committed: [], warnings: [], error: undefined };
      const result = await send({ type: "Apply", digest, steps, ...request }, programs, (progress) => {
        if (progress.kind === "committed") seen.committed.push(...progress.steps.map((step) => step.migration));
        if (progress.kind === "notice") seen.warnings.push(progress.message);
        onProgress(progress);
      }).catch((error) => ({ error: failureOf(error) }));
      return { ...seen, ...result };
    },
  };
}
