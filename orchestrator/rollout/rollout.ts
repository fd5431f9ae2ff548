import { NO_HISTORY } from "../plan/plan.ts";
import type { Halt, Run } from "../run/run.ts";
import { isTrouble, reportOf, type TargetReport } from "../run/target-report.ts";
import type { Backups } from "./backups.ts";
import { failureOn } from "./batches.ts";
import type { RolloutContext } from "./context.ts";
import { converge } from "./converge.ts";
import { passGates } from "./gates.ts";
import { type Due, isDue, type TargetRun } from "./preflight.ts";
import { schedule } from "./schedule.ts";
import { dealWaves } from "./waves.ts";

export interface RolloutOptions {
  readonly backups?: Backups;
  /** Ask before each wave but the first. */
  readonly confirm?: boolean;
}

const INTERRUPTED: Halt = { reason: "interrupted", message: "The run was interrupted." };

/** Takes the targets through their waves, under the failure budget. Says why it stopped early, if it did. */
export async function rollOut(
  context: RolloutContext,
  targetRuns: readonly TargetRun[],
  options: RolloutOptions,
): Promise<Halt | undefined> {
  const { run } = context;
  const { waves: sizes, maxFailures } = run.config.rollout;
  const waves = dealWaves(targetRuns, sizes);
  const allowed =
    "count" in maxFailures ? maxFailures.count : Math.floor((maxFailures.percent * targetRuns.length) / 100);
  const waiting = new Set<TargetRun>(targetRuns.filter(isDue));
  let failures = targetRuns.filter(({ report }) => isTrouble(report)).length;
  const overBudget = (reason: Halt["reason"], what: string): Halt | undefined => {
    if (failures <= allowed) return undefined;
    return { reason, message: `${countTargets(failures)} ${what}, and the failure budget is ${allowed}.` };
  };

  announce(run, waves);
  let halt = waiting.size > 0 ? overBudget("preflight", "cannot be migrated") : undefined;
  for (const [index, wave] of waves.entries()) {
    if (waiting.size === 0 || halt || run.signal.aborted) break;
    halt = index > 0 ? await checkGates(run, waves, index, options) : undefined;
    if (halt) break;
    await runWave(context, { members: wave.filter(isDue), number: index + 1, of: waves.length }, options.backups, {
      stopped: () => failures > allowed,
      finished: (targetRun) => {
        waiting.delete(targetRun);
        failures += Number(isTrouble(targetRun.report));
      },
    });
    if (waiting.size > 0) halt = overBudget("budget", "failed");
  }
  return finish(run, waiting, halt);
}

/** Works on every target that is due, with no waves and no budget. */
export async function rollOutAtOnce(
  context: RolloutContext,
  targetRuns: readonly TargetRun[],
): Promise<Halt | undefined> {
  const waiting = new Set(targetRuns.filter(isDue));
  announce(context.run, [targetRuns]);
  await runWave(context, { members: [...waiting], number: 1, of: 1 }, undefined, {
    stopped: () => false,
    finished: (targetRun) => waiting.delete(targetRun),
  });
  return finish(context.run, waiting, undefined);
}

/** Says why the wave at `index`, which is not the first, must stay closed. */
async function checkGates(
  run: Run,
  waves: readonly (readonly TargetRun[])[],
  index: number,
  { confirm }: RolloutOptions,
): Promise<Halt | undefined> {
  const earlier = waves.slice(0, index);
  if (earlier.flat().every(({ report }) => isTrouble(report))) {
    return { reason: "gate", message: `No target has reached the goal version, so wave ${index + 1} stays closed.` };
  }
  const halt = await passGates(run, index, earlier.at(-1) ?? []);
  if (halt) return halt;
  const due = waves[index]?.filter(isDue).length ?? 0;
  const mustAsk = confirm && due > 0 && !run.signal.aborted;
  if (!mustAsk) return undefined;
  const agreed = await run.confirm?.(`Go on with wave ${index + 1} of ${waves.length} (${countTargets(due)})?`);
  return agreed ? undefined : { reason: "declined", message: `Wave ${index + 1} was not confirmed.` };
}

function countTargets(count: number): string {
  return `${count} ${count === 1 ? "target" : "targets"}`;
}

function announce(run: Run, waves: readonly (readonly TargetRun[])[]): void {
  const targets = waves.flatMap((wave, index) =>
    wave.map((targetRun) => {
      targetRun.report = { ...targetRun.report, wave: index + 1 };
      const { name, status, version, error, problems } = targetRun.report;
      return { name, status, version, wave: index + 1, ...(isTrouble({ status }) && { error, problems }) };
    }),
  );
  run.emit({ type: "planned", targets });
}

/** Marks the targets that never had their turn, and says why the run stopped early, if it did. */
function finish(run: Run, waiting: Iterable<TargetRun>, cause: Halt | undefined): Halt | undefined {
  for (const targetRun of waiting) targetRun.report = { ...targetRun.report, status: "skipped" };
  const halt = run.signal.aborted ? INTERRUPTED : cause;
  if (halt) run.emit({ type: "halted", ...halt });
  return halt;
}

interface Wave {
  readonly members: readonly Due[];
  readonly number: number;
  readonly of: number;
}

async function runWave(
  context: RolloutContext,
  { members, number: wave, of: waves }: Wave,
  backups: Backups | undefined,
  tally: { stopped(): boolean; finished(targetRun: Due): void },
): Promise<void> {
  if (members.length === 0) return;
  const { run } = context;
  const started = performance.now();
  const counts = { done: 0, failed: 0 };
  run.emit({ type: "wave_started", wave, waves, targets: members.length });
  await schedule(members, run.config.rollout, {
    serverOf: ({ target }) => target.server,
    stopped: () => run.signal.aborted || tally.stopped(),
    work: async (targetRun) => {
      const target = targetRun.target.name;
      run.emit({ type: "target_started", target });
      targetRun.report = { ...(await migrateTarget(context, targetRun, backups)), wave };
      if (targetRun.report.status !== "skipped") counts[isTrouble(targetRun.report) ? "failed" : "done"] += 1;
      tally.finished(targetRun);
      run.emit({ type: "target_finished", target, report: targetRun.report });
    },
  });
  run.emit({ type: "wave_finished", wave, ...counts, durationMs: Math.round(performance.now() - started) });
}

async function migrateTarget(
  context: RolloutContext,
  { target, history, plan, report }: Due,
  backups: Backups | undefined,
): Promise<TargetReport> {
  if (history === NO_HISTORY && context.mode === "rehearse") {
    const unrehearsed = { migration: plan.steps[0]?.migration.id ?? "", reason: "The target does not exist yet." };
    return { ...report, rehearsal: { steps: [], unrehearsed } };
  }
  let backup: string | undefined;
  try {
    if (history !== NO_HISTORY) backup = await backups?.take(target);
  } catch (error) {
    return reportOf(target, plan, failureOn(context.run, target, error));
  }
  return { ...(await converge(context, target, history)), backup };
}
