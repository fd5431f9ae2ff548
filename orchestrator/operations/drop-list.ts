import { groupsOf } from "../../protocol/collections.ts";
import type { Dropped } from "../../protocol/model.ts";
import { count, indent, someOf } from "../run/phrases.ts";

interface Emptied {
  readonly name: string;
  readonly location: string;
  readonly dropped?: readonly Dropped[];
}

const TARGETS_SHOWN = 10;
const OBJECTS_SHOWN = 8;

/** Targets, each with what it loses. */
export function droppedText(targets: readonly Emptied[]): string[] {
  const shown = targets.slice(0, TARGETS_SHOWN);
  const rest = targets.slice(TARGETS_SHOWN);
  const restTables = rest.flatMap(({ dropped = [] }) => dropped).filter(({ kind }) => kind === "table");
  return indent([
    ...shown.flatMap(({ name, location, dropped }) => [`${name} (${location})`, ...indent(objectLines(dropped))]),
    ...(rest.length > 0 ? [`and ${count(rest.length, "more target")}, with ${count(restTables.length, "table")}`] : []),
  ]);
}

function objectLines(dropped: readonly Dropped[] | undefined): string[] {
  if (dropped?.length === 0) return ["nothing but its history"];
  return groupsOf(dropped ?? [], ({ kind }) => kind).map((objects) => {
    const [{ kind }] = objects;
    const names = objects.map(({ name }) => name).sort();
    const plural = kind.replace(/y$/, "ie").replace(/ss$/, "sse").replace(/s?$/, "s");
    // Every schema is named, since one that should not be here is the mistake to look for.
    return `${count(names.length, kind, plural)}: ${someOf(names, kind === "schema" ? names.length : OBJECTS_SHOWN)}`;
  });
}
