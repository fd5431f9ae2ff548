import { applyPlanner } from "../plan/apply.ts";
import type { Tolerance } from "../plan/plan.ts";
import type { Run } from "../rollout/run.ts";
import { prepare } from "./prepare.ts";
import { type Report, toReport } from "./report.ts";

export type ReviewOptions = Tolerance;

/** Says where each target stands. It only reads. */
export async function review(run: Run, options: ReviewOptions = {}): Promise<Report> {
  const { standings, migrations, warnings } = await prepare(run, {
    plannerFor: (project) => applyPlanner(project, options),
  });
  return toReport(
    "review",
    run,
    standings.map(({ report }) => report),
    { migrations, warnings },
  );
}
