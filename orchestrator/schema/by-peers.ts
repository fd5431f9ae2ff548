import type { SchemaObject } from "../../protocol/schema.ts";
import { type Difference, keyOf } from "./diff.ts";
import { groupBy } from "./groups.ts";
import type { Specimen, Stage } from "./references.ts";
import { driftBetween, type Evidence, isRequired, type Objects, without } from "./relevance.ts";
import type { Spelling } from "./spelling.ts";

export interface Vote {
  /** `peer`: no schema was the most common, so one was taken. */
  readonly basis: "majority" | "peer";
  /** The target whose schema counts as right. */
  readonly model: Specimen;
  readonly differences: ReadonlyMap<Specimen, readonly Difference[]>;
}

/**
 * Holds each target against the most common schema among them. Where they differ in the values of `placeholders`, they
 * are also compared with those values masked, and a target answers for the shorter list of differences.
 */
export function byPeers(stage: Stage, spelling: Spelling, placeholders: readonly string[]): Vote {
  const evidence = { spelling, replayed: false };
  const plain = vote(stage, ({ objects }) => objects, evidence);
  const isQuiet = [...plain.differences.values()].every(({ length }) => length === 0);
  if (placeholders.length === 0 || isQuiet) return plain;

  const masked = vote(stage, (specimen) => mask(specimen, placeholders), evidence);
  const differences = stage.map((specimen) => {
    const [a = [], b = []] = [plain.differences.get(specimen), masked.differences.get(specimen)];
    return [specimen, b.length < a.length ? b : a] as const;
  });
  return { ...(plain.basis === "peer" ? masked : plain), differences: new Map(differences) };
}

const isComparable = ({ counts }: SchemaObject): boolean => counts !== "never";

function vote(stage: Stage, schemaOf: (specimen: Specimen) => Objects, evidence: Evidence): Vote {
  const holders = groupBy(stage, schemaOf);
  const schemas = [...holders.keys()];
  const unproven = schemas.flatMap((objects) => objects.filter((each) => !isRequired(each, evidence)));
  const unvoted = new Set(unproven.map(keyOf));
  // What one target says is never compared is still compared among the others.
  const uncompared = new Set(unproven.filter(isComparable).map(keyOf));
  const ballots = groupBy(schemas, (objects) => ballotOf(without(objects, unvoted)));
  const candidates = [...ballots.values()].map((alike) => ({
    expected: alike.reduce((a, b) => (b.filter(isComparable).length > a.filter(isComparable).length ? b : a)),
    votes: alike.reduce((sum, objects) => sum + (holders.get(objects)?.length ?? 0), 0),
    // To have more of what is optional is no drift, so in a tie only the fuller schema shows the difference.
    fullness: without(alike[0], unvoted).filter(({ counts }) => counts).length,
  }));
  const [most, next] = candidates.sort((a, b) => b.votes - a.votes || b.fullness - a.fullness);
  const expected = most?.expected ?? [];

  const differences = new Map<Specimen, readonly Difference[]>();
  const wanted = without(expected, uncompared);
  for (const [objects, specimens] of holders) {
    const found = driftBetween(wanted, without(objects, uncompared), evidence);
    for (const specimen of specimens) differences.set(specimen, found);
  }
  const model = holders.get(expected)?.[0] ?? stage[0];
  return { basis: most?.votes === next?.votes ? "peer" : "majority", model, differences };
}

/** A text that is equal for schemas which differ only in what they inherit from their database. */
function ballotOf(objects: Objects): string {
  const defaults = objects.find(({ kind }) => kind === "defaults")?.traits ?? {};
  const lines = objects.map((object) => {
    const own = Object.entries(object.traits).filter(([trait, value]) => defaults[trait] !== value);
    return keyOf(object) + JSON.stringify(own);
  });
  return lines.sort().join("\n");
}

/** The target's schema, with `${name}` wherever the value of one of these placeholders stands. */
function mask({ objects, target }: Specimen, placeholders: readonly string[]): Objects {
  const names = new Map(placeholders.map((name) => [target.placeholders[name]?.toLowerCase() ?? "", name]));
  const values = [...names.keys()].filter(Boolean).sort((a, b) => b.length - a.length);
  if (values.length === 0) return objects;
  const escaped = values.map((value) => value.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&"));
  const pattern = new RegExp(`(?<![\\p{L}\\p{N}])(?:${escaped.join("|")})(?![\\p{L}\\p{N}])`, "giu");
  const hide = (text: string): string => text.replace(pattern, (value) => `\${${names.get(value.toLowerCase())}}`);
  return objects.map(
    (object): SchemaObject => ({
      ...object,
      table: object.table && hide(object.table),
      name: hide(object.name),
      traits: Object.fromEntries(Object.entries(object.traits).map(([trait, value]) => [trait, hide(value)])),
    }),
  );
}
