import { getOrInsert } from "../../protocol/collections.ts";
import type { Objects } from "./diff.ts";

const texts = new WeakMap<Objects, string>();

/**
 * Replaces values, in any case, wherever they stand in a schema and are no part of a longer word. An underscore ends a
 * word. With nothing to replace it gives the same list.
 */
export function substitute(objects: Objects, replacements: readonly (readonly [from: string, to: string])[]): Objects {
  const text = getOrInsert(texts, objects, () => JSON.stringify(objects).toLowerCase());
  const byValue = new Map(replacements.map(([from, to]) => [from.toLowerCase(), to]));
  const present = [...byValue.keys()].filter((value) => value && text.includes(JSON.stringify(value).slice(1, -1)));
  if (present.length === 0) return objects;

  const escaped = present
    .sort((a, b) => b.length - a.length)
    .map((value) => value.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&"));
  const pattern = new RegExp(`(?<![\\p{L}\\p{N}])(?:${escaped.join("|")})(?![\\p{L}\\p{N}])`, "giu");
  const swap = (value: string): string => value.replace(pattern, (found) => byValue.get(found.toLowerCase()) ?? found);
  return objects.map((object) => ({
    ...object,
    table: object.table && swap(object.table),
    name: swap(object.name),
    traits: Object.fromEntries(Object.entries(object.traits).map(([trait, value]) => [trait, swap(value)])),
  }));
}
