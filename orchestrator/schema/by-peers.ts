import { groupBy } from "../../protocol/collections.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import { defaultsOf } from "./defaults.ts";
import { type Difference, keyOf, type Objects } from "./diff.ts";
import type { MigrationText } from "./migration-text.ts";
import type { InspectedTarget, PeerGroup } from "./references.ts";
import { driftBetween, type Evidence, isRequired, without } from "./relevance.ts";
import { substitute } from "./substitution.ts";

interface Vote {
  /** `peer`: no schema was the most common, so one was taken. */
  readonly basis: "majority" | "peer";
  /** The target whose schema counts as right. */
  readonly model: InspectedTarget;
  readonly differences: ReadonlyMap<InspectedTarget, readonly Difference[]>;
}

/** The schemas of a group of peers, read in one way. */
interface Tally extends Pick<Vote, "basis" | "model"> {
  readonly votes: number;
  against(model: InspectedTarget): Map<InspectedTarget, readonly Difference[]>;
}

/**
 * Holds each target against the most common schema among them. If they differ, they are also read with their names and
 * their values of `placeholders` masked, and a target answers for the shorter list of differences.
 */
export function byPeers(peers: PeerGroup, migrationText: MigrationText, placeholders: readonly string[]): Vote {
  const evidence = { migrationText, replayed: false };
  const plain = tally(peers, ({ objects }) => objects, evidence);
  if (plain.votes === peers.length) return { ...plain, differences: plain.against(plain.model) };

  const masked = tally(peers, (inspected) => mask(inspected, placeholders), evidence);
  const { basis, model } = masked.votes > plain.votes ? masked : plain;
  const differences = plain.against(model);
  for (const [inspected, found] of masked.against(model)) {
    if (found.length < (differences.get(inspected)?.length ?? 0)) differences.set(inspected, found);
  }
  return { basis, model, differences };
}

const isComparable = ({ counts }: SchemaObject): boolean => counts !== "never";

function tally(peers: PeerGroup, read: (inspected: InspectedTarget) => Objects, evidence: Evidence): Tally {
  const readings = new Map(peers.map((inspected) => [inspected, read(inspected)]));
  const holders = groupBy(peers, (inspected) => readings.get(inspected) ?? []);
  const schemas = [...holders.keys()];
  const unproven = schemas.flatMap((objects) => objects.filter((each) => !isRequired(each, evidence)));
  const unvoted = new Set(unproven.map(keyOf));
  // What one target says is never compared is still compared among the others.
  const uncompared = new Set(unproven.filter(isComparable).map(keyOf));
  const byText = groupBy(schemas, (objects) => comparableText(without(objects, unvoted)));
  const candidates = [...byText.values()].map((alike) => ({
    objects: alike.reduce((a, b) => (b.filter(isComparable).length > a.filter(isComparable).length ? b : a)),
    votes: alike.reduce((sum, objects) => sum + (holders.get(objects)?.length ?? 0), 0),
    // To have more of what is optional is no drift, so in a tie only the fuller schema shows the difference.
    fullness: without(alike[0], unvoted).filter(({ counts }) => counts).length,
  }));
  const [most, next] = candidates.sort((a, b) => b.votes - a.votes || b.fullness - a.fullness);
  return {
    basis: most?.votes === next?.votes ? "peer" : "majority",
    model: holders.get(most?.objects ?? [])?.[0] ?? peers[0],
    votes: most?.votes ?? 0,
    against(model) {
      const expected = without(readings.get(model) ?? [], uncompared);
      const entries = [...holders].flatMap(([objects, inspectedTargets]) => {
        const found = driftBetween(expected, without(objects, uncompared), evidence);
        return inspectedTargets.map((inspected) => [inspected, found] as const);
      });
      return new Map(entries);
    },
  };
}

/** A text that is equal for schemas which differ only in what they inherit from their database. */
function comparableText(objects: Objects): string {
  const defaults = defaultsOf(objects) ?? {};
  const lines = objects.map((object) => {
    const own = Object.entries(object.traits).filter(([trait, value]) => defaults[trait] !== value);
    return keyOf(object) + JSON.stringify(own);
  });
  return lines.sort().join("\n");
}

/** The target's schema, with `${name}` wherever its own name or the value of one of these placeholders stands. */
function mask({ objects, target }: InspectedTarget, placeholders: readonly string[]): Objects {
  const values = placeholders.map((name) => [target.placeholders[name] ?? "", `\${${name}}`] as const);
  return substitute(objects, [[target.address.schema ?? "", `\${schema}`], ...values]);
}
