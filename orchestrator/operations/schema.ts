import { resolve } from "node:path";
import { FlotillaError, fault } from "../../protocol/errors.ts";
import { flag, optional } from "../config/options.ts";
import { FLEET_SETTINGS, SCRATCH_SETTINGS } from "../config/overrides.ts";
import { applyPlanner } from "../plan/apply.ts";
import { askAbout } from "../rollout/batches.ts";
import type { Run } from "../run/run.ts";
import { hasScratchSite, scratchSite, withScratch } from "../schema/scratch.ts";
import { readCatalog } from "../tools/detect.ts";
import { text } from "./common-options.ts";
import { type GeneratedReport, writeGenerated } from "./generated-file.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { prepare } from "./prepare.ts";
import { sitesLikeTargets } from "./scratch-sites.ts";

const OPTIONS = {
  out: optional(text, { value: "file", about: "the file (default: schema.sql)" }),
  check: flag("write nothing; exit with status 3 if the file is out of date"),
};
export type SchemaOptions = OptionsOf<typeof OPTIONS>;

const HEADER = "-- Written by `flotilla schema`. Edit the migrations, not this file.";

export const schema = operation({
  name: "schema",
  summary: "write the schema that the migrations make, as SQL for code review",
  examples: ["flotilla schema", "flotilla schema --check --scratch postgres://postgres@localhost"],
  options: OPTIONS,
  settings: { ...SCRATCH_SETTINGS, ...FLEET_SETTINGS },
  permission: "none",
  perform,
});

/** With no scratch database to be had, it reads one target that has had every migration. */
async function perform(run: Run, { out, check }: SchemaOptions): Promise<GeneratedReport> {
  const { config } = run;
  const { sql, source } = await (hasScratchSite(config) ? fromReplay(run) : fromTarget(run));
  const path = out ? resolve(config.cwd, out) : resolve(config.root, "schema.sql");
  return {
    ...writeGenerated("schema", { path, header: HEADER, body: `\n${sql.trim()}\n`, check }, config.cwd),
    source,
  };
}

async function fromReplay(run: Run): Promise<{ sql: string; source: string }> {
  await requireDump(run, scratchSite(run.config).engine.name);
  const catalog = readCatalog(run.config);
  const [site] = await sitesLikeTargets(run, catalog);
  return withScratch(run, site, catalog, async (scratch) => {
    await scratch.up();
    return { sql: await scratch.describe(false), source: `a replay on ${site.engine.name}` };
  });
}

async function fromTarget(run: Run): Promise<{ sql: string; source: string }> {
  const { targetRuns } = await prepare(run, { plannerFor: applyPlanner });
  const [{ target, report } = {}, second] = targetRuns;
  if (report?.error) throw new FlotillaError(report.error);
  if (!target || second || report?.status !== "current") {
    throw fault(
      "invalid_usage",
      "The schema comes from a scratch database, or else from one target that is up to date.",
      {
        hint: "Name a server with --scratch URL, or such a target with --only.",
      },
    );
  }
  await requireDump(run, target.agent);
  const { sql } = await askAbout(run, target, { type: "Dump", target: target.address, describe: true });
  return { sql, source: target.name };
}

export async function requireDump(run: Run, agent: string): Promise<void> {
  if (!(await run.agents.of(agent).can("dump")))
    throw fault("invalid_usage", `The ${agent} agent cannot write a database out as SQL.`);
}
