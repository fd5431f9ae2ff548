import type { History, Step } from "../../protocol/model.ts";
import { checkpointName } from "../migrations/checkpoints.ts";
import { isCheckpoint, type Migration, refOf, runsOn } from "../migrations/migration.ts";
import { compare, emptyPlan, leftBehind, type Project } from "./compare.ts";
import { type Planner, type Problem, record, type Tolerance, waive } from "./plan.ts";
import { lostObjects, repeatablesToRun, restarts } from "./repeatables.ts";

/** Plans the first `through` versioned migrations and, if those are all of them, the repeatable ones. */
export function applyPlanner(
  project: Project,
  tolerance: Tolerance = {},
  through = project.catalog.versioned.length,
): Planner {
  const { catalog } = project;
  const ranks = new Map(catalog.versioned.map(({ id }, index) => [id, index]));
  // What has been archived comes before every file, and what is unknown here after them.
  const rankOf = (id: string | null): number => {
    if (id === null) return -2;
    return ranks.get(id) ?? (catalog.get(id) || catalog.isReplaced(id) ? -1 : Infinity);
  };
  const stopsBeforeFirst = through <= 0 && catalog.versioned.length > 0;

  return (history, engine) => {
    const runsHere = (migration: Migration): boolean => runsOn(migration, engine);
    const start = catalog.checkpoints.findLast(
      (each) => runsHere(each) && catalog.countUpTo(each) <= through && startsFrom(history, each),
    );
    const found = compare(project, history, start);
    const isNew = start || (history.entries.length === 0 && !stopsBeforeFirst);
    const obstacles = [
      ...(isNew ? leftBehind(catalog, start ? [start.id] : []) : []),
      ...(start ? [] : halfStarted(history, engine)),
      ...halfExcluded(project, history, engine),
    ];
    const { problems, warnings } = waive([...found.problems, ...obstacles], tolerance);
    const unchanged = emptyPlan({ ...found, problems, warnings: [...found.warnings, ...warnings] });
    if (problems.length > 0) return unchanged;

    const pending = new Set(found.pending);
    const versioned = [...(start ? [start] : []), ...catalog.versioned.slice(0, through)].filter((each) =>
      pending.has(each),
    );
    const isDue = (each: Migration): boolean => pending.has(each) || (each.repeat === "always" && runsHere(each));
    const repeatable =
      through === catalog.versioned.length
        ? repeatablesToRun(catalog, versioned, catalog.repeatable.filter(isDue), runsHere)
        : [];
    const due = [...versioned, ...repeatable];
    const planned = new Set(due);
    const lost = lostObjects(catalog, history, due.filter(runsHere));
    const refused = waive(lost.problems, tolerance);
    if (refused.problems.length > 0) return { ...unchanged, problems: refused.problems };
    const last = versioned.at(-1)?.id ?? null;
    const stepFor = (migration: Migration): Step => {
      if (!runsHere(migration)) return record(migration, "skipped");
      const state = isCheckpoint(migration) ? "squashed" : undefined;
      return { action: "up", migration: refOf(migration), script: migration.up.hash, state };
    };
    return {
      ...unchanged,
      warnings: [...unchanged.warnings, ...lost.warnings, ...refused.warnings],
      goal: rankOf(last) > rankOf(found.version) ? last : found.version,
      remaining: found.pending.filter((migration) => !planned.has(migration)).map(({ id }) => id),
      steps: [...restarts(catalog, history, due), ...due.map(stepFor)],
    };
  };
}

/** A checkpoint is for a target that has had nothing, or nothing but a part of that checkpoint. */
function startsFrom({ entries }: History, checkpoint: Migration): boolean {
  return entries.every(
    ({ id, name, checkpoint: progress }) => id === checkpoint.id && name === checkpoint.name && progress,
  );
}

/** The migrations that a checkpoint replaces must not run on top of a part of it. */
function halfStarted({ entries }: History, engine: string): Problem[] {
  return entries
    .filter(({ name, state }) => state === "partial" && name === checkpointName(engine))
    .map(({ id }) => ({
      code: "interrupted",
      message: `It has had a part of the checkpoint through ${id}, and can only go on with that checkpoint.`,
      migration: id,
      remedy: "none",
    }));
}

/** A migration that has begun here must not be recorded as being for other engines. */
function halfExcluded({ catalog }: Project, { entries }: History, engine: string): Problem[] {
  return entries.flatMap(({ id, name, state, checkpoint }): Problem[] => {
    const migration = state === "partial" && checkpoint?.direction === "up" ? catalog.get(id) : undefined;
    if (!migration || runsOn(migration, engine) || migration.name !== name) return [];
    const message = `${migration.up.file} is half applied here, and is no longer for ${engine}.`;
    return [{ code: "interrupted", message, migration: id, file: migration.up.file, remedy: "restore" }];
  });
}
