import type { SchemaObject } from "../../protocol/schema.ts";
import { type Difference, diffSchemas, type Objects } from "./diff.ts";

const isDefaults = ({ kind }: SchemaObject): boolean => kind === "defaults";

/** The traits that a schema's objects inherit from their database, such as its collation, on engines that have such. */
export function defaultsOf(objects: Objects): SchemaObject["traits"] | undefined {
  return objects.find(isDefaults)?.traits;
}

/**
 * How `actual` departs from `expected`, where the two databases may have other defaults. A schema does not say whether
 * a value was inherited or spelt out, so both readings are tried, and the closer one counts.
 */
export function diffAcrossDefaults(expected: Objects, actual: Objects): Difference[] {
  const [theirs = {}, ours = {}] = [defaultsOf(expected), defaultsOf(actual)];
  const found = actual.filter((object) => !isDefaults(object));
  let closest = expected.filter((object) => !isDefaults(object));
  let differences = diffSchemas(closest, found);
  for (const [trait, value] of Object.entries(ours)) {
    if (differences.length === 0 || theirs[trait] === undefined || theirs[trait] === value) continue;
    const inherited = closest.map((object) =>
      object.traits[trait] === theirs[trait] ? { ...object, traits: { ...object.traits, [trait]: value } } : object,
    );
    const others = diffSchemas(inherited, found);
    if (countOf(others) <= countOf(differences)) [closest, differences] = [inherited, others];
  }
  return differences;
}

function countOf(differences: readonly Difference[]): number {
  return differences.reduce((sum, { traits }) => sum + Math.max(traits.length, 1), 0);
}
