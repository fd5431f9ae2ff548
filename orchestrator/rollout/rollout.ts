import { NO_HISTORY } from "../plan/plan.ts";
import type { Backups } from "./backups.ts";
import { failureOn } from "./batches.ts";
import { converge, type Mission } from "./converge.ts";
import { passGates } from "./gates.ts";
import { isTrouble, reportOf, type TargetReport } from "./outcome.ts";
import { type Due, isDue, type Standing } from "./preflight.ts";
import type { Halt, Run } from "./run.ts";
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
  mission: Mission,
  standings: readonly Standing[],
  options: RolloutOptions,
): Promise<Halt | undefined> {
  const { run } = mission;
  const { waves: sizes, maxFailures } = run.config.rollout;
  const waves = dealWaves(standings, sizes);
  const allowed =
    "count" in maxFailures ? maxFailures.count : Math.floor((maxFailures.percent * standings.length) / 100);
  const waiting = new Set<Standing>(standings.filter(isDue));
  let failures = standings.filter(({ report }) => isTrouble(report)).length;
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
    const due = waves[index]?.filter((standing) => waiting.has(standing)).length ?? 0;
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
    await runWave(mission, { members: wave.filter(isDue), number: index + 1, of: waves.length }, options.backups, {
      stopped: () => failures > allowed,
      finished: (standing) => {
        waiting.delete(standing);
        failures += Number(isTrouble(standing.report));
      },
    });
    if (waiting.size > 0) halt = overBudget("budget", "failed");
  }
  for (const standing of waiting) standing.report = { ...standing.report, status: "skipped" };
  return stopped(run, halt);
}

/** Works on every target that is due, with no waves and no budget. */
export async function sweep(mission: Mission, standings: readonly Standing[]): Promise<Halt | undefined> {
  const waiting = new Set(standings.filter(isDue));
  announce(mission.run, [standings]);
  await runWave(mission, { members: [...waiting], number: 1, of: 1 }, undefined, {
    stopped: () => false,
    finished: (standing) => waiting.delete(standing),
  });
  for (const standing of waiting) standing.report = { ...standing.report, status: "skipped" };
  return stopped(mission.run, undefined);
}

function announce(run: Run, waves: readonly (readonly Standing[])[]): void {
  const targets = waves.flatMap((wave, index) =>
    wave.map((standing) => {
      standing.report = { ...standing.report, wave: index + 1 };
      const { name, status, version, error, problems } = standing.report;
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
  mission: Mission,
  { members, number: wave, of: waves }: Wave,
  backups: Backups | undefined,
  tally: { stopped(): boolean; finished(standing: Due): void },
): Promise<void> {
  if (members.length === 0) return;
  const { run } = mission;
  const started = performance.now();
  const counts = { done: 0, failed: 0 };
  run.emit({ type: "wave_started", wave, waves, targets: members.length });
  await schedule(members, run.config.rollout, {
    serverOf: ({ target }) => target.server,
    stopped: () => run.signal.aborted || tally.stopped(),
    work: async (standing) => {
      const target = standing.target.name;
      run.emit({ type: "target_started", target });
      standing.report = { ...(await visit(mission, standing, backups)), wave };
      if (standing.report.status !== "skipped") counts[isTrouble(standing.report) ? "failed" : "done"] += 1;
      tally.finished(standing);
      run.emit({ type: "target_finished", target, report: standing.report });
    },
  });
  run.emit({ type: "wave_finished", wave, ...counts, durationMs: Math.round(performance.now() - started) });
}

async function visit(
  mission: Mission,
  { target, history, plan, report }: Due,
  backups: Backups | undefined,
): Promise<TargetReport> {
  if (history === NO_HISTORY && mission.mode === "rehearse") {
    const unrehearsed = { migration: plan.steps[0]?.migration.id ?? "", reason: "The target does not exist yet." };
    return { ...report, rehearsal: { steps: [], unrehearsed } };
  }
  let backup: string | undefined;
  try {
    if (history !== NO_HISTORY) backup = await backups?.take(target);
  } catch (error) {
    return reportOf(target, plan, failureOn(mission.run, target, error));
  }
  return { ...(await converge(mission, target, history)), backup };
}
