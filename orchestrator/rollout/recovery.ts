import type { ErrorCode } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";

/** What a target's earlier attempts mean for its next one. */
export interface Attempts {
  /**
   * How far it is set apart, so that a failure has one thing to blame. `stepwise`: each migration has a commit of its
   * own. `alone`: besides that, no other target is on its agent.
   */
  readonly isolation: "none" | "stepwise" | "alone";
  readonly retries: number;
  readonly replans: number;
  /** How often its agent has died while it ran alone. */
  readonly crashes: number;
}

/** Why an attempt ended. With `agent-killed` we ended the agent ourselves, for a command that would not stop. */
export type Setback = Pick<Failure, "code" | "migration"> | "agent-died" | "agent-killed";

export interface Situation {
  readonly maxRetries: number;
  readonly maxReplans: number;
  /** The unfinished migrations, in order, if an engine was free to commit several of them at once. */
  readonly sharingCommit: readonly string[];
}

/** Every action but `give-up` goes on to read the history and plan again. `retry` first waits for `backoffMs`. */
export interface Decision {
  readonly action: "retry" | "replan" | "run-alone" | "stepwise" | "give-up";
  readonly attempts: Attempts;
}

export const NO_ATTEMPTS: Attempts = { isolation: "none", retries: 0, replans: 0, crashes: 0 };

/** Faults that leave nothing half done, and may well be gone a moment later. */
const TRANSIENT: ReadonlySet<ErrorCode> = new Set(["lock_timeout", "conflict", "connection_lost", "unreachable"]);
const FIRST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 8000;

export function afterFailure(setback: Setback, attempts: Attempts, situation: Situation): Decision {
  if (setback === "agent-killed") return { action: "replan", attempts };
  if (setback === "agent-died") return { action: "run-alone", attempts: { ...attempts, isolation: "alone" } };
  const replans = attempts.replans + 1;
  if (setback.code === "history_moved" && replans < situation.maxReplans) {
    return { action: "replan", attempts: { ...attempts, replans } };
  }
  if (attempts.isolation === "none" && spoiledSharedCommit(setback, situation.sharingCommit)) {
    return { action: "stepwise", attempts: { ...attempts, isolation: "stepwise" } };
  }
  return retryOrGiveUp(setback.code, attempts, situation.maxRetries);
}

/** This alone is the decision after a failure to read the history. */
export function retryOrGiveUp(code: ErrorCode, attempts: Attempts, maxRetries: number): Decision {
  if (!TRANSIENT.has(code) || attempts.retries >= maxRetries) return { action: "give-up", attempts };
  return { action: "retry", attempts: { ...attempts, retries: attempts.retries + 1 } };
}

/** A history that has `moved` shows progress, so the retries and crashes before it were another migration's. */
export function afterReread(
  attempts: Attempts,
  { moved, crashedAlone }: Record<"moved" | "crashedAlone", boolean>,
): Attempts {
  const retries = moved ? 0 : attempts.retries;
  if (!crashedAlone) return { ...attempts, retries };
  return { ...attempts, retries, crashes: moved ? 1 : attempts.crashes + 1 };
}

/** How long to wait before a retry, counted from 1, with jitter. */
export function backoffMs(retry: number): number {
  return Math.min(FIRST_BACKOFF_MS * 2 ** (retry - 1), LONGEST_BACKOFF_MS) * (0.5 + Math.random());
}

/** A full disk or a dead thread can spoil a commit that several migrations share, and say nothing of which is at fault. */
function spoiledSharedCommit(
  { code, migration }: Pick<Failure, "code" | "migration">,
  sharing: readonly string[],
): boolean {
  const canSpoil = code === "database_error" || code === "agent_crashed";
  return canSpoil && sharing.length > 1 && migration !== sharing[0];
}
