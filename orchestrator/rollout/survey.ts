import type { Request, ResultOf } from "../../protocol/commands.ts";
import { cancelled, FlotillaError, failureOf } from "../../protocol/errors.ts";
import type { Failure, ForeignTable, History } from "../../protocol/model.ts";
import { redact, redactFailure, secretsInRequest } from "../../protocol/secrets.ts";
import type { Target } from "../fleet/target.ts";
import { keyOf } from "../plan/plan.ts";
import { AgentLost } from "../supervisor/agent-process.ts";
import type { RequestOptions } from "../supervisor/supervisor.ts";
import type { Run } from "./run.ts";
import { schedule } from "./schedule.ts";

export type Reading = History | Failure;

export interface SurveyOptions {
  readonly audit?: boolean;
  readonly alone?: boolean;
  readonly foreign?: readonly ForeignTable[];
  /** A shorter wait for a locked target than the run's own. */
  readonly lockWaitMs?: number;
}

const FILES_PER_BATCH = 64;
const SCHEMAS_PER_BATCH = 250;
/** A read that has waited for no lock and still takes this long is not going to end. */
const READ_TIMEOUT_MS = 60_000;

export function isHistory(reading: Reading): reading is History {
  return "digest" in reading;
}

/** The passwords that could come back in what a target's server or driver says. */
export function secretsOf(run: Run, { address, engine }: Target): string[] {
  return secretsInRequest({ target: address, settings: run.agents.settingsFor(engine) });
}

export function failureOn(run: Run, target: Target, error: unknown): Failure {
  return redactFailure(failureOf(error), secretsOf(run, target));
}

/** How to send a command that only reads. */
export function readOptions(run: Run, target: Target): RequestOptions {
  const { timeoutMs, lockWaitMs } = run.config.rollout;
  return {
    signal: run.signal,
    timeoutMs: timeoutMs ?? lockWaitMs + READ_TIMEOUT_MS,
    onProgress: (progress) => {
      if (progress.kind !== "waiting") return;
      run.emit({ type: "waiting", target: target.name, message: redact(progress.message, secretsOf(run, target)) });
    },
  };
}

/** Reads every target's history, in batches, under the caps on connections. Equal histories are one object. */
export async function survey(
  run: Run,
  targets: readonly Target[],
  options: SurveyOptions = {},
): Promise<Map<Target, Reading>> {
  const readings = new Map<Target, Reading>();
  const distinct = new Map<string, History>();
  const keep = (target: Target, reading: Reading): void => {
    if (options.audit || !isHistory(reading)) return void readings.set(target, reading);
    const key = keyOf(reading);
    if (!distinct.has(key)) distinct.set(key, reading);
    readings.set(target, distinct.get(key) ?? reading);
  };
  await schedule(batchesOf(targets, run.config.rollout.concurrency), run.config.rollout, {
    serverOf: ([first]) => first.server,
    work: async (batch) => {
      const found = await readBatch(run, batch, options);
      for (const [index, target] of batch.entries()) keep(target, found[index] as Reading);
      run.emit({ type: "reviewed", done: readings.size, total: targets.length });
    },
  });
  return readings;
}

/** Reads one target's history. If that keeps killing the agent, the target is to blame. */
export async function readOne(run: Run, target: Target, options: SurveyOptions): Promise<Reading> {
  try {
    const asked = run.agents
      .of(target.engine)
      .ask(requestFor(run, [target], options), { ...readOptions(run, target), alone: options.alone });
    return readingsIn(run, [target], await asked)[0] as Reading;
  } catch (error) {
    return failureOn(run, target, error);
  }
}

type Batch = [Target, ...Target[]];

/** A batch shares one thread or one connection, so it holds files, or schemas of one database. */
function batchesOf(targets: readonly Target[], concurrency: number): Batch[] {
  const batches: Batch[] = [];
  const open = new Map<string, Batch>();
  const files = Math.min(FILES_PER_BATCH, Math.ceil(targets.length / concurrency));
  for (const target of targets) {
    const key = target.server === undefined ? target.engine : target.address.url;
    const batch = open.get(key);
    if (batch && batch.length < (target.server === undefined ? files : SCHEMAS_PER_BATCH)) {
      batch.push(target);
    } else {
      const fresh: Batch = [target];
      batches.push(fresh);
      open.set(key, fresh);
    }
  }
  return batches;
}

/** When a batch fails as a whole, one of its targets may be the cause, so each is read by itself. */
async function readBatch(run: Run, batch: Batch, options: SurveyOptions): Promise<Reading[]> {
  const [first] = batch;
  if (run.signal.aborted) return batch.map(() => cancelled().failure);
  if (batch.length === 1) return [await readOne(run, first, options)];
  try {
    // No waiting for locks here: a locked target would hold up the rest of its batch.
    const request = requestFor(run, batch, { ...options, lockWaitMs: 0 });
    const readings = readingsIn(
      run,
      batch,
      await run.agents.of(first.engine).request(request, readOptions(run, first)),
    );
    for (const [index, reading] of readings.entries()) {
      const locked = !isHistory(reading) && (reading.code === "locked" || reading.code === "lock_timeout");
      if (locked) readings[index] = await readOne(run, batch[index] as Target, options);
    }
    return readings;
  } catch (error) {
    const readings: Reading[] = [];
    const alone = error instanceof AgentLost && !error.deliberate;
    for (const target of batch) readings.push(await readOne(run, target, { ...options, alone }));
    return readings;
  }
}

function requestFor(run: Run, targets: Batch, { audit, lockWaitMs, foreign = [] }: SurveyOptions): Request<"Review"> {
  const settings = run.agents.settingsFor(targets[0].engine);
  return {
    type: "Review",
    targets: targets.map(({ address }) => address),
    audit,
    foreign: [...foreign],
    settings: { ...settings, lockWaitMs: Math.min(settings.lockWaitMs, lockWaitMs ?? Infinity) },
  };
}

function readingsIn(run: Run, targets: readonly Target[], result: ResultOf<"Review">): Reading[] {
  return targets.map((target, index) => {
    const answer = result.targets[index];
    if (answer && "error" in answer) return failureOn(run, target, new FlotillaError(answer.error));
    return (
      (answer && result.histories[answer.history]) ?? {
        code: "internal",
        message: "The agent left this target out of its review.",
      }
    );
  });
}
