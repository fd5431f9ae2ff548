import { existsSync } from "node:fs";
import { fault } from "../../protocol/errors.ts";
import type { Dropped, Script } from "../../protocol/model.ts";
import { CONFIG_NAME } from "../config/config.ts";
import { FLEET_SETTINGS } from "../config/overrides.ts";
import { agentsOf, type Target } from "../fleet/target.ts";
import { askAbout } from "../rollout/batches.ts";
import { refuseBadInput } from "../rollout/preflight.ts";
import { count, someOf } from "../run/phrases.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { logged } from "../run/run-log.ts";
import type { TargetReport } from "../run/target-report.ts";
import { readCatalog } from "../tools/detect.ts";
import { yes } from "./common-options.ts";
import { requireConsent } from "./consent.ts";
import { droppedText } from "./drop-list.ts";
import { onEachTarget, type TargetLine } from "./each-target.ts";
import { withinExtent } from "./extent.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { discover } from "./prepare.ts";

const OPTIONS = {
  yes,
};
export type CleanOptions = OptionsOf<typeof OPTIONS>;

export interface CleanReport extends TargetLine, Pick<TargetReport, "error"> {
  readonly status: "cleaned" | TargetReport["status"];
  /** Besides the history. Left out if the target's agent cannot tell. */
  readonly dropped?: readonly Dropped[];
}

export const clean = operation({
  name: "clean",
  summary: "delete everything in the targets; needs allow_clean = true",
  examples: ["flotilla clean --only dev"],
  options: OPTIONS,
  settings: FLEET_SETTINGS,
  permission: "clean",
  perform,
});

async function perform(run: Run, { yes }: CleanOptions): Promise<Report<CleanReport>> {
  if (!run.config.allowClean) {
    throw fault("invalid_usage", "This project does not allow `clean`, which deletes all data in its targets.", {
      hint: `To allow it, put \`allow_clean = true\` at the top of ${CONFIG_NAME}.`,
    });
  }
  const fleet = await discover(run);
  for (const agent of agentsOf(fleet.targets)) {
    if (!(await run.agents.of(agent).can("erase")))
      throw fault("invalid_usage", `The ${agent} agent cannot empty targets.`);
  }
  const targets = await withinExtent(run, fleet);
  const scripts = targets.some(({ database }) => database !== undefined) ? migrationScripts(run) : [];

  const previews: Map<Target, CleanReport> = await onEachTarget(run, targets, async (target) => ({
    status: "pending" as const,
    dropped: await preview(run, target, scripts),
  }));
  refuseBadInput([...previews.values()]);
  const ready = targets.filter((target) => !previews.get(target)?.error);
  if (ready.length > 0) {
    const lines = droppedText(ready.flatMap((target) => previews.get(target) ?? []));
    await requireConsent(
      run,
      yes,
      [`This deletes all tables and data in ${count(ready.length, "target")}:`, ...lines].join("\n"),
    );
  }

  return logged(run, { command: "clean" }, async (run) => {
    const erased = await onEachTarget(run, ready, async (target) => {
      const listed = previews.get(target)?.dropped;
      if (!yes) refuseUnlisted(listed, await preview(run, target, scripts));
      await erase(run, target, scripts);
      return { status: "cleaned" as const, dropped: listed };
    });
    const reports = targets.flatMap((target) => erased.get(target) ?? previews.get(target) ?? []);
    return toReport("clean", run, reports, { warnings: fleet.warnings });
  });
}

/** They tell an agent which extensions and the like the migrations make. A project need not have any. */
function migrationScripts({ config }: Run): Script[] {
  if (!existsSync(config.migrations.directory)) return [];
  const catalog = readCatalog(config);
  return [...catalog.checkpoints, ...catalog.all].map(({ up }) => up);
}

/** What would be dropped, if the target's agent can tell. */
async function preview(run: Run, target: Target, all: readonly Script[]): Promise<Dropped[] | undefined> {
  if (!(await run.agents.of(target.agent).can("preview-erase"))) return undefined;
  const scripts = await loadable(run, target, all);
  const request = { type: "PreviewErase" as const, target: target.address, scripts: scripts.map(({ hash }) => hash) };
  return (await askAbout(run, target, request, { scripts })).objects;
}

/** The user has agreed to a list, and may have taken any time over it. */
function refuseUnlisted(listed: readonly Dropped[] = [], now: readonly Dropped[] = []): void {
  const labelOf = ({ kind, name }: Dropped): string => `${kind} ${name}`;
  const agreed = new Set(listed.map(labelOf));
  const added = now.map(labelOf).filter((label) => !agreed.has(label));
  if (added.length === 0) return;
  throw fault("conflict", `It has gained ${someOf(added)} since the list was shown, and was left as it is.`, {
    hint: "Run `flotilla clean` again to see the new list.",
  });
}

async function erase(run: Run, target: Target, all: readonly Script[]): Promise<void> {
  const scripts = await loadable(run, target, all);
  const request = { type: "Erase" as const, target: target.address, scripts: scripts.map(({ hash }) => hash) };
  await askAbout(run, target, request, { scripts, timeoutMs: run.config.rollout.timeoutMs });
}

/** A script that its agent refuses could not have run, and so is left out. */
async function loadable(run: Run, target: Target, all: readonly Script[]): Promise<Script[]> {
  const agent = run.agents.of(target.agent);
  const loaded = all.length > 0 && (await agent.can("schemas")) ? (await agent.load(all, run.signal)).scripts : [];
  const byHash = new Map(all.map((script) => [script.hash, script]));
  return loaded.flatMap(({ hash }) => byHash.get(hash) ?? []);
}
