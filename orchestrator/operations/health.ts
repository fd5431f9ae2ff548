import { FlotillaError } from "../../protocol/errors.ts";
import { FLEET_SETTINGS } from "../config/overrides.ts";
import type { Target } from "../fleet/target.ts";
import { askAbout } from "../rollout/batches.ts";
import { refuseBadInput } from "../rollout/preflight.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import type { TargetReport } from "../run/target-report.ts";
import { onEachTarget, type TargetLine } from "./each-target.ts";
import { operation } from "./operation.ts";
import { discover } from "./prepare.ts";

export interface HealthReport extends TargetLine, Pick<TargetReport, "error"> {
  readonly status: "healthy" | TargetReport["status"];
  readonly reachable: boolean;
  readonly writable?: boolean;
  readonly serverVersion?: string;
}

export const health = operation({
  name: "health",
  summary: "say whether each target answers and is writable; only reads",
  examples: ["flotilla health"],
  settings: FLEET_SETTINGS,
  permission: "none",
  perform,
});

/** It needs no migrations. */
async function perform(run: Run): Promise<Report<HealthReport>> {
  const { targets, warnings } = await discover(run);
  const found = await onEachTarget(run, targets, (target) => examine(run, target));
  const reports = [...found.values()].map((report) => ({ reachable: false, ...report }));
  refuseBadInput(reports);
  return toReport("health", run, reports, { warnings });
}

async function examine(run: Run, target: Target): Promise<Omit<HealthReport, keyof TargetLine>> {
  const [answer] = (await askAbout(run, target, { type: "HealthCheck", targets: [target.address] })).targets;
  if (answer && "error" in answer) throw new FlotillaError(answer.error);
  return { status: "healthy", reachable: true, ...answer };
}
