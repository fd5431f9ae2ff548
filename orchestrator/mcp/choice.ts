import * as z from "zod";
import { fault } from "../../protocol/errors.ts";
import { didYouMean } from "../config/nearest.ts";
import { matcher } from "../config/patterns.ts";
import { labelOf } from "../fleet/fleet.ts";
import type { Run } from "../rollout/run.ts";

// An empty list is refused: a caller whose own filter found nothing must not get the whole fleet.
const patterns = z.array(z.string().min(1).max(500)).min(1).max(200);

export const Choice = z
  .object({
    only: patterns.describe("Only targets with these names. * and ? match as in a shell."),
    except: patterns.describe("Not targets with these names."),
    labels: z.record(z.string(), z.string()).describe("Only targets that have all of these labels."),
  })
  .partial();
export type Choice = z.infer<typeof Choice>;

/** A caller chooses among the targets that the server selects. To the caller, no others exist, not even in a hint. */
export function narrowTo({ only, except = [], labels = {} }: Choice): Run["narrow"] {
  const pairs = Object.entries(labels);
  if (!only && except.length === 0 && pairs.length === 0) return undefined;
  return (offered) => {
    const names = offered.map(({ name }) => name);
    const idle = [...(only ?? []), ...except].find((pattern) => !names.some(matcher([pattern])));
    if (idle !== undefined) {
      throw fault("invalid_usage", `${idle} matches no target.`, {
        hint: didYouMean(idle, names) ?? "review lists them.",
      });
    }
    const [isWanted, isSpared] = [only ? matcher(only) : () => true, matcher(except)];
    const chosen = new Set(
      offered.filter(
        (target) =>
          isWanted(target.name) &&
          !isSpared(target.name) &&
          pairs.every(([key, value]) => labelOf(target, key) === value),
      ),
    );
    if (chosen.size === 0) throw fault("invalid_usage", `None of the ${offered.length} targets is chosen.`);
    return (target) => chosen.has(target);
  };
}
