import type { ForeignTable } from "../../protocol/model.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import { matcher } from "../config/patterns.ts";
import { diffAcrossDefaults } from "./defaults.ts";
import { type Difference, keyOf, labelOf, nameOf, type Objects } from "./diff.ts";
import type { MigrationText } from "./migration-text.ts";

/** What is known of the schema that a target is held against. */
export interface Evidence {
  readonly migrationText: MigrationText;
  /** The migrations made it, and nobody else. */
  readonly replayed: boolean;
}

/** Whether the migrations are known to make an object. */
export function isRequired({ counts, name }: SchemaObject, { migrationText, replayed }: Evidence): boolean {
  if (counts === "never") return false;
  const isCertain = counts === undefined || counts === "expected";
  return isCertain || (counts === "replayed" && replayed) || migrationText.names(name);
}

/** How a target departs from `expected`, but for what platforms, replication tools and jobs make without a migration. */
export function driftBetween(expected: Objects, actual: Objects, evidence: Evidence): Difference[] {
  const [wanted, found] = [new Set(expected.map(keyOf)), new Set(actual.map(keyOf))];
  const excused = new Set<string>();
  for (const object of [...expected, ...actual]) {
    if (object.counts === undefined) continue;
    const key = keyOf(object);
    // Such as one more table in a publication that the migrations make.
    const extendsOurs = wanted.has(keyOf({ ...object, table: undefined }));
    const isUnasked = !wanted.has(key) && !extendsOurs;
    const isProven = evidence.replayed && wanted.has(key) && found.has(key) && object.counts !== "never";
    if (isUnasked || !(isProven || isRequired(object, evidence))) excused.add(key);
  }
  return diffAcrossDefaults(without(expected, excused), without(actual, excused));
}

/** Leaves out the objects with these keys, and what belongs to them. */
export function without(objects: Objects, keys: ReadonlySet<string>): Objects {
  if (keys.size === 0) return objects;
  const gone = new Set(objects.filter((each) => each.table === undefined && keys.has(keyOf(each))).map(labelOf));
  return objects.filter(
    (object) => !keys.has(keyOf(object)) && (object.table === undefined || !gone.has(object.table)),
  );
}

/** Leaves out what the patterns name, and what other migration tools keep. */
export function ignorer(foreign: readonly ForeignTable[], patterns: readonly string[]): (objects: Objects) => Objects {
  const theirs = foreign.flatMap(({ schema, name }) => [
    name,
    `${name}_id_seq`,
    ...(schema ? [`${schema}.${name}*`, `schema ${schema}`] : []),
  ]);
  const matches = matcher([...theirs, ...patterns]);
  const isIgnored = (object: SchemaObject): boolean => {
    const { kind, table, name } = object;
    // A column is known only by its table too, or ignoring a table "tmp" would hide every column of that name.
    const names = [
      nameOf(object),
      ...(kind === "column" ? [] : [name, `${kind} ${name}`]),
      ...(table ? [table, `table ${table}`, `${table}.${name}`] : []),
    ];
    return kind !== "defaults" && names.some(matches);
  };
  return (objects) => without(objects, new Set(objects.filter(isIgnored).map(keyOf)));
}
