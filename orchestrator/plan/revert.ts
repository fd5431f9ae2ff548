import { type FlotillaError, fault } from "../../protocol/errors.ts";
import type { Entry, Step } from "../../protocol/model.ts";
import { refOf } from "../migrations/migration.ts";
import { compare, emptyPlan, type Project, planAfter } from "./compare.ts";
import { marksFor } from "./marks.ts";
import { forget, isFinished, type Planner, type Problem, type Tolerance, waive } from "./plan.ts";

/** Takes back every versioned migration after `to`, or all for `none`, in reverse order of application. */
export function revertPlanner(project: Project, to: string, flag: string, tolerance: Tolerance = {}): Planner {
  const { catalog } = project;
  const later = new Set(catalog.versioned.slice(catalog.countThrough(to, flag)).map(({ id }) => id));
  const goal = to === "none" ? undefined : catalog.find(to);
  // What has been archived comes before every file, so only `none` or an older checkpoint lies before it.
  const isArchived = (id: string): boolean =>
    catalog.isReplaced(id) && !catalog.versioned.some((each) => each.id === id);
  const isLater = ({ id, state }: Entry): boolean => {
    if (later.has(id)) return true;
    return goal ? goal.covers?.(id) === false && isArchived(id) : state === "squashed" || isArchived(id);
  };
  const isIrreversible = ({ id, state }: Entry): boolean =>
    state === "squashed" || (state !== "skipped" && !catalog.get(id)?.down);

  return (history) => {
    const found = compare(project, history);
    // What is late does not stand in the way of going back, nor does a revert that this one carries on.
    const carriedOn = ({ remedy, migration = "" }: Problem): boolean =>
      remedy === "revert" && (later.has(migration) || !goal);
    const { problems, warnings } = waive(
      found.problems.filter((problem) => problem.code !== "out_of_order" && !carriedOn(problem)),
      tolerance,
    );
    const toRevert = history.entries.filter(isLater).reverse();
    const unchanged = emptyPlan({
      ...found,
      problems: [...problems, ...toRevert.flatMap(unfinished)],
      warnings: [...found.warnings, ...warnings],
    });
    if (unchanged.problems.length > 0 || toRevert.length === 0) return unchanged;

    const irreversible = toRevert.find(isIrreversible);
    if (irreversible) return { ...unchanged, irreversible };

    const marks = marksFor(project, history);
    const undo = (entry: Entry): Step => {
      const script = entry.state === "skipped" ? undefined : catalog.get(entry.id)?.down?.hash;
      if (!script) return marks.withdraw(entry);
      const state = marks.isNeededFor(entry) ? "reverted" : undefined;
      return { action: "down", migration: refOf(entry), script, state };
    };
    // A down script may drop what a repeatable migration made, so those are due again. Only `none` reverts them.
    const repeatable = history.entries.filter((entry) => catalog.get(entry.id)?.repeat).reverse();
    const runsDown = ({ id }: Entry): boolean => !goal && catalog.get(id)?.down !== undefined;
    const withdrawals = [
      ...repeatable.map((entry) => (runsDown(entry) ? undo(entry) : forget(entry))),
      ...toRevert.map(undo),
    ];
    const steps = [...marks.before(withdrawals), ...withdrawals];
    const after = planAfter(project, history, steps);
    return { ...unchanged, steps, goal: after.version, remaining: after.pending };
  };
}

function unfinished(entry: Entry): Problem[] {
  if (isFinished(entry) || entry.checkpoint?.direction === "down") return [];
  const message = `Migration ${entry.id} is half applied, and its down script is for the whole.`;
  const hint = "If `apply` can finish it, it can then be reverted.";
  return [{ code: "interrupted", message, migration: entry.id, hint, remedy: "by-hand" }];
}

/** The error for a plan that has an `irreversible` entry. */
export function refusalOf({ id, state }: Entry, { catalog }: Project): FlotillaError {
  const message =
    state === "squashed"
      ? `A target started from the checkpoint at ${id}, and cannot go back before it.`
      : `Migration ${id} has no down script.`;
  return fault("invalid_migration", `${message} Nothing was reverted.`, {
    file: catalog.get(id)?.up.file,
    hint: `The furthest back is --to ${id}.`,
  });
}
