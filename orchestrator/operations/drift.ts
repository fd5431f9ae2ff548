import * as z from "zod";
import { groupsOf } from "../../protocol/collections.ts";
import { fault } from "../../protocol/errors.ts";
import { optional } from "../config/options.ts";
import { FLEET_SETTINGS, SCRATCH_SETTINGS } from "../config/overrides.ts";
import { compare, emptyPlan } from "../plan/compare.ts";
import type { RolloutContext } from "../rollout/context.ts";
import type { TargetRun } from "../rollout/preflight.ts";
import { someOf } from "../run/phrases.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { reportOf, type TargetReport } from "../run/target-report.ts";
import { type Difference, describeDifference } from "../schema/diff.ts";
import { type Drift, type DriftOutcome, findDrift, hasDrifted, type Reference } from "../schema/drift.ts";
import { text } from "./common-options.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { prepare } from "./prepare.ts";

const OPTIONS = {
  ignore: optional(z.array(text).readonly(), { value: "pattern", about: "an expected difference", repeatable: true }),
};
export type DriftOptions = OptionsOf<typeof OPTIONS>;

export interface TargetDrift extends Omit<TargetReport, "status"> {
  readonly status: "matching" | "drifted" | "unchecked" | TargetReport["status"];
  readonly comparedWith?: Reference["basis"];
  readonly differences?: readonly Difference[];
}

export interface DriftReport extends Report<TargetDrift> {
  readonly references: readonly Reference[];
}

export const drift = operation({
  name: "drift",
  summary: "find targets whose schema is not what their migrations make; only reads",
  details: "Each is compared with a replay to its version on a scratch database, or else with most of its peers.",
  examples: ["flotilla drift", "flotilla drift --scratch postgres://postgres@localhost --ignore 'tmp_*'"],
  options: OPTIONS,
  settings: { ...SCRATCH_SETTINGS, ...FLEET_SETTINGS },
  permission: "none",
  perform,
});

/** With no target checked, the report is not `ok`. */
async function perform(run: Run, { ignore = [] }: DriftOptions): Promise<DriftReport> {
  const { context, targetRuns, warnings } = await prepare(run, {
    plannerFor: (project) => (history) => {
      const found = compare(project, history);
      // A migration that came late is simply one that the target has not had.
      return emptyPlan({ ...found, problems: found.problems.filter(({ code }) => code !== "out_of_order") });
    },
  });
  const { verdicts, references } = await findDrift(context, targetRuns, [...run.config.driftIgnore, ...ignore]);
  const targets = targetRuns.map((targetRun) => toTargetDrift(targetRun, verdicts.get(targetRun.target)));
  const report = toReport("drift", run, targets, { warnings: [...warnings, ...caveatsOf(verdicts)] });
  return { ...report, ok: report.ok && [...verdicts.values()].some(isChecked), references };
}

function toTargetDrift({ target, plan, report }: TargetRun, verdict: DriftOutcome | undefined): TargetDrift {
  if (!verdict) return report;
  if ("error" in verdict) return reportOf(target, plan, verdict.error);
  if ("unchecked" in verdict)
    return { ...report, status: "unchecked", notices: [{ level: "warning", message: verdict.unchecked }] };
  return {
    ...report,
    status: hasDrifted(verdict) ? "drifted" : "matching",
    comparedWith: verdict.basis,
    differences: verdict.differences,
    ...(verdict.doubt && { notices: [{ level: "warning", message: verdict.doubt }] }),
  };
}

/** Drift as a part of pre-flight. Gives warnings about targets that could not be checked, and throws if none could. */
export async function blockDrifted(context: RolloutContext, targetRuns: readonly TargetRun[]): Promise<string[]> {
  const { verdicts } = await findDrift(context, targetRuns, context.run.config.driftIgnore);
  // A new target has nothing that could drift, and one that was cut off has to be able to carry on.
  const [uncheckable] = [...verdicts.values()].flatMap((each) => ("unchecked" in each && !each.passing ? each : []));
  if (uncheckable && ![...verdicts.values()].some(isChecked)) {
    throw fault("invalid_usage", `No target could be checked for drift. ${uncheckable.unchecked}`, {
      hint: "Nothing was applied. A check needs a replay (on a server, name one with --scratch URL), or two targets at one version. Or leave out --check-drift.",
    });
  }
  for (const targetRun of targetRuns) {
    const verdict = verdicts.get(targetRun.target);
    if (verdict && "error" in verdict) targetRun.report = reportOf(targetRun.target, targetRun.plan, verdict.error);
    if (!hasDrifted(verdict)) continue;
    const problems = verdict.differences.map(
      (difference) => ({ code: "drift", message: describeDifference(difference) }) as const,
    );
    targetRun.report = { ...targetRun.report, status: "blocked", problems };
  }
  return caveatsOf(verdicts);
}

function isChecked(verdict: DriftOutcome): boolean {
  return "differences" in verdict;
}

/** A warning for each reason that targets were not checked, or that their result is in doubt. */
function caveatsOf(verdicts: Drift["verdicts"]): string[] {
  const caveats = [...verdicts].flatMap(([{ name }, verdict]) => {
    if ("unchecked" in verdict) return { name, heading: "Not checked for drift", reason: verdict.unchecked };
    return "doubt" in verdict && verdict.doubt
      ? { name, heading: "The drift check is in doubt", reason: verdict.doubt }
      : [];
  });
  return groupsOf(caveats, ({ reason }) => reason).map(
    (group) => `${group[0].heading}: ${someOf(group.map(({ name }) => name))}. ${group[0].reason}`,
  );
}
