import type { Audit, Entry } from "../../protocol/model.ts";
import { compare, standstill } from "../plan/compare.ts";
import type { TargetReport } from "../rollout/outcome.ts";
import type { Run } from "../rollout/run.ts";
import { prepare } from "./prepare.ts";
import { type Report, toReport } from "./report.ts";

export type HistoryEntry = Omit<Entry, "audit"> & Partial<Audit>;

export interface HistoryReport extends TargetReport {
  /** In order of application. */
  readonly history: readonly HistoryEntry[];
}

/** Lists what each target has had, when and from whom. It only reads. */
export async function history(run: Run): Promise<Report<HistoryReport>> {
  const { standings, warnings } = await prepare(run, {
    // With no steps, a pending script that cannot run does not keep anyone from seeing what has.
    plannerFor: (project) => (found) => standstill(compare(project, found)),
    audit: true,
  });
  const targets = standings.map(({ report, history }) => ({
    ...report,
    history: (history?.entries ?? []).map(({ audit, ...entry }) => ({ ...entry, ...audit })),
  }));
  return toReport("history", run, targets, { warnings });
}
