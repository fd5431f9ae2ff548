import type { TargetRun } from "../rollout/preflight.ts";
import { type RolloutOptions, rollOut, rollOutAtOnce } from "../rollout/rollout.ts";
import { type Report, toReport } from "../run/report.ts";
import { logged } from "../run/run-log.ts";
import type { TargetReport } from "../run/target-report.ts";
import type { Prepared } from "./prepare.ts";

interface Execution extends Pick<Report, "mode" | "migrations"> {
  /** Without it there are no waves, gates, failure budget or backups, as when only histories are written. */
  readonly inWaves?: RolloutOptions;
  reportOn?(targetRun: TargetRun): TargetReport;
}

/** The second half of every operation on histories: it runs the plans, keeps a run log, and makes the report. */
export function execute(
  command: string,
  { context, targetRuns, warnings }: Omit<Prepared, "migrations">,
  { mode, migrations, inWaves, reportOn = ({ report }) => report }: Execution = {},
): Promise<Report> {
  return logged(context.run, { command, mode }, async (run) => {
    const logging = { ...context, run };
    const halted = await (inWaves ? rollOut(logging, targetRuns, inWaves) : rollOutAtOnce(logging, targetRuns));
    const targets = targetRuns.map(reportOn);
    const backupDirectory = targets.some(({ backup }) => backup) ? inWaves?.backups?.folder : undefined;
    return toReport(command, run, targets, { mode, migrations, warnings, halted, backupDirectory });
  });
}
