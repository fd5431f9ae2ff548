import { fault } from "../../protocol/errors.ts";
import { resolvePlanner, VERDICTS, type Verdict } from "../plan/resolve.ts";
import { isDue } from "../rollout/preflight.ts";
import type { Run } from "../rollout/run.ts";
import { requireConsent } from "./consent.ts";
import { requirePermission } from "./permissions.ts";
import { prepare } from "./prepare.ts";
import { record } from "./record.ts";
import type { Report } from "./report.ts";

export interface ResolveOptions {
  readonly migration: string;
  readonly as: Verdict;
  /** Do not ask before giving several targets the same verdict on unfinished work. */
  readonly yes?: boolean;
}

/** Records what a person has found out about one migration, on every selected target where it applies. */
export async function resolve(run: Run, { migration, as: verdict, yes }: ResolveOptions): Promise<Report> {
  requirePermission(run, "resolve");
  if (!Object.hasOwn(VERDICTS, verdict))
    throw fault("invalid_usage", `--as must be one of ${Object.keys(VERDICTS).join(", ")}.`);
  const { mission, standings, warnings } = await prepare(run, {
    plannerFor: (project) => resolvePlanner(project, project.catalog.find(migration)?.id ?? migration, verdict),
  });
  const due = standings.filter(isDue).length;
  const known =
    mission.catalog.find(migration) ??
    standings.some(({ history }) => history?.entries.some(({ id }) => id === migration));
  if (!known) throw fault("invalid_usage", `Neither the files nor a target's history have a migration ${migration}.`);
  if (due > 1 && verdict !== "accepted") {
    await requireConsent(
      run,
      yes,
      `This says of ${due} targets alike that ${VERDICTS[verdict].split(";")[0]}. They may differ.`,
    );
  }
  const idle = due === 0 ? [`No selected target has anything about ${migration} to resolve as ${verdict}.`] : [];
  return record("resolve", { mission, standings, warnings: [...warnings, ...idle] });
}
