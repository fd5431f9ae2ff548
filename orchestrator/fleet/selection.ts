import { createHash } from "node:crypto";
import { FlotillaError } from "../../protocol/errors.ts";
import type { Config } from "../config/config.ts";
import { didYouMean } from "../config/nearest.ts";
import { matcher } from "../config/patterns.ts";
import { labelOf, type Target } from "./target.ts";

interface Criteria {
  readonly only: readonly string[];
  readonly except: readonly string[];
  /** Keys and values. Values for one key are alternatives. Different keys must all match. */
  readonly labels: readonly (readonly string[])[];
}

/** A choice is refused in the words of whoever made it. */
interface Refusals {
  idle(list: "only" | "except", pattern: string, suggestion: string | undefined): Error;
  empty(): Error;
}

/** The configured selection does not fit the fleet. Its text may name targets that the selection was to leave out. */
export class SelectionError extends FlotillaError {
  constructor(message: string, hint: string) {
    super({ code: "invalid_usage", message, hint });
  }
}

/** The targets that the config selects. Throws a `SelectionError`, though never for an empty shard. */
export function select(all: readonly Target[], { only, except, labels, shard }: Config["selection"]): Target[] {
  const criteria = { only, except, labels: labels.map((label) => label.split(/=(.*)/s)) };
  return choose(all, criteria, {
    idle: (list, pattern, suggestion) =>
      new SelectionError(
        `--${list} ${pattern} matches no target.`,
        suggestion ?? `Names look like ${all[0]?.name}. \`flotilla targets\` lists them.`,
      ),
    empty: () =>
      new SelectionError(
        `None of the ${all.length} targets is selected.`,
        "`flotilla targets` lists their names and labels.",
      ),
  }).filter(({ name }) => !shard || shardOf(name, shard.of) === shard.index % shard.of);
}

/** At least one of the offered targets, by patterns that each match some. */
export function choose(offered: readonly Target[], criteria: Criteria, refusals: Refusals): Target[] {
  const names = offered.map(({ name }) => name);
  // A misspelt exception would migrate the very tenant that was to be spared.
  for (const list of ["only", "except"] as const) {
    const idle = criteria[list].find((pattern) => !names.some(matcher([pattern])));
    if (idle !== undefined) throw refusals.idle(list, idle, didYouMean(idle, names));
  }
  const { only, except, labels } = criteria;
  const [isWanted, isSpared] = [matcher(only), matcher(except)];
  const fitsName = ({ name }: Target): boolean => (only.length === 0 || isWanted(name)) && !isSpared(name);
  const fitsLabels = (target: Target): boolean =>
    labels.every(([key = ""]) => labels.some(([other, value]) => other === key && labelOf(target, key) === value));
  const chosen = offered.filter(fitsName).filter(fitsLabels);
  if (chosen.length === 0) throw refusals.empty();
  return chosen;
}

/** It depends on the name alone, so a target keeps its shard whoever else comes or goes. */
export function shardOf(name: string, shards: number): number {
  return createHash("sha256").update(name).digest().readUInt32BE() % shards;
}
