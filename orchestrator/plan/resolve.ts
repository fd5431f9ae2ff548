import type { Entry, History, Step } from "../../protocol/model.ts";
import { refOf } from "../migrations/migration.ts";
import { compare, emptyPlan, fileOf, movedTo, type Project, planAfter, renumberedAs } from "./compare.ts";
import { marksFor } from "./marks.ts";
import { forget, isFinished, type Planner, record } from "./plan.ts";

/** What a user can tell Flotilla about one migration. */
export const VERDICTS = {
  done: "the statement that was cut off took effect; go on after it",
  undone: "the statement that was cut off had no effect; run it again",
  applied: "the unfinished migration was completed by hand",
  reverted: "the unfinished migration was undone by hand; run it from the start",
  accepted: "its file was edited, renumbered or removed on purpose",
} as const;
export type Verdict = keyof typeof VERDICTS;

/** Rewrites one migration's entry on the targets where the verdict applies, and runs nothing. */
export function resolvePlanner(project: Project, id: string, verdict: Verdict): Planner {
  return (history) => {
    const found = compare(project, history);
    const entry = history.entries.find((each) => each.id === id);
    const changes = entry && !history.held ? stepsFor(entry, verdict, project, history) : [];
    if (changes.length === 0) return emptyPlan(found);
    const steps = [...marksFor(project, history).before(changes), ...changes];
    const { version: goal, pending: remaining, problems: lasting } = planAfter(project, history, steps);
    return { ...emptyPlan(found), steps, problems: [], goal, remaining, lasting };
  };
}

function stepsFor(entry: Entry, verdict: Verdict, project: Project, history: History): Step[] {
  if (verdict === "accepted") return isFinished(entry) ? accept(entry, project, history) : [];
  const checkpointFile = project.catalog.checkpoints.find(({ id, name }) => id === entry.id && name === entry.name);
  const migration = refOf(checkpointFile ?? project.catalog.get(entry.id) ?? entry);
  if (!entry.checkpoint) return [];
  if (verdict === "applied") {
    // A repeatable migration's entry must be the newest, to show that what it has dropped is due again.
    const first = project.catalog.get(entry.id)?.repeat ? [forget(migration)] : [];
    return [...first, record(migration, checkpointFile ? "squashed" : "applied")];
  }
  if (verdict === "reverted") return [marksFor(project, history).withdraw(entry)];
  const { started, ...checkpoint } = entry.checkpoint;
  if (!started) return [];
  const settled =
    verdict === "done" ? { ...checkpoint, done: checkpoint.done + 1, digest: started.digest } : checkpoint;
  return [{ action: "record", migration, state: "partial", checkpoint: settled }];
}

/** A file that has only taken over the entry's id is another migration, and must never be recorded as run. */
function accept(entry: Entry, project: Project, history: History): Step[] {
  const { catalog } = project;
  const file = fileOf(entry, catalog);
  const withdraw = marksFor(project, history).withdraw(entry);
  const retired = entry.state === "retired";
  if (!file) {
    if (retired || entry.state === "squashed") return [];
    const renumbered = renumberedAs(entry, compare(project, history).pending);
    return [...(renumbered ? [record(renumbered, entry.state)] : []), record(entry, "retired")];
  }
  if (file.name === entry.name) return file.checksum === entry.checksum ? [] : [record(file, entry.state)];
  if (file.checksum === entry.checksum) return [record(file, entry.state)];
  if (retired) return [forget(entry)];
  const moved = movedTo(entry, catalog);
  if (!moved) return [record(file, entry.state)];
  const occupant = history.entries.find(({ id }) => id === moved.id);
  if (!occupant) return [record(moved, entry.state), withdraw];
  // Where several have moved along, the entry under the new id must be settled first.
  return occupant.checksum === entry.checksum ? [withdraw] : [];
}
