import { expect, test } from "vitest";
import {
  afterFailure,
  afterReread,
  backoffMs,
  NO_ATTEMPTS,
  retryOrGiveUp,
} from "../../../orchestrator/rollout/recovery.ts";

const SITUATION = { maxRetries: 3, maxReplans: 10, sharingCommit: ["1", "2"] };
const DISK_FULL = { code: "database_error", migration: "2" };

// The fact, the setback, what differs from a first attempt, the action, and what that changes.
// biome-ignore format: one row a line
const DECISIONS = [
  ["a lock timeout is retried", { code: "lock_timeout" }, {}, "retry", { retries: 1 }],
  ["a conflict is retried", { code: "conflict" }, {}, "retry", { retries: 1 }],
  ["a lost connection is retried", { code: "connection_lost" }, {}, "retry", { retries: 1 }],
  ["an unreachable server gets the last retry", { code: "unreachable" }, { retries: 2 }, "retry", { retries: 3 }],
  ["retries run out", { code: "lock_timeout" }, { retries: 3 }, "give-up"],
  ["a run with no retries makes none", { code: "lock_timeout" }, { maxRetries: 0 }, "give-up"],
  ["a migration's own error is final", { code: "migration_failed", migration: "2" }, {}, "give-up"],
  ["work in doubt is not repeated", { code: "interrupted" }, {}, "give-up"],
  ["a target out of time is not retried", { code: "timeout" }, {}, "give-up"],
  ["a cancel is final", { code: "cancelled" }, {}, "give-up"],
  ["a moved history needs no retry left", { code: "history_moved" }, { retries: 3 }, "replan", { replans: 1 }],
  ["a history may not move for ever", { code: "history_moved" }, { replans: 9 }, "give-up"],
  ["an agent that we killed is not held against the target", "agent-killed", {}, "replan"],
  ["a target whose agent died runs alone", "agent-died", {}, "run-alone", { isolation: "alone" }],
  ["so does one that was stepwise", "agent-died", { isolation: "stepwise" }, "run-alone", { isolation: "alone" }],
  ["one that was alone stays so", "agent-died", { isolation: "alone" }, "run-alone"],
  ["a spoiled shared commit is split", DISK_FULL, {}, "stepwise", { isolation: "stepwise" }],
  ["so is one whose thread died", { code: "agent_crashed" }, {}, "stepwise", { isolation: "stepwise" }],
  ["it is split only once", DISK_FULL, { isolation: "stepwise" }, "give-up"],
  ["a target that runs alone is split already", DISK_FULL, { isolation: "alone" }, "give-up"],
  ["the first migration has no other to blame", { ...DISK_FULL, migration: "1" }, {}, "give-up"],
  ["nor has an only one", { code: "database_error" }, { sharingCommit: ["1"] }, "give-up"],
  ["an atomic run is never split", DISK_FULL, { sharingCommit: [] }, "give-up"],
].map(([fact, setback, given, action, changes]) => ({ fact, setback, given, action, changes }));

test.each(DECISIONS)("$fact", ({ setback, given, action, changes }) => {
  const { maxRetries, maxReplans, sharingCommit, ...attempts } = { ...NO_ATTEMPTS, ...SITUATION, ...given };
  expect(afterFailure(setback, Object.freeze(attempts), { maxRetries, maxReplans, sharingCommit })).toEqual({
    action,
    attempts: { ...attempts, ...changes },
  });
});

test.each([
  ["unreachable", "retry"],
  ["database_error", "give-up"],
  ["history_moved", "give-up"],
])("a read that fails with %s ends in %s", (code, action) => {
  expect(retryOrGiveUp(code, NO_ATTEMPTS, 3).action).toBe(action);
});

test.each([
  { moved: false, crashedAlone: false, retries: 2, crashes: 1 },
  { moved: true, crashedAlone: false, retries: 0, crashes: 1 },
  { moved: false, crashedAlone: true, retries: 2, crashes: 2 },
  { moved: true, crashedAlone: true, retries: 0, crashes: 1 },
])("moved $moved and crashed alone $crashedAlone leave $retries retries and $crashes crashes", (row) => {
  const before = { ...NO_ATTEMPTS, retries: 2, crashes: 1 };
  expect(afterReread(before, row)).toEqual({ ...before, retries: row.retries, crashes: row.crashes });
});

test.each([
  [1, 250],
  [2, 500],
  [6, 8000],
  [20, 8000],
])("retry %i waits for %i ms, give or take half", (retry, ms) => {
  expect(Math.abs(backoffMs(retry) - ms)).toBeLessThanOrEqual(ms / 2);
});
