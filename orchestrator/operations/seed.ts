import { resolve } from "node:path";
import { SEEDS_TABLE } from "../../protocol/tables.ts";
import { optional } from "../config/options.ts";
import { FLEET_SETTINGS } from "../config/overrides.ts";
import { readSeeds } from "../migrations/seeds.ts";
import { applyPlanner } from "../plan/apply.ts";
import { compare, emptyPlan, type Project } from "../plan/compare.ts";
import { memoized, type Planner } from "../plan/plan.ts";
import type { RolloutContext } from "../rollout/context.ts";
import { preflight } from "../rollout/preflight.ts";
import { rollOutAtOnce } from "../rollout/rollout.ts";
import { type Report, toReport } from "../run/report.ts";
import { type Run, withConfig } from "../run/run.ts";
import { logged } from "../run/run-log.ts";
import type { TargetReport } from "../run/target-report.ts";
import { OtherTools } from "../tools/other-tools.ts";
import { text } from "./common-options.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { prepare } from "./prepare.ts";

const OPTIONS = {
  seeds: optional(text, { value: "folder", about: "the folder (default: seeds)" }),
};
export type SeedOptions = OptionsOf<typeof OPTIONS>;

const BEHIND = {
  code: "not_current",
  message: "It has pending migrations, so it was not seeded.",
  hint: "Apply them first.",
} as const;

export const seed = operation({
  name: "seed",
  summary: "run the seeds folder on targets that are up to date",
  examples: ["flotilla seed --only demo"],
  options: OPTIONS,
  settings: FLEET_SETTINGS,
  permission: "seed",
  perform,
});

async function perform(run: Run, options: SeedOptions): Promise<Report> {
  const seeding = seedContext(run, options, (project) => applyPlanner(project));
  const migrated = await prepare(run, { plannerFor: (project) => (history) => emptyPlan(compare(project, history)) });
  const ready = migrated.targetRuns.filter(({ report }) => report.status === "current").map(({ target }) => target);

  return logged(seeding.run, { command: "seed" }, async (run) => {
    const context = { ...seeding, run };
    const { targetRuns, warnings } = await preflight(context, ready);
    const halted = await rollOutAtOnce(context, targetRuns);
    const seeded = new Map(targetRuns.map(({ target, report }) => [target, report]));
    const targets = migrated.targetRuns.map(({ target, report }): TargetReport => {
      if (report.status === "pending") return { ...report, status: "failed", error: BEHIND };
      return { ...(seeded.get(target) ?? report), version: report.version };
    });
    return toReport("seed", run, targets, {
      warnings: [...migrated.warnings, ...context.catalog.warnings, ...warnings],
      halted,
    });
  });
}

/** A context whose migrations are the seeds, and whose history is theirs. */
export function seedContext(
  run: Run,
  { seeds }: SeedOptions,
  plannerFor: (project: Project) => Planner,
): RolloutContext {
  const { config } = run;
  const catalog = readSeeds(config, seeds ? resolve(config.cwd, seeds) : resolve(config.root, "seeds"));
  const project = { catalog, otherTools: new OtherTools(catalog) };
  const plan = plannerFor(project);
  // The application's tables are expected here, another tool's history is not about seeds, and a removed seed is no loss.
  const planner = memoized((history, engine) =>
    plan(
      { ...history, kind: "tracked", foreign: undefined, entries: history.entries.filter(({ id }) => catalog.get(id)) },
      engine,
    ),
  );
  const inSeeds = withConfig(run, { ...config, migrations: { ...config.migrations, table: SEEDS_TABLE } });
  return { ...project, run: inSeeds, planner, mode: "commit", create: false };
}
