import { resolve } from "node:path";
import { FlotillaError, fault } from "../../protocol/errors.ts";
import { applyPlanner } from "../plan/apply.ts";
import { failureOn, readOptions } from "../rollout/batches.ts";
import type { Run } from "../run/run.ts";
import { hasScratchSite, scratchSite, withScratch } from "../schema/scratch.ts";
import { readCatalog } from "../tools/detect.ts";
import { type GeneratedReport, writeGenerated } from "./generated-file.ts";
import { prepare } from "./prepare.ts";
import { sitesLikeTargets } from "./scratch-sites.ts";

export interface SchemaOptions {
  /** By default `schema.sql`, beside the config file. */
  readonly out?: string;
  /** Write nothing, and say whether the file is up to date. */
  readonly check?: boolean;
}

const HEADER = "-- Written by `flotilla schema`. Edit the migrations, not this file.";

/** Writes the schema that the migrations make. With no scratch database to be had, it reads one target that has had them all. */
export async function schema(run: Run, { out, check }: SchemaOptions = {}): Promise<GeneratedReport> {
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
  const settings = run.agents.settingsFor(target.engine);
  const request = { type: "Dump", target: target.address, describe: true, settings } as const;
  const { sql } = await run.agents
    .of(target.agent)
    .ask(request, readOptions(run, target))
    .catch((error) => {
      throw new FlotillaError(failureOn(run, target, error));
    });
  return { sql, source: target.name };
}

export async function requireDump(run: Run, agent: string): Promise<void> {
  if (!(await run.agents.of(agent).can("dump")))
    throw fault("invalid_usage", `The ${agent} agent cannot write a database out as SQL.`);
}
