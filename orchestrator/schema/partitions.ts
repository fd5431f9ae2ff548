import { groupBy } from "../../protocol/collections.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import { keyOf, type Objects } from "./diff.ts";
import type { MigrationText } from "./migration-text.ts";

/** A partition for a span of time that a replay or a peer has and a target lacks, and whose name no migration spells. */
export interface MissingPartition {
  readonly partition: SchemaObject;
  /** The target has a later one of those that the replay has. */
  readonly isGap: boolean;
  /** It has an earlier one too, so neither its age nor a job that drops old partitions explains the lack. */
  readonly isHole: boolean;
  /** The target has fewer such partitions of that table than the replay. */
  readonly isShortfall: boolean;
}

const DAY = /\d{4}-\d{2}-\d{2}/g;

const boundsOf = ({ traits }: SchemaObject): string => traits.bounds ?? "";

export function lackingPartitions(
  expected: Objects,
  actual: Objects,
  migrationText: MigrationText,
): MissingPartition[] {
  const computedIn = (objects: Objects): Map<string | undefined, SchemaObject[]> =>
    groupBy(
      objects.filter((each) => each.counts === "named" && boundsOf(each) && !migrationText.names(each.name)),
      ({ traits }) => traits.partition_of,
    );
  const wanted = computedIn(expected);
  if (wanted.size === 0) return [];
  const [found, names] = [computedIn(actual), new Set(actual.map(keyOf))];
  return [...wanted].flatMap(([table, made]) => {
    const had = found.get(table) ?? [];
    const spans = new Set(had.map(boundsOf));
    const isKept = (partition: SchemaObject): boolean => spans.has(boundsOf(partition)) || names.has(keyOf(partition));
    const kept = made.filter(isKept).map(boundsOf).sort();
    const [firstKept = "", lastKept = ""] = [kept.at(0), kept.at(-1)];
    return made
      .filter((partition) => !isKept(partition))
      .map((partition) => ({
        partition,
        isGap: boundsOf(partition) < lastKept,
        isHole: firstKept < boundsOf(partition) && boundsOf(partition) < lastKept,
        isShortfall: had.length < made.length,
      }));
  });
}

/**
 * Whether the target must have had the partition. A migration may go by the calendar, and so make later ones today than
 * on `firstDay`, when the target had its first migration. That explains no gap, no span that was over by then, and no
 * shortfall if that day is today.
 */
export function isLost({ partition, isGap, isShortfall }: MissingPartition, firstDay: string): boolean {
  const end = boundsOf(partition).match(DAY)?.[1];
  const wasOver = end !== undefined && end < firstDay;
  return isGap || wasOver || (isShortfall && firstDay === new Date().toISOString().slice(0, 10));
}
