import { required } from "../config/options.ts";
import { FLEET_SETTINGS } from "../config/overrides.ts";
import { baselinePlanner } from "../plan/baseline.ts";
import type { Report } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { text } from "./common-options.ts";
import { execute } from "./execute.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { prepare } from "./prepare.ts";

const OPTIONS = {
  through: required(text, { value: "id", about: "the last migration that they have had, or none" }),
};
export type BaselineOptions = OptionsOf<typeof OPTIONS>;

export const baseline = operation({
  name: "baseline",
  summary: "start a history on targets that have tables and none",
  details: "It records migrations as run, and runs nothing. Targets that are empty or have a history are left alone.",
  examples: ["flotilla baseline --through 012", "flotilla baseline --through none"],
  options: OPTIONS,
  settings: FLEET_SETTINGS,
  permission: "baseline",
  perform,
});

async function perform(run: Run, { through }: BaselineOptions): Promise<Report> {
  const prepared = await prepare(run, {
    plannerFor: (project) => baselinePlanner(project, project.catalog.countThrough(through, "--through")),
  });
  return execute("baseline", prepared);
}
