import { flag } from "../config/options.ts";
import { ADOPT_SETTINGS, FLEET_SETTINGS } from "../config/overrides.ts";
import { adoptPlanner } from "../plan/adopt.ts";
import { hasWork } from "../plan/plan.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { WAIVERS } from "./common-options.ts";
import { execute } from "./execute.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { prepare } from "./prepare.ts";

const OPTIONS = {
  dryRun: flag("show what would be recorded; only reads"),
  ...WAIVERS,
};
export type AdoptOptions = OptionsOf<typeof OPTIONS>;

export const adopt = operation({
  name: "adopt",
  summary: "take over targets that another tool has migrated",
  details:
    "It reads that tool's history on each target, checks it against the files, and records ours. It runs no migration,\nand leaves the old table as it is.",
  examples: ["flotilla adopt --dir db/migrations --dry-run", "flotilla adopt --from flyway --from-table history"],
  options: OPTIONS,
  settings: { ...ADOPT_SETTINGS, ...FLEET_SETTINGS },
  permission: "adopt",
  perform,
});

async function perform(run: Run, options: AdoptOptions): Promise<Report> {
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
  return execute("adopt", { context, targetRuns, warnings });
}
