import { FLEET_SETTINGS } from "../config/overrides.ts";
import { applyPlanner } from "../plan/apply.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { ignoreOrder, WAIVERS } from "./common-options.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { prepare } from "./prepare.ts";

const OPTIONS = {
  ignoreOrder,
  ...WAIVERS,
};
export type ReviewOptions = OptionsOf<typeof OPTIONS>;

export const review = operation({
  name: "review",
  summary: "say where each target stands; only reads",
  examples: ["flotilla review", "flotilla review --check --glob 'tenants/*.db'"],
  options: OPTIONS,
  settings: FLEET_SETTINGS,
  permission: "none",
  perform,
});

async function perform(run: Run, options: ReviewOptions): Promise<Report> {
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
