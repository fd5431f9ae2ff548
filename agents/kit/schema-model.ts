import { createHash } from "node:crypto";
import type { SchemaObject } from "../../protocol/schema.ts";

export interface SchemaModel {
  readonly fingerprint: string;
  readonly objects: SchemaObject[];
}

/** Puts objects, and the traits of each, in the one order that does not depend on how they were made. */
export function toModel(found: readonly SchemaObject[]): SchemaModel {
  const byKey = <T>([a]: readonly [string, T], [b]: readonly [string, T]): number => (a < b ? -1 : Number(a > b));
  const keyOf = ({ table, name, kind }: SchemaObject): string => `${table ?? name}\0${table ? 1 : 0}${kind}\0${name}`;
  const objects = found
    .map((object) => [keyOf(object), object] as const)
    .sort(byKey)
    .map(([, { kind, table, name, traits, counts }]) => ({
      kind,
      table,
      name,
      traits: Object.fromEntries(Object.entries(traits).sort(byKey)),
      ...(counts && { counts }),
    }));
  return { fingerprint: createHash("sha256").update(JSON.stringify(objects)).digest("hex"), objects };
}
