import type { Folder, Named } from "./folder.ts";
import { type MigrationSource, type ScriptSource, TEMPLATE } from "./layout.ts";
import { sortByNumber } from "./numbering.ts";

export interface Pair extends Named {
  readonly down: string | undefined;
}

/** Joins each up file with the down file of its number, in numeric order. The third part of a name says which it is. */
export function pairUp(folder: Folder, files: readonly Named[]): Pair[] {
  const downFiles = files.filter(({ parts }) => parts[2] === "down");
  const downs = new Map(sortByNumber(folder, downFiles).map(({ digits, path }) => [BigInt(digits), path]));
  const pairs = files
    .filter(({ parts }) => parts[2] !== "down")
    .map((file) => ({ ...file, down: downs.get(BigInt(file.digits)) }));
  for (const { digits } of pairs) downs.delete(BigInt(digits));
  for (const orphan of downs.values()) folder.complain(orphan, "No up script goes with this down script.");
  return sortByNumber(folder, pairs);
}

export function sourceOfPair(
  { digits, parts, path, down }: Pair,
  scriptOf: (path: string) => ScriptSource = (each) => ({ path: each }),
): MigrationSource {
  return { id: digits, name: parts[1] ?? "", up: scriptOf(path), down: down ? scriptOf(down) : undefined };
}

export function createPair(stem: string, extension = "sql"): Record<string, string> {
  return { [`${stem}.up.${extension}`]: TEMPLATE, [`${stem}.down.${extension}`]: "" };
}
