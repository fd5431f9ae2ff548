import { baselinePlanner } from "../plan/baseline.ts";
import type { Report } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { requirePermission } from "./permissions.ts";
import { prepare } from "./prepare.ts";
import { record } from "./record.ts";

export interface BaselineOptions {
  /** The id of the last migration that the targets already have, or `none`. */
  readonly through: string;
}

/** Starts a history on targets that have tables and none. It runs no migration. */
export async function baseline(run: Run, { through }: BaselineOptions): Promise<Report> {
  requirePermission(run, "baseline");
  const { context, targetRuns, warnings } = await prepare(run, {
    plannerFor: (project) => baselinePlanner(project, project.catalog.countThrough(through, "--through")),
  });
  return record("baseline", { context, targetRuns, warnings });
}
