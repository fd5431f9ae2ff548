import { compare, standstill } from "../plan/compare.ts";
import type { Mission } from "../rollout/converge.ts";
import { reportOf, type TargetReport } from "../rollout/outcome.ts";
import type { Standing } from "../rollout/preflight.ts";
import type { Run } from "../rollout/run.ts";
import { type Difference, describeDifference } from "../schema/diff.ts";
import { findDrift, hasDrifted, type Reference, type Verdict } from "../schema/drift.ts";
import { prepare } from "./prepare.ts";
import { type Report, toReport } from "./report.ts";

export interface DriftOptions {
  /** Patterns for differences that are expected, beside those of the config file. */
  readonly ignore?: readonly string[];
}

export interface TargetDrift extends Omit<TargetReport, "status"> {
  readonly status: "matching" | "drifted" | "unchecked" | TargetReport["status"];
  readonly comparedWith?: Reference["basis"];
  readonly differences?: readonly Difference[];
}

export interface DriftReport extends Report<TargetDrift> {
  readonly references: readonly Reference[];
}

/** Finds targets whose schema is not what their migrations make. It only reads them. */
export async function drift(run: Run, { ignore = [] }: DriftOptions = {}): Promise<DriftReport> {
  const { mission, standings, warnings } = await prepare(run, {
    plannerFor: (project) => (history) => {
      const found = compare(project, history);
      // A migration that came late is simply one that the target has not had.
      return standstill({ ...found, problems: found.problems.filter(({ code }) => code !== "out_of_order") });
    },
  });
  const { verdicts, references } = await findDrift(mission, standings, [...run.config.driftIgnore, ...ignore]);
  const targets = standings.map((standing) => toTargetDrift(standing, verdicts.get(standing.target)));
  return { ...toReport("drift", run, targets, { warnings }), references };
}

function toTargetDrift({ target, plan, report }: Standing, verdict: Verdict | undefined): TargetDrift {
  if (!verdict) return report;
  if ("error" in verdict) return reportOf(target, plan, verdict.error);
  if ("unchecked" in verdict)
    return { ...report, status: "unchecked", notices: [{ level: "warning", message: verdict.unchecked }] };
  return {
    ...report,
    status: hasDrifted(verdict) ? "drifted" : "matching",
    comparedWith: verdict.basis,
    differences: verdict.differences,
  };
}

/** Drift as a part of pre-flight. Gives warnings about targets that could not be checked. */
export async function blockDrifted(mission: Mission, standings: readonly Standing[]): Promise<string[]> {
  const { verdicts } = await findDrift(mission, standings, mission.run.config.driftIgnore);
  const unchecked = new Set<string>();
  for (const standing of standings) {
    const verdict = verdicts.get(standing.target);
    if (verdict && "error" in verdict) standing.report = reportOf(standing.target, standing.plan, verdict.error);
    if (verdict && "unchecked" in verdict)
      unchecked.add(`Not every target was checked for drift. ${verdict.unchecked}`);
    if (!hasDrifted(verdict)) continue;
    const problems = verdict.differences.map(
      (difference) => ({ code: "drift", message: describeDifference(difference) }) as const,
    );
    standing.report = { ...standing.report, status: "blocked", problems };
  }
  return [...unchecked];
}
