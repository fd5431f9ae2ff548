import { closeSync, mkdirSync, openSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { messageOf, systemCodeOf } from "../../protocol/errors.ts";
import type { Config } from "../config/config.ts";
import { type Report, withUnwritten } from "./report.ts";
import type { Run } from "./run.ts";

export const RUN_LOG_FORMAT = 1;
const FLUSH_MS = 200;
/** The project's folder takes no logs at all, as in a read-only container. */
const NO_PLACE = /^(EROFS|EACCES|EPERM|ENOTDIR|EEXIST)$/;
const LOG_NAME = /^\d{8}-\d{9}-[\da-f]{6}\.ndjson$/;

/** A log's first line. */
export interface RunStart extends Pick<Report, "command" | "mode"> {
  readonly type: "run_started";
  readonly format: number;
  readonly runId: string;
  readonly user: string;
  readonly pid: number;
}

/** A log's last line. A run that was killed has none. */
export interface RunEnd extends Pick<Report, "ok" | "summary" | "mode" | "halted"> {
  readonly type: "run_finished";
}

export function startOf({ id, user }: Run, command: string, mode?: Report["mode"]): RunStart {
  return { type: "run_started", format: RUN_LOG_FORMAT, command, mode, runId: id, user, pid: process.pid };
}

export function endOf({ ok, summary, mode, halted }: Omit<RunEnd, "type">): RunEnd {
  return { type: "run_finished", ok, summary, mode, halted };
}

export function runsFolder({ root }: Config): string {
  return join(root, ".flotilla", "runs");
}

/** The logs in a folder, oldest first. */
export function listRunLogs(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => LOG_NAME.test(name))
    .sort();
}

/**
 * Runs work that writes to targets, and keeps its events in a file. The file is a record for people. Nothing resumes
 * from it, so failing to write it never stops the work.
 */
export async function logged<R extends Report<unknown>>(
  run: Run,
  { command, mode }: Pick<Report, "command" | "mode">,
  work: (run: Run) => Promise<R>,
): Promise<R> {
  if (run.config.rollout.keepRuns === 0) return work(run);
  const log = new RunLog(run);
  log.add(startOf(run, command, mode));
  try {
    const report = await work({
      ...run,
      emit(event) {
        if (event.type !== "reviewed" && event.type !== "migration_started") log.add(event);
        run.emit(event);
      },
    });
    log.add(endOf(report));
    log.close();
    if (!log.trouble) return report;
    const message = `The run log was not written: ${messageOf(log.trouble)}`;
    return NO_PLACE.test(systemCodeOf(log.trouble))
      ? { ...report, warnings: [...report.warnings, message] }
      : withUnwritten(report, `${message}. To run without one, set keep_runs = 0 under [rollout].`);
  } catch (error) {
    log.add(endOf({ ok: false, summary: {}, mode }));
    throw error;
  } finally {
    log.close();
  }
}

class RunLog {
  trouble: unknown;
  #file: number | undefined;
  #lines: string[] = [];
  readonly #timer = setInterval(() => this.flush(), FLUSH_MS);

  constructor({ config, id }: Run) {
    this.#attempt(() => {
      const folder = runsFolder(config);
      if (mkdirSync(folder, { recursive: true })) writeFileSync(join(folder, ".gitignore"), "*\n");
      const logs = listRunLogs(folder);
      for (const old of logs.slice(0, Math.max(0, logs.length + 1 - config.rollout.keepRuns)))
        rmSync(join(folder, old), { force: true });
      this.#file = openSync(join(folder, `${id}.ndjson`), "wx");
    });
  }

  add(event: object): void {
    if (!this.trouble) this.#lines.push(`${JSON.stringify({ time: new Date().toISOString(), ...event })}\n`);
  }

  flush(): void {
    const [file, text] = [this.#file, this.#lines.splice(0).join("")];
    if (file !== undefined && text) this.#attempt(() => writeFileSync(file, text));
  }

  close(): void {
    clearInterval(this.#timer);
    this.flush();
    const file = this.#file;
    this.#file = undefined;
    // A network file system may report a failed write only now.
    if (file !== undefined) this.#attempt(() => closeSync(file));
  }

  #attempt(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.trouble ??= error;
    }
  }
}
