import type { Half, Named, Sketch } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { sortByNumber } from "../numbering.ts";

export interface Pair extends Named {
  readonly down: string | undefined;
}

/** Joins each up file with the down file of its number, in numeric order. The third part of a name says which it is. */
export function pairUp(folder: Folder, files: readonly Named[]): Pair[] {
  const downs = new Map(
    sortByNumber(
      folder,
      files.filter(({ parts }) => parts[2] === "down"),
    ).map(({ digits, path }) => [BigInt(digits), path]),
  );
  const pairs = files
    .filter(({ parts }) => parts[2] !== "down")
    .map((file) => ({ ...file, down: downs.get(BigInt(file.digits)) }));
  for (const { digits } of pairs) downs.delete(BigInt(digits));
  for (const orphan of downs.values()) folder.complain(orphan, "No up script goes with this down script.");
  return sortByNumber(folder, pairs);
}

export function sketchPair(
  { digits, parts, path, down }: Pair,
  half: (path: string) => Half = (each) => ({ path: each }),
): Sketch {
  return { id: digits, name: parts[1] ?? "", up: half(path), down: down ? half(down) : undefined };
}
