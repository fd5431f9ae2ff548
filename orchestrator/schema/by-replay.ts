import { getOrInsert, groupBy } from "../../protocol/collections.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import { defaultsOf } from "./defaults.ts";
import type { Difference, Objects } from "./diff.ts";
import type { MigrationText } from "./migration-text.ts";
import { lackingPartitions, type MissingPartition } from "./partitions.ts";
import type { InspectedTarget, PeerGroup, ReplayedSchema } from "./references.ts";
import { driftBetween } from "./relevance.ts";
import { substitute } from "./substitution.ts";

/** Replays the migrations with a target's placeholder values, in a database with these defaults or else the server's. */
export type Replayer = (
  inspected: InspectedTarget,
  defaults?: SchemaObject["traits"],
) => Promise<ReplayedSchema | string>;

export interface Comparison {
  readonly differences: readonly Difference[];
  readonly lacking: readonly MissingPartition[];
}

export interface ReplayComparisons {
  readonly serverVersion: string | undefined;
  /** For each target its comparison, or why the migrations cannot be replayed with its values. */
  readonly outcomes: ReadonlyMap<InspectedTarget, Comparison | string>;
}

/**
 * Holds each target against a replay with its own values of `placeholders`, or says why there can be none. Any value may
 * decide what a migration makes, so no replay stands in for another's.
 */
export async function byReplay(
  peers: PeerGroup,
  migrationText: MigrationText,
  placeholders: readonly string[],
  replayer: Replayer,
): Promise<ReplayComparisons | string> {
  const first = await replayer(peers[0]);
  if (typeof first === "string") return first;

  const comparisons = new WeakMap<Objects, Map<Objects, Comparison>>();
  const compare = (made: ReplayedSchema | string, { objects, target }: InspectedTarget): Comparison | string => {
    if (typeof made === "string") return made;
    const expected = substitute(made.objects, [[made.alias ?? "", target.address.schema ?? ""]]);
    const known = getOrInsert(comparisons, expected, () => new Map());
    return getOrInsert(known, objects, () => ({
      differences: driftBetween(expected, objects, { migrationText, replayed: true }),
      lacking: lackingPartitions(expected, objects, migrationText),
    }));
  };

  const outcomes = new Map<InspectedTarget, Comparison | string>();
  const valuesOf = ({ target }: InspectedTarget): string =>
    JSON.stringify(placeholders.map((name) => target.placeholders[name]));
  for (const alike of groupBy(peers, valuesOf).values()) {
    const usual = alike[0] === peers[0] ? first : await replayer(alike[0]);
    const byDefaults = new Map<string, ReturnType<Replayer>>();
    for (const inspected of alike) {
      let outcome = compare(usual, inspected);
      const defaults = defaultsOf(inspected.objects);
      if (defaults && (typeof outcome === "string" || outcome.differences.length > 0)) {
        const made = await getOrInsert(byDefaults, JSON.stringify(defaults), () => replayer(inspected, defaults));
        outcome = compare(made, inspected);
      }
      outcomes.set(inspected, outcome);
    }
  }
  return { serverVersion: first.serverVersion, outcomes };
}
