import type { SchemaObject } from "../../protocol/schema.ts";

export type Objects = readonly SchemaObject[];

interface TraitChange {
  readonly trait: string;
  /** Undefined on the side that does not have the trait. */
  readonly expected?: string;
  readonly actual?: string;
}

export interface Difference extends Pick<SchemaObject, "kind" | "table" | "name"> {
  /** `missing`: expected, and not there. `extra`: there, and not expected. */
  readonly change: "missing" | "extra" | "changed";
  /** Empty unless it has `changed`. */
  readonly traits: readonly TraitChange[];
}

/** How `actual` departs from `expected`. A table that only one side has stands for all that belongs to it. */
export function diffSchemas(expected: Objects, actual: Objects): Difference[] {
  const [wanted, found] = [byKey(expected), byKey(actual)];
  const differences: Difference[] = [];
  for (const [key, { kind, table, name }] of new Map([...wanted, ...found])) {
    const [before, after] = [wanted.get(key), found.get(key)];
    if (kind === "defaults" || before?.counts === "never" || after?.counts === "never") continue;
    const traits = before && after ? diffTraits(before.traits, after.traits) : [];
    if (!before || !after) differences.push({ change: after ? "extra" : "missing", kind, table, name, traits });
    else if (traits.length > 0) differences.push({ change: "changed", kind, table, name, traits });
  }
  const owners = new Set(
    differences
      .filter(({ table, change }) => change !== "changed" && table === undefined)
      .map((owner) => `${owner.change} ${labelOf(owner)}`),
  );
  return differences.filter(({ change, table }) => table === undefined || !owners.has(`${change} ${table}`));
}

type Identified = Pick<SchemaObject, "kind" | "table" | "name">;

/** Kinds whose names no two objects share. Any other, such as an extension, may be called like a table. */
const KNOWN_BY_NAME = /(table|view|sequence|function|aggregate|enum|domain|type)$/;

/** What the parts of an object have as their `table`. */
export function labelOf({ kind, name }: Identified): string {
  return KNOWN_BY_NAME.test(kind) ? name : `${kind} ${name}`;
}

export function keyOf({ kind, table, name }: Identified): string {
  return JSON.stringify([kind, table, name]);
}

/** Such as `column users.email`, or `index by_day on orders`. */
export function nameOf({ kind, table, name }: Identified): string {
  if (table === undefined) return `${kind} ${name}`;
  if (table === name && (kind === "contents" || kind === "location")) return `${kind} of ${table}`;
  return kind === "column" ? `column ${table}.${name}` : `${kind} ${name} on ${table}`;
}

/** One sentence. */
export function describeDifference(difference: Difference): string {
  const subject = `The ${nameOf(difference)}`;
  if (difference.change === "missing") return `${subject} is missing.`;
  if (difference.change === "extra") return `${subject} should not be there.`;
  const changes = difference.traits.map(
    ({ trait, expected = "not set", actual = "not set" }) => `${trait} is ${actual} instead of ${expected}`,
  );
  return `${subject} differs: ${changes.join("; ")}.`;
}

function byKey(objects: Objects): Map<string, SchemaObject> {
  return new Map(objects.map((object) => [keyOf(object), object]));
}

function diffTraits(expected: SchemaObject["traits"], actual: SchemaObject["traits"]): TraitChange[] {
  return Object.keys({ ...expected, ...actual })
    .filter((trait) => expected[trait] !== actual[trait])
    .map((trait) => ({ trait, expected: expected[trait], actual: actual[trait] }));
}
