import type { CommandType, Request, ResultOf } from "../../protocol/commands.ts";
import { cancelled, FlotillaError, failureOf } from "../../protocol/errors.ts";
import type { Target as Address, Failure, Settings } from "../../protocol/model.ts";
import { redact, redactFailure, secretsInRequest } from "../../protocol/secrets.ts";
import type { Target } from "../fleet/target.ts";
import { pause, type Run } from "../run/run.ts";
import { AgentLost } from "../supervisor/agent-process.ts";
import type { RequestOptions } from "../supervisor/supervisor.ts";
import { backoffMs } from "./recovery.ts";
import { schedule } from "./schedule.ts";

/** A command that only reads, and that an agent answers for many targets at once. */
export interface BatchRead<Type extends CommandType, Answer> {
  request(targets: Address[], settings: Settings): Request<Type>;
  /** The answer for the target at an index, or undefined if the agent left it out. */
  answer(result: ResultOf<Type>, index: number): Answer | Failure | undefined;
}

export interface ReadMode {
  readonly alone?: boolean;
  /** A shorter wait for a locked target than the run's own. */
  readonly lockWaitMs?: number;
}

type Batch = [Target, ...Target[]];

const FILES_PER_BATCH = 64;
const SCHEMAS_PER_BATCH = 250;
/** A read that has waited for no lock and still takes this long is not going to end. */
const READ_TIMEOUT_MS = 60_000;
const LEFT_OUT: Failure = { code: "internal", message: "The agent left this target out of its answer." };

export function isFailure<Answer extends object>(answer: Answer | Failure): answer is Failure {
  return "code" in answer;
}

/** Asks about every target, in batches, under the caps on connections. */
export async function askAll<Type extends CommandType, Answer extends object>(
  run: Run,
  targets: readonly Target[],
  read: BatchRead<Type, Answer>,
): Promise<Map<Target, Answer | Failure>> {
  const answers = new Map<Target, Answer | Failure>();
  await schedule(batchesOf(targets, run.config.rollout.concurrency), run.config.rollout, {
    serverOf: ([first]) => first.server,
    work: async (batch) => {
      const found = await askBatch(run, batch, read);
      for (const [index, target] of batch.entries()) answers.set(target, found[index] ?? LEFT_OUT);
      run.emit({ type: "reviewed", done: answers.size, total: targets.length });
    },
  });
  return answers;
}

/** Sends a command about one target, with its engine's settings and a read's deadline. What it throws has no secrets. */
export async function askAbout<Type extends CommandType>(
  run: Run,
  target: Target,
  request: Request<Type>,
  options?: RequestOptions,
): Promise<ResultOf<Type>> {
  const settings = run.agents.settingsFor(target.engine);
  try {
    return await run.agents
      .of(target.agent)
      .ask<Type>({ ...request, settings }, { ...readOptions(run, target), ...options });
  } catch (error) {
    throw new FlotillaError(failureOn(run, target, error));
  }
}

/** If asking keeps killing the agent, the target is to blame. */
export async function askOne<Type extends CommandType, Answer extends object>(
  run: Run,
  target: Target,
  read: BatchRead<Type, Answer>,
  { alone, lockWaitMs }: ReadMode = {},
): Promise<Answer | Failure> {
  try {
    const result = await run.agents
      .of(target.agent)
      .ask(requestFor(run, [target], read, lockWaitMs), { ...readOptions(run, target), alone });
    return masked(run, target, read.answer(result, 0));
  } catch (error) {
    return failureOn(run, target, error);
  }
}

/** When a batch fails as a whole, one of its targets may be the cause, so each is asked by itself. */
async function askBatch<Type extends CommandType, Answer extends object>(
  run: Run,
  batch: Batch,
  read: BatchRead<Type, Answer>,
): Promise<(Answer | Failure)[]> {
  const [first] = batch;
  if (run.signal.aborted) return batch.map(() => cancelled().failure);
  let result: ResultOf<Type> | undefined;
  let alone = false;
  try {
    // No waiting for locks here: a locked target would hold up the rest of its batch.
    if (batch.length > 1)
      result = await run.agents.of(first.agent).request(requestFor(run, batch, read, 0), readOptions(run, first));
  } catch (error) {
    alone = error instanceof AgentLost && !error.deliberate;
  }
  const answers: (Answer | Failure)[] = [];
  for (const [index, target] of batch.entries()) {
    const answer = result && masked(run, target, read.answer(result, index));
    const locked = answer && isFailure(answer) && (answer.code === "locked" || answer.code === "lock_timeout");
    const again = (): Promise<Answer | Failure> => askOne(run, target, read, { alone });
    answers.push(await reconnecting(run, answer && !locked ? answer : await again(), again));
  }
  return answers;
}

/** A read whose connection was lost is repeated, as often as a migration would be. */
export async function reconnecting<Answer extends object>(
  run: Run,
  first: Answer | Failure,
  again: () => Promise<Answer | Failure>,
): Promise<Answer | Failure> {
  let answer = first;
  for (let retries = 0; retries < run.config.rollout.retries; retries += 1) {
    if (!isFailure(answer) || answer.code !== "connection_lost" || run.signal.aborted) break;
    // A whole batch may have lost one connection, so the first retry comes at once.
    if (retries > 0) await pause(run, backoffMs(retries));
    answer = await again();
  }
  return answer;
}

function requestFor<Type extends CommandType>(
  run: Run,
  targets: Batch,
  read: BatchRead<Type, unknown>,
  lockWaitMs = Infinity,
): Request<Type> {
  const settings = run.agents.settingsFor(targets[0].engine);
  return read.request(
    targets.map(({ address }) => address),
    { ...settings, lockWaitMs: Math.min(settings.lockWaitMs, lockWaitMs) },
  );
}

function masked<Answer extends object>(
  run: Run,
  target: Target,
  answer: Answer | Failure = LEFT_OUT,
): Answer | Failure {
  return isFailure(answer) ? redactFailure(answer, secretsOf(run, target)) : answer;
}

/** A batch shares one thread or one connection, so it holds files, or schemas of one database. */
function batchesOf(targets: readonly Target[], concurrency: number): Batch[] {
  const batches: Batch[] = [];
  const open = new Map<string, Batch>();
  const files = Math.min(FILES_PER_BATCH, Math.ceil(targets.length / concurrency));
  for (const target of targets) {
    const key = `${target.agent} ${target.engine} ${target.database === undefined ? target.server : target.address.url}`;
    const batch = open.get(key);
    if (batch && batch.length < (target.database === undefined ? files : SCHEMAS_PER_BATCH)) {
      batch.push(target);
    } else {
      const fresh: Batch = [target];
      batches.push(fresh);
      open.set(key, fresh);
    }
  }
  return batches;
}

/** The passwords that could come back in what a target's server or driver says. */
export function secretsOf(run: Run, { address, engine }: Target): string[] {
  return secretsInRequest({ target: address, settings: run.agents.settingsFor(engine) });
}

export function failureOn(run: Run, target: Target, error: unknown): Failure {
  return redactFailure(failureOf(error), secretsOf(run, target));
}

/** How to send a command that only reads. */
function readOptions(run: Run, target: Target): RequestOptions {
  const { timeoutMs, lockWaitMs } = run.config.rollout;
  return {
    signal: run.signal,
    timeoutMs: timeoutMs ?? lockWaitMs + READ_TIMEOUT_MS,
    renewable: timeoutMs === undefined,
    onProgress: (progress) => {
      if (progress.kind !== "waiting") return;
      run.emit({ type: "waiting", target: target.name, message: redact(progress.message, secretsOf(run, target)) });
    },
  };
}
