import { groupBy } from "../../protocol/collections.ts";
import { failureOf, throwIfAny } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import { placeInFile } from "../migrations/excerpt.ts";
import { reportOf } from "../run/target-report.ts";
import { askAbout } from "./batches.ts";
import { type RolloutContext, scriptsOf } from "./context.ts";
import type { Due } from "./preflight.ts";

/** Keeps a request well within the longest line. */
const TARGETS_PER_REQUEST = 10_000;

/** Lets agents refuse a script for what it would do on a particular target. Throws before anything has run on any. */
export async function precheck({ run, catalog }: RolloutContext, due: readonly Due[]): Promise<void> {
  const refused = new Map<string | undefined, Failure>();
  for (const [name, ofAgent] of groupBy(due, ({ target }) => target.agent)) {
    const agent = run.agents.of(name);
    for (const [{ steps }, targetRuns] of groupBy(ofAgent, ({ plan }) => plan)) {
      const scripts = scriptsOf(steps, catalog);
      for (let from = 0; from < targetRuns.length && scripts.length > 0; from += TARGETS_PER_REQUEST) {
        const batch = targetRuns.slice(from, from + TARGETS_PER_REQUEST);
        const [{ target: first }] = batch as [Due];
        try {
          if (!(await agent.can("precheck"))) break;
          const targets = batch.map(({ target }) => ({ target: target.address, placeholders: target.placeholders }));
          const result = await askAbout(run, first, { type: "Precheck", steps: [...steps], targets }, { scripts });
          for (const failure of result.refused) refused.set(failure.script, placeInFile(failure, catalog));
        } catch (error) {
          for (const each of batch) each.report = reportOf(each.target, each.plan, failureOf(error));
        }
      }
    }
  }
  throwIfAny([...refused.values()]);
}
