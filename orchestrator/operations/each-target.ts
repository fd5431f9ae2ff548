import { cancelled } from "../../protocol/errors.ts";
import type { Target } from "../fleet/target.ts";
import { failureOn } from "../rollout/batches.ts";
import { schedule } from "../rollout/schedule.ts";
import type { Run } from "../run/run.ts";
import { reportOf, type TargetReport } from "../run/target-report.ts";

export type TargetLine = Pick<TargetReport, "name" | "engine" | "location" | "schema">;
type Failed = Pick<TargetReport, "status" | "error">;

/** Does one thing to each target, under the caps on connections. The results are in the targets' order. */
export async function onEachTarget<Outcome>(
  run: Run,
  targets: readonly Target[],
  work: (target: Target) => Promise<Outcome>,
): Promise<Map<Target, TargetLine & (Outcome | Failed)>> {
  const outcomes = new Map<Target, Outcome | Failed>();
  await schedule(targets, run.config.rollout, {
    serverOf: ({ server }) => server,
    async work(target) {
      try {
        if (run.signal.aborted) throw cancelled();
        outcomes.set(target, await work(target));
      } catch (thrown) {
        const { status, error } = reportOf(target, undefined, failureOn(run, target, thrown));
        outcomes.set(target, { status, error });
      }
    },
  });
  return new Map(
    targets.flatMap((target) => {
      const { name, engine, location, address } = target;
      const outcome = outcomes.get(target);
      return outcome ? [[target, { name, engine, location, schema: address.schema, ...outcome }] as const] : [];
    }),
  );
}
