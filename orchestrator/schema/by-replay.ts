import type { SchemaObject } from "../../protocol/schema.ts";
import { defaultsOf } from "./defaults.ts";
import type { Difference } from "./diff.ts";
import { groupBy } from "./groups.ts";
import type { Replay, Specimen, Stage } from "./references.ts";
import { driftBetween, type Objects } from "./relevance.ts";
import type { Spelling } from "./spelling.ts";
import { substitute } from "./substitution.ts";

/** Replays the migrations with a target's placeholder values, in a database with these defaults or else the server's. */
export type Replayer = (specimen: Specimen, defaults?: SchemaObject["traits"]) => Promise<Replay | string>;

export interface Replayed {
  readonly serverVersion: string | undefined;
  /** For each target its differences, or why the migrations cannot be replayed with its values. */
  readonly outcomes: ReadonlyMap<Specimen, readonly Difference[] | string>;
}

/** So many values of a placeholder that leave one and the same schema show that it only goes into rows. */
const SAMPLE = 8;

/**
 * Holds each target against a replay with its own values of `placeholders`, or says why there can be none. A placeholder
 * that has a value for each tenant would cost a replay for each, so a target passes without its own if it matches what a
 * sample of such values all make. A value that a migration spells, and so may treat apart, is never left to the sample.
 */
export async function byReplay(
  stage: Stage,
  spelling: Spelling,
  placeholders: readonly string[],
  replayer: Replayer,
): Promise<Replayed | string> {
  const valuesOf = ({ target }: Specimen): string =>
    JSON.stringify(placeholders.map((name) => target.placeholders[name]));
  const replays = new Map<string, Replay | string>();
  const replay: Replayer = async (specimen, defaults) => {
    const key = `${valuesOf(specimen)} ${JSON.stringify(defaults)}`;
    const made = replays.get(key) ?? (await replayer(specimen, defaults));
    replays.set(key, made);
    return made;
  };
  const first = await replay(stage[0]);
  if (typeof first === "string") return first;

  const comparisons = new WeakMap<Objects, Map<Objects, Difference[]>>();
  const compare = (made: Replay | string, { objects, target }: Specimen): Difference[] | string => {
    if (typeof made === "string") return made;
    const expected = substitute(made.objects, [[made.alias ?? "", target.address.schema ?? ""]]);
    const known = comparisons.get(expected) ?? new Map<Objects, Difference[]>();
    const differences = known.get(objects) ?? driftBetween(expected, objects, { spelling, replayed: true });
    comparisons.set(expected, known.set(objects, differences));
    return differences;
  };

  const outcomes = new Map<Specimen, Difference[] | string>();
  for (const group of groupsAlike(stage, spelling, placeholders)) {
    const sample: (Replay | string)[] = [];
    for (const [specimen] of spread([...groupBy(group, valuesOf).values()], SAMPLE))
      sample.push(await replay(specimen));
    const shared = new Set(sample.map((made) => JSON.stringify(made))).size === 1 ? sample[0] : undefined;
    for (const specimen of group) {
      let outcome = compare(shared ?? (await replay(specimen)), specimen);
      if (outcome.length > 0) outcome = compare(await replay(specimen, defaultsOf(specimen.objects)), specimen);
      outcomes.set(specimen, outcome);
    }
  }
  return { serverVersion: first.serverVersion, outcomes };
}

/** Targets that differ at most in placeholders which have more values than a sample holds. */
function groupsAlike(stage: Stage, spelling: Spelling, placeholders: readonly string[]): Iterable<Specimen[]> {
  const hasMany = (name: string): boolean =>
    new Set(stage.map(({ target }) => target.placeholders[name])).size > SAMPLE;
  const sampled = new Set(placeholders.filter(hasMany));
  const telling = (name: string, value = ""): string | null =>
    sampled.has(name) && !spelling.has(`'${value}'`) && !spelling.has(`"${value}"`) ? null : value;
  return groupBy(stage, ({ target }) =>
    JSON.stringify(placeholders.map((name) => telling(name, target.placeholders[name]))),
  ).values();
}

/** At most `size` items, evenly apart, with the first and the last. */
function spread<Item>(items: readonly Item[], size: number): Item[] {
  const places = new Set(Array.from({ length: size }, (_, nth) => Math.round((nth * (items.length - 1)) / (size - 1))));
  return items.filter((_, at) => places.has(at));
}
