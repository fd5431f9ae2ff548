import { rollOutAtOnce } from "../rollout/rollout.ts";
import { type Report, toReport } from "../run/report.ts";
import { logged } from "../run/run-log.ts";
import type { Prepared } from "./prepare.ts";

/** The second half of the operations that only write histories. They need no waves, gates or backups. */
export function record(
  command: string,
  { context, targetRuns, warnings }: Pick<Prepared, "context" | "targetRuns" | "warnings">,
): Promise<Report> {
  return logged(context.run, command, async (run) => {
    const halted = await rollOutAtOnce({ ...context, run }, targetRuns);
    const targets = targetRuns.map(({ report }) => report);
    return toReport(command, run, targets, { warnings, halted });
  });
}
