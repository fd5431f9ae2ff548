import { required } from "../config/options.ts";
import { FLEET_SETTINGS, ROLLOUT_SETTINGS } from "../config/overrides.ts";
import { isWithdrawal } from "../plan/marks.ts";
import { refusalOf, revertPlanner } from "../plan/revert.ts";
import { Backups } from "../rollout/backups.ts";
import { isDue, type TargetRun } from "../rollout/preflight.ts";
import { type Report, toReport } from "../run/report.ts";
import { type Run, withConfig } from "../run/run.ts";
import type { TargetReport } from "../run/target-report.ts";
import { backup, dryRun, text, WAIVERS, yes } from "./common-options.ts";
import { requireConsent } from "./consent.ts";
import { execute } from "./execute.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { prepare } from "./prepare.ts";

const OPTIONS = {
  to: required(text, { value: "id", about: "the last migration to keep, or none" }),
  dryRun,
  yes,
  backup,
  ...WAIVERS,
};
export type RevertOptions = OptionsOf<typeof OPTIONS>;

export const revert = operation({
  name: "revert",
  summary: "take targets back to a version",
  details: "It runs down scripts in reverse order of application. If one is missing, it reverts nothing.",
  examples: ["flotilla revert --to 012 --dry-run", "flotilla revert --to none --only acme --yes"],
  options: OPTIONS,
  settings: { ...FLEET_SETTINGS, ...ROLLOUT_SETTINGS },
  permission: "revert",
  perform,
});

/** A target that never got further than the version is left alone. */
async function perform(run: Run, options: RevertOptions): Promise<Report> {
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
  // The gates judge whether the new version is well, which is no reason not to leave it.
  const rollout = { ...run.config.rollout, bakeMs: 0, check: undefined, checkCommand: undefined };
  const ungated = { ...context, run: withConfig(run, { ...run.config, rollout }) };
  const reportOn = (targetRun: TargetRun): TargetReport => asReverted(targetRun.report, undone(targetRun));
  return execute("revert", { context: ungated, targetRuns, warnings }, { migrations, inWaves: { backups }, reportOn });
}

/** Removing the entry of a migration that never ran is reverting it too. */
function asReverted(
  { recorded = [], reverted: run = [], ...report }: TargetReport,
  planned: readonly string[],
): TargetReport {
  const reverted = planned.filter((id) => run.includes(id) || recorded.includes(id));
  if (report.status !== "pending" && report.status !== "current") return { ...report, reverted };
  return { ...report, reverted, status: reverted.length > 0 ? "reverted" : "current" };
}
