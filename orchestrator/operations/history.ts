import type { Audit, Entry } from "../../protocol/model.ts";
import { FLEET_SETTINGS } from "../config/overrides.ts";
import { compare, emptyPlan } from "../plan/compare.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import type { TargetReport } from "../run/target-report.ts";
import { operation } from "./operation.ts";
import { prepare } from "./prepare.ts";

export type HistoryEntry = Omit<Entry, "audit"> & Partial<Audit>;

export interface HistoryReport extends TargetReport {
  /** In order of application. */
  readonly history: readonly HistoryEntry[];
}

export const history = operation({
  name: "history",
  summary: "list what each target has had, when and from whom; only reads",
  examples: ["flotilla history --only acme"],
  settings: FLEET_SETTINGS,
  permission: "none",
  perform,
});

async function perform(run: Run): Promise<Report<HistoryReport>> {
  const { targetRuns, warnings } = await prepare(run, {
    // With no steps, a pending script that cannot run does not keep anyone from seeing what has.
    plannerFor: (project) => (found) => emptyPlan(compare(project, found)),
    audit: true,
  });
  const targets = targetRuns.map(({ report, history }) => ({
    ...report,
    history: (history?.entries ?? []).map(({ audit, ...entry }) => ({ ...entry, ...audit })),
  }));
  return toReport("history", run, targets, { warnings });
}
