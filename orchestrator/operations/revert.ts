import { isWithdrawal } from "../plan/marks.ts";
import type { Tolerance } from "../plan/plan.ts";
import { refusalOf, revertPlanner } from "../plan/revert.ts";
import { Backups } from "../rollout/backups.ts";
import { isDue, type TargetRun } from "../rollout/preflight.ts";
import { rollOut } from "../rollout/rollout.ts";
import { type Report, toReport } from "../run/report.ts";
import { type Run, withConfig } from "../run/run.ts";
import { logged } from "../run/run-log.ts";
import type { TargetReport } from "../run/target-report.ts";
import { requireConsent } from "./consent.ts";
import { requirePermission } from "./permissions.ts";
import { prepare } from "./prepare.ts";

export interface RevertOptions extends Omit<Tolerance, "ignoreOrder"> {
  /** The id of the last migration to keep, or `none`. */
  readonly to: string;
  readonly dryRun?: boolean;
  readonly yes?: boolean;
  readonly backup?: string;
}

/** Takes each target back to a version. One that never got further is left alone. */
export async function revert(run: Run, options: RevertOptions): Promise<Report> {
  requirePermission(run, "revert", options);
  const { context, targetRuns, migrations, warnings } = await prepare(run, {
    plannerFor: (project) => revertPlanner(project, options.to, "--to", options),
    withdraws: true,
  });
  const irreversible = targetRuns.find(({ plan }) => plan?.irreversible)?.plan?.irreversible;
  if (irreversible) throw refusalOf(irreversible, context);
  const undone = ({ plan, history }: TargetRun): string[] => {
    const had = new Set(history?.entries.map(({ id }) => id));
    const isVersioned = (id: string): boolean => had.has(id) && !context.catalog.get(id)?.repeat;
    return (plan?.steps ?? [])
      .filter((step) => step.action === "down" || (isWithdrawal(step) && isVersioned(step.migration.id)))
      .map(({ migration }) => migration.id);
  };
  if (options.dryRun) {
    const targets = targetRuns.map((targetRun) => ({
      ...targetRun.report,
      planned: undone(targetRun),
      goal: targetRun.plan?.goal,
    }));
    return toReport("revert", run, targets, { mode: "dry-run", migrations, warnings });
  }

  const due = targetRuns.filter(isDue);
  const backups = new Backups(run, options.backup);
  await backups.check(due.map(({ target }) => target));
  if (due.length > 0) {
    const ids = [...new Set(due.flatMap(undone))];
    const where = due.length === 1 ? due[0]?.target.name : `${due.length} targets`;
    await requireConsent(
      run,
      options.yes,
      `Reverting ${ids.length > 5 ? `${ids.length} migrations` : ids.join(", ")} on ${where} can destroy data.`,
    );
  }
  return logged(run, "revert", async (run) => {
    // The gates judge whether the new version is well, which is no reason not to leave it.
    const rollout = { ...run.config.rollout, bakeMs: 0, check: undefined, checkCommand: undefined };
    const halted = await rollOut({ ...context, run: withConfig(run, { ...run.config, rollout }) }, targetRuns, {
      backups,
    });
    const targets = targetRuns.map((targetRun) => asReverted(targetRun.report, undone(targetRun)));
    const backupDirectory = targets.some(({ backup }) => backup) ? backups.folder : undefined;
    return toReport("revert", run, targets, { migrations, warnings, halted, backupDirectory });
  });
}

/** Removing the entry of a migration that never ran is reverting it too. */
function asReverted(
  { recorded = [], reverted: run = [], ...report }: TargetReport,
  planned: readonly string[],
): TargetReport {
  const reverted = planned.filter((id) => run.includes(id) || recorded.includes(id));
  const settled = report.status === "pending" || report.status === "current";
  return { ...report, reverted, status: !settled ? report.status : reverted.length > 0 ? "reverted" : "current" };
}
