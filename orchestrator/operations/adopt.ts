import { adoptPlanner } from "../plan/adopt.ts";
import { hasWork, type Tolerance } from "../plan/plan.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { requirePermission } from "./permissions.ts";
import { prepare } from "./prepare.ts";
import { record } from "./record.ts";

export interface AdoptOptions extends Omit<Tolerance, "ignoreOrder"> {
  readonly dryRun?: boolean;
}

/** Takes over each target from the tool that migrated it. It runs no migration, and leaves that tool's table as it is. */
export async function adopt(run: Run, options: AdoptOptions = {}): Promise<Report> {
  requirePermission(run, "adopt", options);
  const { context, targetRuns, warnings } = await prepare(run, {
    plannerFor: (project) => adoptPlanner(project, options),
    mode: "atomic",
    adopting: true,
  });
  if (options.dryRun) {
    const targets = targetRuns.map(({ report, plan }) => ({
      ...report,
      planned: plan?.steps.map(({ migration }) => migration.id),
      goal: plan?.goal,
      status: plan && hasWork(plan) ? ("pending" as const) : report.status,
    }));
    return toReport("adopt", run, targets, { mode: "dry-run", warnings });
  }
  return record("adopt", { context, targetRuns, warnings });
}
