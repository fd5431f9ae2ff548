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
  const overBudget = (reason: Halt["reason"], what: string): Halt | undefined =>
    failures > allowed
      ? {
          reason,
          message: `${failures} ${failures === 1 ? "target" : "targets"} ${what}, and the failure budget is ${allowed}.`,
        }
      : undefined;

  const mayOpen = async (index: number): Promise<Halt | undefined> => {
    const earlier = waves.slice(0, index);
    if (!earlier.some((wave) => wave.some(({ report }) => !isTrouble(report)))) {
      return { reason: "gate", message: `No target has reached the goal version, so wave ${index + 1} stays closed.` };
    }
    const halt = await passGates(run, index, earlier.at(-1) ?? []);
    const due = waves[index]?.filter((targetRun) => waiting.has(targetRun)).length ?? 0;
    if (halt || !options.confirm || due === 0 || run.signal.aborted) return halt;
    const agreed = await run.confirm?.(
      `Go on with wave ${index + 1} of ${waves.length} (${due} ${due === 1 ? "target" : "targets"})?`,
    );
    return agreed ? undefined : { reason: "declined", message: `Wave ${index + 1} was not confirmed.` };
  };

  announce(run, waves);
  let halt = waiting.size > 0 ? overBudget("preflight", "cannot be migrated") : undefined;
  for (const [index, wave] of waves.entries()) {
    if (waiting.size === 0 || halt || run.signal.aborted) break;
    halt = index > 0 ? await mayOpen(index) : undefined;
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
  for (const targetRun of waiting) targetRun.report = { ...targetRun.report, status: "skipped" };
  return stopped(run, halt);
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
  for (const targetRun of waiting) targetRun.report = { ...targetRun.report, status: "skipped" };
  return stopped(context.run, undefined);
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

function stopped(run: Run, cause: Halt | undefined): Halt | undefined {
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
      targetRun.report = { ...(await visit(context, targetRun, backups)), wave };
      if (targetRun.report.status !== "skipped") counts[isTrouble(targetRun.report) ? "failed" : "done"] += 1;
      tally.finished(targetRun);
      run.emit({ type: "target_finished", target, report: targetRun.report });
    },
  });
  run.emit({ type: "wave_finished", wave, ...counts, durationMs: Math.round(performance.now() - started) });
}

async function visit(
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
