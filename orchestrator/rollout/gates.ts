import { failureOf } from "../../protocol/errors.ts";
import type { Failure, Rows } from "../../protocol/model.ts";
import { formatDuration } from "../config/duration.ts";
import type { Target } from "../fleet/target.ts";
import { type Halt, pause, type Run } from "../run/run.ts";
import { isTrouble } from "../run/target-report.ts";
import { askAbout, isFailure, reconnecting } from "./batches.ts";
import { isHistory, readHistories } from "./histories.ts";
import { runHook } from "./hooks.ts";
import type { TargetRun } from "./preflight.ts";
import { schedule } from "./schedule.ts";

/**
 * What stands between a wave and the next. Each gate is judged from the databases as they are, so it holds on a rerun
 * as it did the first time.
 */
export async function passGates(run: Run, wave: number, members: readonly TargetRun[]): Promise<Halt | undefined> {
  const { bakeMs, check, checkCommand } = run.config.rollout;
  const arrived = members.filter(({ report }) => !isTrouble(report));
  const targets = arrived.map(({ target }) => target);
  const announce = (message: string): void => run.emit({ type: "gate", wave, message });

  const restMs = bakeMs && Math.min(bakeMs, bakeMs - (Date.now() - (await lastChange(run, arrived))));
  if (restMs > 0) {
    announce(`baking for ${formatDuration(restMs)}`);
    await pause(run, restMs);
  }
  if (check && !run.signal.aborted) {
    const objections = await runCheck(run, targets, check);
    const [first] = objections.values();
    if (first)
      return {
        reason: "gate",
        message: `The check after wave ${wave} failed: ${first}`,
        targets: [...objections.keys()].sort(),
      };
    announce("check passed");
  }
  if (checkCommand && !run.signal.aborted) {
    const variables = { FLOTILLA_WAVE: String(wave), FLOTILLA_WAVE_SIZE: String(targets.length) };
    const complaint = await runHook(run, checkCommand, {
      variables,
      stdin: targets.map(({ name }) => `${name}\n`).join(""),
      timeoutMs: run.config.rollout.timeoutMs,
      onWait: (time) => announce(`check_command has been running for ${time}`),
    });
    if (complaint) return { reason: "gate", message: `After wave ${wave}, check_command ${complaint}` };
    announce("check_command passed");
  }
  return undefined;
}

async function lastChange(run: Run, members: readonly TargetRun[]): Promise<number> {
  if (members.some(({ report }) => report.applied.length > 0)) return Date.now();
  let latest = 0;
  const targets = members.map(({ target }) => target);
  for (const reading of (await readHistories(run, targets, { audit: true })).values()) {
    if (!isHistory(reading)) return Date.now();
    for (const { audit } of reading.entries) latest = Math.max(latest, Date.parse(audit?.appliedAt ?? "") || 0);
  }
  return latest;
}

/** Why the check does not hold, by the name of each target where it does not. */
async function runCheck(run: Run, targets: readonly Target[], sql: string): Promise<Map<string, string>> {
  const objections = new Map<string, string>();
  await schedule(targets, run.config.rollout, {
    serverOf: ({ server }) => server,
    stopped: () => run.signal.aborted,
    work: async (target) => {
      const ask = (): Promise<Rows | Failure> =>
        askAbout(run, target, { type: "Query", target: target.address, sql }).catch(failureOf);
      const answer = await reconnecting(run, await ask(), ask);
      const objection = isFailure(answer) ? answer.message : objectionTo(answer);
      if (objection) objections.set(target.name, objection);
    },
  });
  return objections;
}

function objectionTo({ rows }: Rows): string | undefined {
  if (rows.length === 0) return "it returned no row.";
  const isTrue = ([value]: Rows["rows"][number]): boolean => /^(t|true)$/i.test(value ?? "") || Boolean(Number(value));
  return rows.every(isTrue) ? undefined : "it is not true.";
}
