import type { History, Step } from "../../protocol/model.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { Dependents } from "../migrations/dependents.ts";
import type { Migration } from "../migrations/migration.ts";
import { type Findings, forget } from "./plan.ts";

/**
 * The repeatable migrations that have lost something to a migration that ran after them. The order of the history
 * says so, which is why a run that is killed between the two leaves the second one pending.
 */
export function invalidated(catalog: Catalog, { entries }: History): Set<Migration> {
  const found = new Set<Migration>();
  const earlier = new Set<Migration>();
  for (const { id, state, checksum } of catalog.repeatable.length > 0 ? entries : []) {
    const migration = catalog.get(id);
    if (!migration) continue;
    if (state === "applied" && earlier.size > 0) {
      const dependents = Dependents.in(catalog);
      // The edit that dropped something may have been taken back since.
      const isEdited = migration.repeat && migration.checksum !== checksum;
      const hit = [...dependents.of(migration), ...(isEdited ? dependents.ofEarlierText(migration) : [])];
      for (const each of hit) if (earlier.has(each)) found.add(each);
    }
    const isForOtherEngines = state === "skipped" && migration.engines !== undefined;
    if (migration.repeat && !isForOtherEngines) earlier.add(migration);
  }
  return found;
}

/**
 * The repeatable migrations to run after the `versioned` ones: those that are `due`, and those that would lose something
 * to any that runs. One comes a second time if a later one drops what it has just made.
 */
export function repeatablesToRun(
  catalog: Catalog,
  versioned: readonly Migration[],
  due: readonly Migration[],
  runsHere: (migration: Migration) => boolean,
): Migration[] {
  if (catalog.repeatable.length === 0 || versioned.length + due.length === 0) return [];
  const dependentsOf = (migration: Migration): Migration[] =>
    runsHere(migration) ? Dependents.in(catalog).of(migration).filter(runsHere) : [];
  const waiting = new Set(due);
  // On a new target all are due anyway, and its many files need not be read.
  if (waiting.size < catalog.repeatable.length) for (const each of versioned.flatMap(dependentsOf)) waiting.add(each);
  const order: Migration[] = [];
  while (waiting.size > 0) {
    for (const migration of catalog.repeatable) {
      if (!waiting.delete(migration)) continue;
      order.push(migration);
      for (const each of dependentsOf(migration)) waiting.add(each);
    }
  }
  return order;
}

/** A half-done repeatable migration starts over if one that runs before it drops what its first half has made. */
export function restarts(catalog: Catalog, { entries }: History, due: readonly Migration[]): Step[] {
  return entries.flatMap(({ id, state }): Step[] => {
    const migration = state === "partial" ? catalog.get(id) : undefined;
    if (!migration?.repeat || !due.includes(migration)) return [];
    const earlier = due.slice(0, due.indexOf(migration));
    const isInvalidated = earlier.some((each) => Dependents.in(catalog).of(each).includes(migration));
    return isInvalidated ? [forget(migration)] : [];
  });
}

/**
 * What the repeatable migrations that are due would drop for good, since a versioned one made it and never runs again.
 * An edit that does so is a problem. A file that is new, or runs unchanged, does the same to a new target: a warning.
 */
export function lostObjects(catalog: Catalog, { entries }: History, due: readonly Migration[]): Findings {
  const found: Findings = { problems: [], warnings: [] };
  for (const dropper of entries.length > 0 ? new Set(due.filter(({ repeat }) => repeat)) : []) {
    const last = entries.findIndex(({ id }) => id === dropper.id);
    const since = [...entries.slice(last + 1).filter(({ state }) => state !== "skipped"), ...due].map(({ id }) => id);
    if (since.every((id) => catalog.get(id)?.repeat)) continue;
    const isEdited = last >= 0 && entries[last]?.checksum !== dropper.checksum;
    for (const { maker, definition } of Dependents.in(catalog).orphansOf(dropper)) {
      if (!since.includes(maker.id)) continue;
      const { file } = dropper.up;
      const message = `${file} also drops the ${definition.kind} ${definition.name} of ${maker.up.file}, which no file makes again.`;
      if (isEdited) found.problems.push({ code: "changed", message, migration: dropper.id, file, remedy: "redefine" });
      else found.warnings.push(message);
    }
  }
  return found;
}
