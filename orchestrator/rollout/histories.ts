import type { KnownMigration } from "../../protocol/commands.ts";
import { throwIfAny } from "../../protocol/errors.ts";
import type { Failure, ForeignTable, History, Identity } from "../../protocol/model.ts";
import { duplicatesAmong } from "../fleet/neighbours.ts";
import type { Target } from "../fleet/target.ts";
import { keyOf, NO_HISTORY } from "../plan/plan.ts";
import type { Run } from "../run/run.ts";
import { askAll, askOne, type BatchRead, isFailure, type ReadMode } from "./batches.ts";

export type Reading = History | Failure;

export interface HistoryOptions {
  readonly audit?: boolean;
  readonly foreign?: readonly ForeignTable[];
  readonly migrations?: KnownMigration[];
}

export function isHistory(reading: Reading): reading is History {
  return "digest" in reading;
}

/** With `create`, a target that does not exist yet is planned as one with no history. */
export function historyToPlanOn(reading: Reading, create: boolean): History | undefined {
  if (isHistory(reading)) return reading;
  return create && reading.code === "missing" ? NO_HISTORY : undefined;
}

interface Review {
  readonly history: History;
  readonly identity: Identity | undefined;
}

/**
 * Reads every target's history. Without `audit`, equal histories are one object. Throws `invalid_target` if the servers
 * say that two of the targets are one.
 */
export async function readHistories(
  run: Run,
  targets: readonly Target[],
  options: HistoryOptions = {},
): Promise<Map<Target, Reading>> {
  const reviews = await askAll(run, targets, historyRead(options));
  throwIfAny(duplicatesAmong(identitiesIn(reviews, targets)));
  return new Map([...reviews].map(([target, review]) => [target, readingOf(review)]));
}

export async function readHistory(run: Run, target: Target, options: HistoryOptions & ReadMode): Promise<Reading> {
  return readingOf(await askOne(run, target, historyRead(options), options));
}

/** What the servers say that the targets are. One that cannot be read, or whose agent does not say, is left out. */
export async function identify(run: Run, targets: readonly Target[]): Promise<Map<Target, Identity>> {
  return (await locateAll(run, targets)).identities;
}

/** As `identify`, with why each target that could not be read could not. */
export async function locateAll(
  run: Run,
  targets: readonly Target[],
): Promise<{ identities: Map<Target, Identity>; failures: Map<Target, Failure> }> {
  const reviews = await askAll(run, targets, historyRead({}));
  const failures = new Map<Target, Failure>();
  for (const [target, review] of reviews) if (isFailure(review)) failures.set(target, review);
  return { identities: identitiesIn(reviews, targets), failures };
}

function readingOf(review: Review | Failure): Reading {
  return isFailure(review) ? review : review.history;
}

function identitiesIn(reviews: ReadonlyMap<Target, Review | Failure>, order: readonly Target[]): Map<Target, Identity> {
  const identities = new Map<Target, Identity>();
  for (const target of order) {
    const review = reviews.get(target);
    if (review && !isFailure(review) && review.identity) identities.set(target, review.identity);
  }
  return identities;
}

function historyRead({ audit, foreign = [], migrations }: HistoryOptions): BatchRead<"Review", Review> {
  const distinct = new Map<string, History>();
  return {
    request: (targets, settings) => ({ type: "Review", targets, audit, foreign: [...foreign], migrations, settings }),
    answer({ histories, targets }, index) {
      const answer = targets[index];
      if (!answer || "error" in answer) return answer?.error;
      const read = histories[answer.history];
      if (!read) return undefined;
      const history = (audit ? undefined : distinct.get(keyOf(read))) ?? read;
      distinct.set(keyOf(read), history);
      return { history, identity: answer.identity };
    },
  };
}
