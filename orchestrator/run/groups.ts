import { groupBy } from "../../protocol/collections.ts";

/** The same groups in order of size, the largest first. */
export function groupsOf<Item>(items: Iterable<Item>, keyOf: (item: Item) => string): [Item, ...Item[]][] {
  return [...groupBy(items, keyOf).values()].sort((a, b) => b.length - a.length);
}
