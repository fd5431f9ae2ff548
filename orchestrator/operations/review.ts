import { applyPlanner, type Tolerance } from "../plan/apply.ts";
import type { Run } from "../rollout/run.ts";
import { prepare } from "./prepare.ts";
import { type Report, toReport } from "./report.ts";

export type ReviewOptions = Tolerance;

/** Says where each target stands. It only reads. */
export async function review(run: Run, options: ReviewOptions = {}): Promise<Report> {
  const { standings, migrations, warnings } = await prepare(run, {
    plannerFor: (catalog) => applyPlanner(catalog, options),
  });
  return toReport(
    "review",
    run,
    standings.map(({ report }) => report),
    { migrations, warnings },
  );
}
