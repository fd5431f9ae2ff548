import * as z from "zod";
import { fault } from "../../protocol/errors.ts";
import { optional, required } from "../config/options.ts";
import { FLEET_SETTINGS } from "../config/overrides.ts";
import { isSeedName } from "../migrations/seeds.ts";
import type { Project } from "../plan/compare.ts";
import type { Planner } from "../plan/plan.ts";
import { resolvePlanner, VERDICTS, type Verdict } from "../plan/resolve.ts";
import { isDue, preflight } from "../rollout/preflight.ts";
import type { Report } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { readCatalog } from "../tools/detect.ts";
import { text, yes } from "./common-options.ts";
import { requireConsent } from "./consent.ts";
import { execute } from "./execute.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { discover, type Prepared, prepare } from "./prepare.ts";
import { seedContext } from "./seed.ts";

const OPTIONS = {
  migration: required(text, { argument: "<id>", about: "a migration's id, or the file name of a seed" }),
  as: required(z.enum(Object.keys(VERDICTS) as Verdict[]), { value: "verdict", about: "what you have found" }),
  seeds: optional(text, { value: "folder", about: "for a seed: its folder (default: seeds)" }),
  yes,
};
export type ResolveOptions = OptionsOf<typeof OPTIONS>;

const VERDICT_LINES = Object.entries(VERDICTS).map(([verdict, meaning]) => `  ${verdict.padEnd(9)} ${meaning}`);

export const resolve = operation({
  name: "resolve",
  summary: "settle a migration that blocks targets",
  details: `It changes the history, and runs nothing. The verdicts:\n${VERDICT_LINES.join("\n")}`,
  examples: ["flotilla resolve 007 --as accepted", "flotilla resolve 012 --as undone --only acme"],
  options: OPTIONS,
  settings: FLEET_SETTINGS,
  permission: "resolve",
  perform,
});

/** Records what a person has found out about one migration, on every selected target where it applies. */
async function perform(run: Run, options: ResolveOptions): Promise<Report> {
  const { migration, as: verdict, yes } = options;
  const { context, targetRuns, warnings } = await prepareFor(run, options);
  const due = targetRuns.filter(isDue).length;
  const known =
    context.catalog.find(migration) ??
    targetRuns.some(({ history }) => history?.entries.some(({ id }) => id === migration));
  if (!known) throw fault("invalid_usage", `Neither the files nor a target's history have a migration ${migration}.`);
  if (due > 1 && verdict !== "accepted") {
    await requireConsent(
      run,
      yes,
      `This says of ${due} targets alike that ${VERDICTS[verdict].split(";")[0]}. They may differ.`,
    );
  }
  const idle = due === 0 ? [`No selected target has anything about ${migration} to resolve as ${verdict}.`] : [];
  return execute("resolve", { context, targetRuns, warnings: [...warnings, ...idle] });
}

/** Reads the history that the migration belongs to: the seeds' own, if it is a seed. */
async function prepareFor(run: Run, { migration, as: verdict, seeds }: ResolveOptions): Promise<Prepared> {
  const plannerFor = (project: Project): Planner =>
    resolvePlanner(project, project.catalog.find(migration)?.id ?? migration, verdict);
  const isSeed = isSeedName(migration) && (seeds !== undefined || !readCatalog(run.config).find(migration));
  if (!isSeed) return prepare(run, { plannerFor, withdraws: true });
  const context = seedContext(run, { seeds }, plannerFor);
  const fleet = await discover(run);
  const found = await preflight(context, fleet.targets);
  return { ...found, context, warnings: [...fleet.warnings, ...found.warnings] };
}
