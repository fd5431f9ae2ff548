import { failureOf, throwIfAny } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import { placeInFile } from "../migrations/excerpt.ts";
import type { Plan } from "../plan/plan.ts";
import { reportOf } from "../run/target-report.ts";
import { readOptions } from "./batches.ts";
import { type RolloutContext, scriptsOf } from "./context.ts";
import type { Due } from "./preflight.ts";

/** Keeps a request well within the longest line. */
const TARGETS_PER_REQUEST = 10_000;

/** Lets agents refuse a script for what it would do on a particular target. Throws before anything has run on any. */
export async function precheck({ run, catalog }: RolloutContext, due: readonly Due[]): Promise<void> {
  const groups = new Map<string, Map<Plan, Due[]>>();
  for (const targetRun of due) {
    const byPlan = groups.get(targetRun.target.agent) ?? new Map<Plan, Due[]>();
    groups.set(targetRun.target.agent, byPlan);
    if (!byPlan.get(targetRun.plan)?.push(targetRun)) byPlan.set(targetRun.plan, [targetRun]);
  }
  const refused = new Map<string | undefined, Failure>();
  for (const [name, byPlan] of groups) {
    const agent = run.agents.of(name);
    for (const [{ steps }, targetRuns] of byPlan) {
      const scripts = scriptsOf(steps, catalog);
      for (let from = 0; from < targetRuns.length && scripts.length > 0; from += TARGETS_PER_REQUEST) {
        const batch = targetRuns.slice(from, from + TARGETS_PER_REQUEST);
        const [{ target: first }] = batch as [Due];
        try {
          if (!(await agent.can("precheck"))) break;
          const targets = batch.map(({ target }) => ({ target: target.address, placeholders: target.placeholders }));
          const request = {
            type: "Precheck" as const,
            steps: [...steps],
            targets,
            settings: run.agents.settingsFor(first.engine),
          };
          const result = await agent.ask(request, { ...readOptions(run, first), scripts });
          for (const failure of result.refused) refused.set(failure.script, placeInFile(failure, catalog));
        } catch (error) {
          for (const each of batch) each.report = reportOf(each.target, each.plan, failureOf(error));
        }
      }
    }
  }
  throwIfAny([...refused.values()]);
}
