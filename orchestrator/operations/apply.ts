import { fault } from "../../protocol/errors.ts";
import type { Capability } from "../../protocol/events.ts";
import { flag, optional } from "../config/options.ts";
import { FLEET_SETTINGS, GATE_SETTINGS, ROLLOUT_SETTINGS, SCRATCH_SETTINGS } from "../config/overrides.ts";
import type { Fleet } from "../fleet/fleet.ts";
import { agentsOf } from "../fleet/target.ts";
import { applyPlanner } from "../plan/apply.ts";
import { Backups } from "../rollout/backups.ts";
import type { RolloutContext } from "../rollout/context.ts";
import { isDue, type TargetRun } from "../rollout/preflight.ts";
import { checkWaves, dealWaves } from "../rollout/waves.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import type { TargetReport } from "../run/target-report.ts";
import { backup, dryRun, ignoreOrder, text, WAIVERS } from "./common-options.ts";
import { blockDrifted } from "./drift.ts";
import { execute } from "./execute.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { prepare } from "./prepare.ts";

const OPTIONS = {
  through: optional(text, { value: "id", about: "stop after this migration" }),
  create: flag("make missing files, schemas and databases"),
  dryRun,
  rehearse: flag("run on every target's real data, taking real locks, and roll back"),
  checkDrift: flag("block targets whose schema has drifted"),
  atomic: flag("all of a target's pending migrations, or none"),
  confirm: flag("ask before each further wave", { group: "rollout" }),
  backup,
  ignoreOrder,
  ...WAIVERS,
};
export type ApplyOptions = OptionsOf<typeof OPTIONS>;

export const apply = operation({
  name: "apply",
  summary: "apply pending migrations, wave by wave",
  details: "Running the same command again carries on from where it stopped.",
  examples: [
    "flotilla apply --dir migrations -d sqlite:app.db --create",
    "flotilla apply --rehearse",
    "flotilla apply --waves 1,10%,100% --max-failures 2%",
  ],
  options: OPTIONS,
  settings: { ...SCRATCH_SETTINGS, ...FLEET_SETTINGS, ...ROLLOUT_SETTINGS, ...GATE_SETTINGS },
  permission: "apply",
  perform,
});

async function perform(run: Run, options: ApplyOptions): Promise<Report> {
  const { through, create, dryRun, rehearse, confirm } = options;
  if (dryRun && rehearse)
    throw fault("invalid_usage", "--dry-run runs nothing and --rehearse runs everything. Choose one.");
  if (confirm && !run.confirm) throw fault("invalid_usage", "--confirm needs a terminal to ask at.");
  const prepared = await prepare(run, {
    plannerFor: (project) =>
      applyPlanner(
        project,
        options,
        through === undefined ? undefined : project.catalog.countThrough(through, "--through"),
      ),
    check: (fleet) => checkFleet(run, fleet, options),
    mode: modeOf(options),
    create,
  });
  const { context, targetRuns, migrations } = prepared;
  const warnings = [...prepared.warnings, ...(options.checkDrift ? await blockDrifted(context, targetRuns) : [])];
  const checked = { context, targetRuns, warnings };

  if (dryRun) {
    showPlans(run, targetRuns);
    const targets = targetRuns.map(({ report }) => report);
    return toReport("apply", run, targets, { mode: "dry-run", migrations, warnings });
  }
  if (rehearse) return execute("apply", checked, { mode: "rehearsal", migrations });
  const backups = new Backups(run, options.backup);
  await backups.check(targetRuns.filter(isDue).map(({ target }) => target));
  return execute("apply", checked, { migrations, inWaves: { backups, confirm }, reportOn: asApplied });
}

function modeOf({ rehearse, atomic }: ApplyOptions): RolloutContext["mode"] {
  if (rehearse) return "rehearse";
  return atomic ? "atomic" : "commit";
}

async function checkFleet(
  run: Run,
  { all, targets }: Fleet,
  { rehearse, atomic, create }: ApplyOptions,
): Promise<void> {
  checkWaves(all, run.config.rollout.waves);
  for (const agent of agentsOf(targets)) {
    // An agent that cannot start fails its own targets later, and no others.
    const can = (capability: Capability): Promise<boolean> =>
      run.agents
        .of(agent)
        .can(capability)
        .catch(() => true);
    if (create && !(await can("create"))) throw fault("invalid_usage", `The ${agent} agent cannot create targets.`);
    if (run.config.rollout.check && !(await can("query"))) {
      throw fault("invalid_config", `The ${agent} agent cannot run the query that \`check\` gives.`);
    }
    if (!(rehearse || atomic) || (await can("transactional-ddl"))) continue;
    throw fault(
      "invalid_usage",
      `${agent} cannot roll a migration back, so ${rehearse ? "--rehearse" : "--atomic"} is not possible there.`,
    );
  }
}

function showPlans(run: Run, targetRuns: readonly TargetRun[]): void {
  for (const [index, wave] of dealWaves(targetRuns, run.config.rollout.waves).entries()) {
    for (const targetRun of wave) {
      const planned = isDue(targetRun) ? targetRun.plan.steps.map(({ migration }) => migration.id) : [];
      targetRun.report = { ...targetRun.report, planned, goal: targetRun.plan?.goal, wave: index + 1 };
    }
  }
}

/** After a run, a target that is at its goal is not "pending", even if `through` left migrations for later. */
function asApplied({ report }: TargetRun): TargetReport {
  if (report.status !== "pending" && report.status !== "current") return report;
  return { ...report, status: report.recorded ? "applied" : "current" };
}
