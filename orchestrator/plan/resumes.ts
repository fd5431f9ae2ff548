import type { Checkpoint, Failure, History } from "../../protocol/model.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { placeInFile } from "../migrations/excerpt.ts";
import type { Plan, Problem } from "./plan.ts";

/** A step that is to carry on from an earlier attempt. Only an agent, which knows where statements end, can say if it can. */
export interface Resume {
  readonly migration: string;
  readonly script: string;
  readonly checkpoint: Checkpoint;
}

export function resumesOf({ entries }: History, { steps }: Plan): Resume[] {
  return entries.flatMap(({ id, state, checkpoint }) => {
    if (state !== "partial" || !checkpoint) return [];
    const step = steps.find(({ migration }) => migration.id === id);
    return step?.action === checkpoint.direction ? [{ migration: id, script: step.script, checkpoint }] : [];
  });
}

/** `obstacles` is the agent's answer, with an item for each resume. */
export function resumeProblems(
  resumes: readonly Resume[],
  obstacles: readonly (Failure | null)[],
  catalog: Catalog,
): Problem[] {
  return resumes.flatMap(({ migration, script }, index): Problem[] => {
    const obstacle = obstacles[index];
    if (!obstacle) return [];
    const { code, message, file, line, hint } = placeInFile({ ...obstacle, migration, script }, catalog);
    const about = { message, migration, file, line };
    if (code === "changed") return [{ ...about, code, remedy: "restore" }];
    // An obstacle with no line is the statement that was cut off. Any other is one that has run.
    return [
      { ...about, code: "interrupted", ...(line === undefined ? { remedy: "rerun" } : { remedy: "by-hand", hint }) },
    ];
  });
}
