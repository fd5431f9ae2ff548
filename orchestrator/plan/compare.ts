import type { Entry, History } from "../../protocol/model.ts";
import type { Catalog } from "../migrations/catalog.ts";
import type { Migration } from "../migrations/migration.ts";
import { isFinished, type Plan, type Problem } from "./plan.ts";

/** How a history stands against the files. Every planner starts from this. */
export interface Comparison {
  readonly version: string | null;
  /** Versioned migrations that have not finished, then repeatable ones that are new or changed. */
  readonly pending: readonly Migration[];
  readonly problems: readonly Problem[];
  readonly warnings: readonly string[];
}

export function compare(catalog: Catalog, history: History): Comparison {
  const entries = new Map(history.entries.map((entry) => [entry.id, entry]));
  const hasRun = ({ id }: Migration): boolean => {
    const entry = entries.get(id);
    return entry !== undefined && (isFinished(entry) || entry.checkpoint?.direction === "down");
  };
  const newest = catalog.versioned.findLast(hasRun);
  const unrun = catalog.versioned.filter((migration) => !hasRun(migration));
  const due = catalog.repeatable.filter(
    (migration) => !hasRun(migration) || entries.get(migration.id)?.checksum !== migration.checksum,
  );

  const problems: Problem[] = [];
  const warnings: string[] = [];
  if (history.kind === "untracked") {
    problems.push({
      code: "untracked",
      message: "The target has tables but no history, so nobody knows which migrations it has had.",
    });
  }
  const lastKnown = history.entries.findLastIndex(({ id }) => catalog.get(id) && !catalog.get(id)?.repeat);
  for (const [index, entry] of history.entries.entries()) {
    const migration = catalog.get(entry.id);
    const interrupted = interruption(entry, history, migration);
    if (interrupted) problems.push(interrupted);
    else if (!migration && entry.state !== "retired") problems.push(fileless(entry, unrun, index > lastKnown));
    else if (!migration || migration.repeat || !isFinished(entry)) continue;
    else if (migration.checksum !== entry.checksum)
      problems.push(about(migration, "changed", "was edited after it was applied."));
    else if (migration.name !== entry.name)
      warnings.push(`${migration.up.file} was applied under the name ${entry.name}. Its text is the same.`);
  }
  const renumbered = new Set(history.entries.filter(({ id }) => !catalog.get(id)).map(({ checksum }) => checksum));
  for (const migration of catalog.versioned.slice(0, newest ? catalog.versioned.indexOf(newest) : 0)) {
    if (!entries.has(migration.id) && !renumbered.has(migration.checksum)) {
      problems.push(about(migration, "out_of_order", `has not run, but the later ${newest?.id} has.`));
    }
  }
  const ahead = problems.findLast(({ code }) => code === "ahead")?.migration;
  return { version: ahead ?? newest?.id ?? null, pending: [...unrun, ...due], problems, warnings };
}

/** The plan that changes nothing. */
export function standstill({ version, pending, problems, warnings }: Comparison): Plan {
  const ids = pending.map(({ id }) => id);
  return { version, goal: version, pending: ids, remaining: ids, steps: [], problems, warnings };
}

/** The file that an entry's migration has become, if its id was changed and its text was not. */
export function renumberedAs(entry: Entry, unrun: readonly Migration[]): Migration | undefined {
  return unrun.find(({ checksum }) => checksum === entry.checksum);
}

function about({ id, up }: Migration, code: Problem["code"], predicate: string): Problem {
  return { code, message: `${up.file} ${predicate}`, migration: id, file: up.file };
}

function fileless(entry: Entry, unrun: readonly Migration[], isLast: boolean): Problem {
  const subject = `Migration ${entry.id} (${entry.name})`;
  const twin = renumberedAs(entry, unrun);
  if (isLast && unrun.length === 0) {
    return { code: "ahead", message: `${subject} was applied, and is newer than these files.`, migration: entry.id };
  }
  const message = `${subject} was applied, but ${twin ? `its file has been renumbered as ${twin.up.file}` : "its file is gone"}.`;
  return { code: "missing_file", message, migration: entry.id };
}

function interruption(
  { id, state, checkpoint }: Entry,
  { held }: History,
  migration: Migration | undefined,
): Problem | undefined {
  if (state !== "running" || held) return undefined;
  const script = checkpoint?.direction === "down" ? migration?.down : migration?.up;
  const line = checkpoint?.started && (script?.firstLine ?? 1) - 1 + checkpoint.started.line;
  const statement = `Statement ${(checkpoint?.done ?? 0) + 1} of ${script?.file ?? id}`;
  const message = `${statement} was cut off outside a transaction. Nobody knows whether it took effect.`;
  return { code: "interrupted", message, migration: id, file: script?.file, line };
}
