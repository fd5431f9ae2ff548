import type { Entry, History, Step } from "../../protocol/model.ts";
import { heedsOtherTools } from "../../protocol/states.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { isCheckpoint, type Migration } from "../migrations/migration.ts";
import { plainVersion } from "../migrations/numbering.ts";
import type { ForeignHistory, OtherTools } from "../tools/other-tools.ts";
import type { ForeignEntry } from "../tools/tool.ts";
import { type Findings, isFinished, type LiveHistory, type Plan, type Problem } from "./plan.ts";
import { invalidated } from "./repeatables.ts";

/** How a history stands against the files. Every planner starts from this. */
export interface Comparison {
  readonly version: string | null;
  /** Versioned migrations that have not finished, then repeatable ones that are new, changed or missing a part. */
  readonly pending: readonly Migration[];
  readonly problems: readonly Problem[];
  readonly warnings: readonly string[];
}

/** What a history is held against. */
export interface Project {
  readonly catalog: Catalog;
  readonly otherTools: OtherTools;
}

/** `start` is the checkpoint that the target is about to begin with, if it is. */
export function compare(project: Project, history: History, start?: Migration): Comparison {
  const { catalog } = project;
  const entries = new Map(history.entries.map((entry) => [entry.id, entry]));
  const hasRun = hasRunIn(catalog, history);
  const newest = catalog.versioned.findLast(hasRun) ?? catalog.checkpoints.findLast(hasRun);
  const unrun = start
    ? [start, ...catalog.versioned.slice(catalog.countUpTo(start))]
    : catalog.versioned.filter((migration) => !hasRun(migration));
  const incomplete = invalidated(catalog, history);
  const isChanged = ({ id, checksum }: Migration): boolean => entries.get(id)?.checksum !== checksum;
  const due = catalog.repeatable.filter((each) => !hasRun(each) || isChanged(each) || incomplete.has(each));

  const { problems, warnings } = compareOrigin(project, history);
  const lastKnown = history.entries.findLastIndex(({ id }) => catalog.get(id) && !catalog.get(id)?.repeat);
  for (const [index, entry] of history.entries.entries()) {
    const migration = fileOf(entry, catalog);
    const interrupted = interruption(entry, history, start ?? migration);
    const isHalfReverted = entry.state === "partial" && entry.checkpoint?.direction === "down";
    if (interrupted) problems.push(interrupted);
    else if (!migration) {
      const isAccountedFor = catalog.get(entry.id) || entry.state === "retired" || catalog.isReplaced(entry.id);
      if (!isAccountedFor) problems.push(withoutFile(entry, unrun, index > lastKnown));
    } else if (isHalfReverted) problems.push(halfReverted(migration, catalog));
    else if (migration.repeat || !isFinished(entry)) continue;
    else if (migration.checksum !== entry.checksum) problems.push(edited(migration, entry, catalog));
    else if (migration.name !== entry.name)
      warnings.push(`${migration.up.file} was applied under the name ${entry.name}. Its text is the same.`);
  }
  const renumbered = new Set(history.entries.filter(({ id }) => !catalog.get(id)).map(({ checksum }) => checksum));
  for (const migration of catalog.upTo(newest)) {
    const isLate = !hasRun(migration) && !entries.has(migration.id) && !renumbered.has(migration.checksum);
    if (isLate) problems.push(about(migration, "out_of_order", `has not run, but the later ${newest?.id} has.`));
  }
  const had = history.entries.filter(isFinished).map(({ id }) => id);
  if (!start && history.entries.length > 0) problems.push(...leftBehind(catalog, had));
  // The newest migration that it has had may have been archived.
  const reached =
    newest && !isCheckpoint(newest) ? newest.id : (had.findLast((id) => catalog.isReplaced(id)) ?? newest?.id);
  const ahead = problems.findLast(({ code }) => code === "ahead")?.migration;
  return { version: ahead ?? reached ?? null, pending: [...unrun, ...due], problems, warnings };
}

/** Whether a migration has run, by itself or as part of a checkpoint. */
function hasRunIn(catalog: Catalog, { entries }: History): (migration: Migration) => boolean {
  const run = entries.filter((entry) => isFinished(entry) || entry.checkpoint?.direction === "down");
  const base = catalog.get(run.findLast(({ state }) => state === "squashed")?.id ?? "");
  const ids = new Set([...run, ...catalog.upTo(base)].map(({ id }) => id));
  return ({ id }) => ids.has(id);
}

/** The file that an entry's checksum is of. A checkpoint has the id of the last migration that it stands in for. */
export function fileOf({ id, name, state }: Entry, catalog: Catalog): Migration | undefined {
  if (state === "squashed") return catalog.checkpoints.find((each) => each.id === id && each.name === name);
  const migration = catalog.get(id);
  return migration && isCheckpoint(migration) ? undefined : migration;
}

/** A target that is short of a checkpoint needs the files that the checkpoint stands in for. */
export function leftBehind(catalog: Catalog, had: readonly string[]): Problem[] {
  const hasFile = new Set(catalog.versioned.map(({ id }) => id));
  const isHad = new Set(had);
  for (const { id, covers, replaces = [id], up } of catalog.checkpoints.toReversed()) {
    const isPast = had.some((each) => hasFile.has(each) && !covers?.(each));
    if (isPast || isHad.has(id)) return [];
    const gone = replaces
      .slice(replaces.findLastIndex((each) => isHad.has(each)) + 1)
      .find((each) => !hasFile.has(each));
    if (gone === undefined) continue;
    const message = `It has not had migration ${gone}, whose file is gone, and cannot start from ${up.file}. Put the file back.`;
    return [{ code: "missing_file", message, migration: gone, remedy: "none" }];
  }
  return [];
}

/** Whether the target came from somewhere else, and whether the tool that it came from has gone on with it. */
function compareOrigin({ catalog, otherTools }: Project, history: History): Findings {
  const foreign = otherTools.historyIn(history);
  const tool = foreign?.tool.name;
  const blocked = (code: Problem["code"], message: string): Findings => ({
    problems: [{ code, message }],
    warnings: [],
  });
  if (history.kind === "untracked") {
    if (tool) return blocked("foreign_history", `The target has a history by ${tool}, and none by Flotilla.`);
    return blocked("untracked", "The target has tables but no history, so nobody knows which migrations it has had.");
  }
  if (!foreign || isOwnOrigin(history)) return { problems: [], warnings: [] };
  const added = unadopted(foreign, history, catalog).filter(({ migration }) => !migration?.repeat);
  const keys = added.slice(0, 3).map(({ key }) => key);
  if (added.length > 0)
    return blocked("foreign_history", `${tool} has moved on since adoption, with migration ${keys.join(", ")}.`);
  const listed = new Set(foreign.entries.map(({ migration }) => migration?.id));
  const undone = history.entries.find(({ id, state }) => state === "adopted" && catalog.get(id) && !listed.has(id));
  const warning = `${tool} no longer lists migration ${undone?.id}, so it may have reverted it since adoption.`;
  return { problems: [], warnings: undone ? [warning] : [] };
}

/** Whether a history owes nothing to another tool, so that what such a tool's table says does not count. */
export function isOwnOrigin({ entries, reverted = [] }: LiveHistory): boolean {
  return reverted.length === 0 && !heedsOtherTools(entries);
}

/** What another tool says that our history does not know. */
export function unadopted(foreign: ForeignHistory, history: LiveHistory, catalog: Catalog): ForeignEntry[] {
  const known = new Set([...history.entries.map(({ id }) => id), ...(history.reverted ?? [])].map(plainVersion));
  const hasRun = hasRunIn(catalog, history);
  // A tool that keeps only its newest version seems to vouch for a file that was slipped in before it, since adoption.
  const adopted = catalog.get(history.entries.findLast(({ state }) => state === "adopted")?.id ?? "");
  const earlier = new Set(catalog.upTo(adopted));
  return foreign.entries.filter(({ key, migration, implied }) => {
    if (known.has(plainVersion(migration?.id ?? key))) return false;
    return !migration || !(hasRun(migration) || (implied && earlier.has(migration)));
  });
}

/** Where a target will stand after steps that record, forget or revert. */
export function planAfter(project: Project, history: LiveHistory, steps: readonly Step[]): Plan {
  const entries = new Map(history.entries.map((entry) => [entry.id, entry]));
  const reverted = [...(history.reverted ?? [])];
  for (const step of steps) {
    const { migration } = step;
    if (step.action === "record" && step.state !== "reverted")
      entries.set(migration.id, { ...migration, state: step.state, checkpoint: step.checkpoint });
    else entries.delete(migration.id);
    if (step.action !== "forget" && step.state === "reverted") reverted.push(migration.id);
  }
  const after: LiveHistory = { ...history, kind: "tracked", entries: [...entries.values()], reverted };
  return emptyPlan(compare(project, after));
}

/** The plan that changes nothing. */
export function emptyPlan({ version, pending, problems, warnings }: Comparison): Plan {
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

/** The file that an entry's migration has moved to, if another file has taken its id. */
export function movedTo(entry: Entry, catalog: Catalog): Migration | undefined {
  return catalog.versioned.find(({ name, checksum }) => name === entry.name && checksum === entry.checksum);
}

function edited(migration: Migration, entry: Entry, catalog: Catalog): Problem {
  if (migration.name === entry.name || entry.state === "retired")
    return about(migration, "changed", "was edited after it was applied.");
  const moved = movedTo(entry, catalog);
  if (moved) return about(migration, "changed", `has the id under which ${moved.up.file} was applied.`);
  const predicate = `differs in name and text from what was applied as ${entry.id} (${entry.name}).`;
  return { ...about(migration, "changed", predicate), remedy: "renumber" };
}

function halfReverted(migration: Migration, catalog: Catalog): Problem {
  const { id, repeat } = migration;
  const before =
    catalog.versioned[catalog.countUpTo(migration) - 2] ?? catalog.checkpoints.findLast(({ covers }) => !covers?.(id));
  const previous = (repeat ? undefined : before?.id) ?? "none";
  const message = `Migration ${id} is half reverted.`;
  return { code: "interrupted", message, migration: id, remedy: "revert", previous };
}

function withoutFile(entry: Entry, unrun: readonly Migration[], isLast: boolean): Problem {
  const subject = `Migration ${entry.id} (${entry.name})`;
  const isAhead = isLast && unrun.length === 0;
  if (!isFinished(entry)) {
    const code = isAhead ? "ahead" : "missing_file";
    return { code, message: `${subject} is unfinished, and has no file here.`, migration: entry.id, remedy: "restore" };
  }
  const renumbered = renumberedAs(entry, unrun);
  if (isAhead) {
    return { code: "ahead", message: `${subject} was applied, and is newer than these files.`, migration: entry.id };
  }
  const message = `${subject} was applied, but ${renumbered ? `its file has been renumbered as ${renumbered.up.file}` : "its file is gone"}.`;
  return { code: "missing_file", message, migration: entry.id };
}

function interruption(
  { id, state, checkpoint }: Entry,
  { held }: History,
  migration: Migration | undefined,
): Problem | undefined {
  if (state !== "running" || held) return undefined;
  const script = checkpoint?.direction === "down" ? migration?.down : migration?.up;
  if (script?.options.module) {
    const message = `${script.file} failed or was cut off outside a transaction. Nobody knows how much of it took effect.`;
    return { code: "interrupted", message, migration: id, file: script.file, remedy: "rerun" };
  }
  const line = checkpoint?.started && (script?.firstLine ?? 1) - 1 + checkpoint.started.line;
  const statement = `Statement ${(checkpoint?.done ?? 0) + 1} of ${script?.file ?? id}`;
  const message = `${statement} was cut off outside a transaction. Nobody knows whether it took effect.`;
  return { code: "interrupted", message, migration: id, file: script?.file, line };
}
