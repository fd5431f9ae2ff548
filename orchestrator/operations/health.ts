import { FlotillaError } from "../../protocol/errors.ts";
import type { Target } from "../fleet/target.ts";
import { failureOn, readOptions } from "../rollout/batches.ts";
import { reportOf, type TargetReport } from "../rollout/outcome.ts";
import { refuseBadInput } from "../rollout/preflight.ts";
import type { Run } from "../rollout/run.ts";
import { schedule } from "../rollout/schedule.ts";
import { discover } from "./prepare.ts";
import { type Report, toReport } from "./report.ts";

export interface HealthReport extends Pick<TargetReport, "name" | "engine" | "location" | "schema" | "error"> {
  readonly status: "healthy" | TargetReport["status"];
  readonly reachable: boolean;
  readonly writable?: boolean;
  readonly serverVersion?: string;
}

/** Says whether each target answers and could be written to. It only reads, and needs no migrations. */
export async function health(run: Run): Promise<Report<HealthReport>> {
  const { targets, warnings } = await discover(run);
  const found = new Map<Target, HealthReport>();
  await schedule(targets, run.config.rollout, {
    serverOf: ({ server }) => server,
    work: async (target) => void found.set(target, await examine(run, target)),
  });
  const reports = targets.flatMap((target) => found.get(target) ?? []);
  refuseBadInput(reports);
  return toReport("health", run, reports, { warnings });
}

async function examine(run: Run, target: Target): Promise<HealthReport> {
  const { name, engine, location, address } = target;
  const identity = { name, engine, location, schema: address.schema };
  try {
    const request = { type: "HealthCheck" as const, targets: [address], settings: run.agents.settingsFor(engine) };
    const [answer] = (await run.agents.of(target.agent).ask(request, readOptions(run, target))).targets;
    if (answer && "error" in answer) throw new FlotillaError(answer.error);
    return { ...identity, status: "healthy", reachable: true, ...answer };
  } catch (thrown) {
    const { status, error } = reportOf(target, undefined, failureOn(run, target, thrown));
    return { ...identity, status, reachable: false, error };
  }
}
