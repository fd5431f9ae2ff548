import { resolve } from "node:path";
import { SEEDS_TABLE } from "../../protocol/tables.ts";
import { Predecessors } from "../adoption/predecessors.ts";
import { readSeeds } from "../migrations/seeds.ts";
import { applyPlanner } from "../plan/apply.ts";
import { compare, type Project, standstill } from "../plan/compare.ts";
import { memoized, type Planner } from "../plan/plan.ts";
import type { Mission } from "../rollout/converge.ts";
import type { TargetReport } from "../rollout/outcome.ts";
import { preflight } from "../rollout/preflight.ts";
import { sweep } from "../rollout/rollout.ts";
import { type Run, withConfig } from "../rollout/run.ts";
import { requirePermission } from "./permissions.ts";
import { prepare } from "./prepare.ts";
import { type Report, toReport } from "./report.ts";
import { logged } from "./run-log.ts";

export interface SeedOptions {
  /** The folder. By default `seeds`, beside the config file. */
  readonly seeds?: string;
}

const BEHIND = {
  code: "not_current",
  message: "It has pending migrations, so it was not seeded.",
  hint: "Apply them first.",
} as const;

/** Runs the seeds folder on every target that is up to date. */
export async function seed(run: Run, options: SeedOptions = {}): Promise<Report> {
  requirePermission(run, "seed");
  const seeding = seedMission(run, options, (project) => applyPlanner(project));
  const migrated = await prepare(run, { plannerFor: (project) => (history) => standstill(compare(project, history)) });
  const ready = migrated.standings.filter(({ report }) => report.status === "current").map(({ target }) => target);

  return logged(seeding.run, "seed", async (run) => {
    const mission = { ...seeding, run };
    const { standings, warnings } = await preflight(mission, ready);
    const halted = await sweep(mission, standings);
    const seeded = new Map(standings.map(({ target, report }) => [target, report]));
    const targets = migrated.standings.map(({ target, report }): TargetReport => {
      if (report.status === "pending") return { ...report, status: "failed", error: BEHIND };
      return { ...(seeded.get(target) ?? report), version: report.version };
    });
    return toReport("seed", run, targets, {
      warnings: [...migrated.warnings, ...mission.catalog.warnings, ...warnings],
      halted,
    });
  });
}

/** A mission whose migrations are the seeds, and whose history is theirs. */
export function seedMission(run: Run, { seeds }: SeedOptions, plannerFor: (project: Project) => Planner): Mission {
  const { config } = run;
  const catalog = readSeeds(config, seeds ? resolve(config.cwd, seeds) : resolve(config.root, "seeds"));
  const project = { catalog, predecessors: new Predecessors(catalog) };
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
