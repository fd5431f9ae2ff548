import { fault } from "../../protocol/errors.ts";
import { engineFor, enginesOf } from "../config/engines.ts";
import { readStdin } from "../files/stdin.ts";
import { type Fleet, findFleet } from "../fleet/fleet.ts";
import type { Discovery } from "../fleet/sources.ts";
import { locate } from "../fleet/target.ts";
import { knownMigrations } from "../migrations/known.ts";
import type { Project } from "../plan/compare.ts";
import { memoized, type Planner } from "../plan/plan.ts";
import type { RolloutContext } from "../rollout/context.ts";
import { type Preflight, preflight } from "../rollout/preflight.ts";
import type { Run } from "../run/run.ts";
import { readCatalog } from "../tools/detect.ts";
import { OtherTools } from "../tools/other-tools.ts";

const DISCOVERY_TIMEOUT_MS = 120_000;

export interface Intent extends Partial<Pick<RolloutContext, "mode" | "create" | "adopting">> {
  plannerFor(project: Project): Planner;
  /** Looks the fleet over before any target is read. */
  check?(fleet: Fleet): void | Promise<void>;
  readonly audit?: boolean;
  /** Read other tools' tables whatever the history, as the plan may remove entries that they list. */
  readonly withdraws?: boolean;
}

export interface Prepared extends Preflight {
  readonly context: RolloutContext;
}

/** The first half of every operation on histories: files, targets, histories, plans. It changes nothing. */
export async function prepare(
  run: Run,
  { plannerFor, check, audit, withdraws, mode = "commit", create = false, adopting }: Intent,
): Promise<Prepared> {
  const catalog = readCatalog(run.config);
  const project = { catalog, otherTools: new OtherTools(catalog, { ...run.config.adopt, always: withdraws }) };
  const context = { ...project, run, planner: memoized(plannerFor(project)), mode, create, adopting };
  const fleet = await discover(run);
  await check?.(fleet);
  const found = await preflight(context, fleet.targets, {
    audit,
    foreign: project.otherTools.tables,
    migrations: knownMigrations(catalog),
  });
  return { ...found, context, warnings: [...fleet.warnings, ...catalog.warnings, ...found.warnings] };
}

export async function discover(run: Run): Promise<Fleet> {
  const { config, agents, signal } = run;
  const options = { signal, timeoutMs: DISCOVERY_TIMEOUT_MS };
  const discovery: Discovery = {
    stdin: () =>
      readStdin(signal, () =>
        run.emit({ type: "waiting", target: "stdin", message: "waiting for the list of targets" }),
      ),
    async list(url, kind, named) {
      const { name } = engineFor(url, enginesOf(config));
      const agent = agents.of(named ?? name);
      if (!(await agent.can(kind))) throw fault("invalid_target", `${named ?? name} has no ${kind} to look through.`);
      return (await agent.ask({ type: "List", url, kind, settings: agents.settingsFor(name) }, options)).names;
    },
    async query(url, sql, base) {
      const engine = engineFor(url, enginesOf(config));
      const { address } = locate({ url, base }, engine, config);
      return agents
        .of(engine.name)
        .ask({ type: "Query", target: address, sql, settings: agents.settingsFor(engine.name) }, options);
    },
  };
  const fleet = await findFleet(config, discovery);
  return run.narrow ? { ...fleet, targets: fleet.targets.filter(run.narrow(fleet.targets)) } : fleet;
}
