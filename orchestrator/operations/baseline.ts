import { baselinePlanner } from "../plan/baseline.ts";
import { sweep } from "../rollout/rollout.ts";
import type { Run } from "../rollout/run.ts";
import { requirePermission } from "./permissions.ts";
import { prepare } from "./prepare.ts";
import { type Report, toReport } from "./report.ts";
import { logged } from "./run-log.ts";

export interface BaselineOptions {
  /** The id of the last migration that the targets already have, or `none`. */
  readonly through: string;
}

/** Starts a history on targets that have tables and none. It runs no migration. */
export async function baseline(run: Run, { through }: BaselineOptions): Promise<Report> {
  requirePermission(run, "baseline");
  const { mission, standings, warnings } = await prepare(run, {
    plannerFor: (project) => baselinePlanner(project, project.catalog.countThrough(through, "--through")),
  });
  return logged(run, "baseline", async (run) => {
    const halted = await sweep({ ...mission, run }, standings);
    return toReport(
      "baseline",
      run,
      standings.map(({ report }) => report),
      { warnings, halted },
    );
  });
}
