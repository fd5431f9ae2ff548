import type { Failure } from "../../protocol/model.ts";
import type { Halt, Run } from "./run.ts";
import { isTrouble, type Status, type TargetReport } from "./target-report.ts";

const REPORT_FORMAT = 1;

/** What every operation returns, and what `--json` prints. */
export interface Report<T = TargetReport> {
  readonly format: typeof REPORT_FORMAT;
  readonly command: string;
  readonly ok: boolean;
  /** The number of targets with each status. */
  readonly summary: Readonly<Record<string, number>>;
  readonly targets: readonly T[];
  readonly warnings: readonly string[];
  readonly runId?: string;
  readonly mode?: "dry-run" | "rehearsal";
  /** The migrations that were due on any target when the run began. */
  readonly migrations?: readonly PlannedMigration[];
  readonly halted?: Halt;
  readonly backupDirectory?: string;
  /** Why the command could not run at all. `errors` has every fault that was found. */
  readonly error?: Failure;
  readonly errors?: readonly Failure[];
}

/** A migration that some target has yet to run, as the agents read it. */
export interface PlannedMigration {
  readonly id: string;
  readonly name: string;
  readonly file: string;
  /** It runs in one transaction on every engine that has it pending. */
  readonly atomic: boolean;
}

type Extras = Partial<Pick<Report, "warnings" | "mode" | "migrations" | "halted" | "backupDirectory">>;

export function toReport<T extends { readonly status: string }>(
  command: string,
  run: Run,
  targets: readonly T[],
  extras: Extras,
): Report<T> {
  const summary: Record<string, number> = {};
  for (const { status } of targets) summary[status] = (summary[status] ?? 0) + 1;
  const troubled = Object.keys(summary).some((status) => isTrouble({ status: status as Status }));
  const ok = !troubled && !extras.halted && !run.signal.aborted;
  return { ...emptyReport(command), ok, runId: run.id, summary, ...extras, targets };
}

export function emptyReport(command: string): Report<never> {
  return { format: REPORT_FORMAT, command, ok: true, summary: {}, warnings: [], targets: [] };
}

/** The work stands, but a file that was to record it is missing or cut short, so the command has not succeeded. */
export function withUnwritten<R extends Report<unknown>>(report: R, message: string): R {
  return { ...report, ok: false, warnings: [...report.warnings, message] };
}
