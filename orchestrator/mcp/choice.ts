import * as z from "zod";
import { fault } from "../../protocol/errors.ts";
import { choose } from "../fleet/selection.ts";
import type { Run } from "../run/run.ts";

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
export function narrowTo({ only = [], except = [], labels = {} }: Choice): Run["narrow"] {
  const criteria = { only, except, labels: Object.entries(labels) };
  if (Object.values(criteria).every((list) => list.length === 0)) return undefined;
  return (offered) => {
    const chosen = new Set(
      choose(offered, criteria, {
        idle: (_, pattern, hint = "review lists them.") =>
          fault("invalid_usage", `${pattern} matches no target.`, { hint }),
        empty: () => fault("invalid_usage", `None of the ${offered.length} targets is chosen.`),
      }),
    );
    return (target) => chosen.has(target);
  };
}
