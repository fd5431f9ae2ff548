import type { Failure, ForeignTable, History } from "../../protocol/model.ts";
import type { Target } from "../fleet/target.ts";
import { keyOf } from "../plan/plan.ts";
import { askAll, askOne, type Manner, type Question } from "./batches.ts";
import type { Run } from "./run.ts";

export type Reading = History | Failure;

export interface SurveyOptions {
  readonly audit?: boolean;
  readonly foreign?: readonly ForeignTable[];
}

export function isHistory(reading: Reading): reading is History {
  return "digest" in reading;
}

/** Reads every target's history. Without `audit`, equal histories are one object. */
export function survey(
  run: Run,
  targets: readonly Target[],
  options: SurveyOptions = {},
): Promise<Map<Target, Reading>> {
  return askAll(run, targets, historyQuestion(options));
}

export function readOne(run: Run, target: Target, options: SurveyOptions & Manner): Promise<Reading> {
  return askOne(run, target, historyQuestion(options), options);
}

function historyQuestion({ audit, foreign = [] }: SurveyOptions): Question<"Review", History> {
  const distinct = new Map<string, History>();
  return {
    request: (targets, settings) => ({ type: "Review", targets, audit, foreign: [...foreign], settings }),
    answer({ histories, targets }, index) {
      const answer = targets[index];
      if (!answer || "error" in answer) return answer?.error;
      const history = histories[answer.history];
      if (!history || audit) return history;
      if (!distinct.has(keyOf(history))) distinct.set(keyOf(history), history);
      return distinct.get(keyOf(history));
    },
  };
}
