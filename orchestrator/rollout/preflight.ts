import { groupBy } from "../../protocol/collections.ts";
import { failureOf, fault, isInputCode, throwIfAny } from "../../protocol/errors.ts";
import type { Failure, History } from "../../protocol/model.ts";
import type { Target } from "../fleet/target.ts";
import { placeInFile } from "../migrations/excerpt.ts";
import { hasWork, NO_HISTORY, type Plan } from "../plan/plan.ts";
import { resumeProblems, resumesOf } from "../plan/resumes.ts";
import type { PlannedMigration } from "../run/report.ts";
import { isTrouble, reportOf, type TargetReport } from "../run/target-report.ts";
import { type RolloutContext, scriptsOf } from "./context.ts";
import { type HistoryOptions, historyToPlanOn, readHistories } from "./histories.ts";
import { precheck } from "./precheck.ts";

/** One target through a run. `report` is replaced as things happen to it. */
export interface TargetRun {
  readonly target: Target;
  /** Both are there if it could be read. */
  readonly history?: History;
  readonly plan?: Plan;
  report: TargetReport;
}

export interface Due extends TargetRun {
  readonly history: History;
  readonly plan: Plan;
}

export interface Preflight {
  readonly targetRuns: readonly TargetRun[];
  readonly migrations: readonly PlannedMigration[];
  readonly warnings: readonly string[];
}

export function isDue(targetRun: TargetRun): targetRun is Due {
  return targetRun.plan !== undefined && hasWork(targetRun.plan) && !isTrouble(targetRun.report);
}

/** Reads and plans every target, and has the agents scan every script that would run. It changes nothing. */
export async function preflight(
  context: RolloutContext,
  targets: readonly Target[],
  options?: HistoryOptions,
): Promise<Preflight> {
  const { run, planner, create } = context;
  const readings = await readHistories(run, targets, options);
  const targetRuns = targets.map((target): TargetRun => {
    const reading = readings.get(target) ?? NO_HISTORY;
    const history = historyToPlanOn(reading, create);
    if (!history) return { target, report: reportOf(target, undefined, reading as Failure) };
    const plan = planner(history, target.engine);
    return { target, history, plan, report: reportOf(target, plan) };
  });
  refuseBadInput(targetRuns.map(({ report }) => report));
  const scanned = await scanScripts(context, targetRuns);
  await blockUnresumable(context, targetRuns);
  await precheck(context, targetRuns.filter(isDue));
  return { targetRuns, ...scanned };
}

/** Blocks the targets on which a script stopped part-way and, as it is now, cannot carry on. */
async function blockUnresumable({ run, catalog }: RolloutContext, targetRuns: readonly TargetRun[]): Promise<void> {
  const ask = async ({ target, history, plan }: Due): Promise<Plan> => {
    const resumes = resumesOf(history, plan);
    if (resumes.length === 0) return plan;
    const { obstacles = [] } = await run.agents
      .of(target.agent)
      .ask(
        { type: "Load", scripts: [], resumes: resumes.map(({ script, checkpoint }) => ({ script, checkpoint })) },
        { scripts: scriptsOf(plan.steps, catalog), signal: run.signal },
      );
    return { ...plan, problems: resumeProblems(resumes, obstacles, catalog) };
  };
  // Targets that have one plan have one history.
  const checked = new Map<Plan, Plan | Failure>();
  for (const due of targetRuns.filter(isDue)) {
    const answer = checked.get(due.plan) ?? (await ask(due).catch((error) => failureOf(error)));
    checked.set(due.plan, answer);
    if ("code" in answer) due.report = reportOf(due.target, due.plan, answer);
    else if (answer.problems.length > 0) due.report = reportOf(due.target, answer);
  }
}

/** A URL or a setting that only an agent can find fault with is still the user's to mend before anything runs. */
export function refuseBadInput(reports: readonly { name: string; error?: Failure }[]): void {
  const distinct = new Map<string, Failure>();
  for (const { name, error } of reports) {
    if (!error || !isInputCode(error.code) || distinct.has(error.message)) continue;
    distinct.set(error.message, error.file ? error : { ...error, message: `${name}: ${error.message}` });
  }
  throwIfAny([...distinct.values()]);
}

async function scanScripts(
  { run, catalog, mode }: RolloutContext,
  targetRuns: readonly TargetRun[],
): Promise<Omit<Preflight, "targetRuns">> {
  const byAgent = groupBy(targetRuns.filter(isDue), ({ target }) => target.agent);
  const plansOf = (due: readonly Due[]): Plan[] => [...new Set(due.map(({ plan }) => plan))];

  const refused = new Map<string, Failure>();
  const scanned: { hash: string; statements: number; atomic: boolean }[] = [];
  const load = async ([agent, due]: [string, Due[]]): Promise<void> => {
    const scripts = plansOf(due).flatMap(({ steps }) => scriptsOf(steps, catalog));
    try {
      const code = scripts.find(({ options }) => options.module);
      // An agent that knows no better would take the module for SQL.
      if (code && !(await run.agents.of(agent).can("code"))) {
        const message = `The ${agent} agent cannot run code migrations.`;
        refused.set(code.hash, placeInFile({ code: "invalid_migration", message, script: code.hash }, catalog));
        return;
      }
      const result = await run.agents.of(agent).load(scripts, run.signal);
      scanned.push(...result.scripts);
      for (const failure of result.refused) refused.set(failure.script ?? "", placeInFile(failure, catalog));
    } catch (error) {
      for (const each of due) each.report = reportOf(each.target, each.plan, failureOf(error));
    }
  };
  await Promise.all([...byAgent].map(load));
  throwIfAny([...refused.values()]);

  const steps = [...byAgent.values()].flatMap(plansOf).flatMap((plan) => plan.steps);
  const hashes = new Map(steps.flatMap((step) => ("script" in step ? [[step.migration.id, step.script]] : [])));
  const split = new Set(scanned.filter(({ atomic }) => !atomic).map(({ hash }) => hash));
  const empty = new Set(scanned.filter(({ statements }) => statements === 0).map(({ hash }) => hash));
  const migrations = [...catalog.checkpoints, ...catalog.all].flatMap(({ id, name, up, down }) => {
    const script = [up, down].find((each) => each && each.hash === hashes.get(id));
    return script ? [{ id, name, file: script.file, atomic: !split.has(script.hash) }] : [];
  });
  const obstacle = mode === "atomic" && migrations.find(({ atomic }) => !atomic);
  if (obstacle) {
    throw fault("invalid_usage", "This migration does not run in one transaction, so it cannot be part of --atomic.", {
      file: obstacle.file,
      hint: catalog.get(obstacle.id)?.repeat
        ? "Apply the versioned migrations with --atomic and an earlier --through, and the rest without --atomic."
        : `Go up to it first, with --through ${obstacle.id} and without --atomic.`,
    });
  }
  const warnings = migrations
    .filter(({ id }) => empty.has(hashes.get(id) ?? ""))
    .map(({ file }) => `${file} has no statements.`);
  return { migrations, warnings };
}
