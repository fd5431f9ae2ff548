import { applyPlanner } from "../plan/apply.ts";
import type { Tolerance } from "../plan/plan.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { prepare } from "./prepare.ts";

export type ReviewOptions = Tolerance;

/** Says where each target stands. It only reads. */
export async function review(run: Run, options: ReviewOptions = {}): Promise<Report> {
  const { targetRuns, migrations, warnings } = await prepare(run, {
    plannerFor: (project) => applyPlanner(project, options),
  });
  return toReport(
    "review",
    run,
    targetRuns.map(({ report }) => report),
    { migrations, warnings },
  );
}
