import { FlotillaError, isInputCode } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import { PROJECT_SETTINGS, SCRATCH_SETTINGS } from "../config/overrides.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { type Migration, runsOn } from "../migrations/migration.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { type Difference, diffSchemas, type Objects } from "../schema/diff.ts";
import { fileByFile, hasFiles, Replay } from "../schema/replay.ts";
import { type Scratch, type ScratchSite, withScratch } from "../schema/scratch.ts";
import { readCatalog } from "../tools/detect.ts";
import { operation } from "./operation.ts";
import { kindOf, sitesLikeTargets } from "./scratch-sites.ts";

export interface Check {
  readonly id: string;
  readonly file: string;
  /** `applied`: it is repeatable. `irreversible`: it has no down script. `skipped`: it does not run here. */
  readonly status: "reversible" | "irreversible" | "applied" | "skipped" | "checkpoint" | "failed";
  readonly fault?: Fault;
}

export interface Fault {
  readonly stage: "up" | "down" | "up-again" | "checkpoint";
  /** The script failed, or else it ran and left these differences. */
  readonly error?: Failure;
  readonly differences?: readonly Difference[];
  readonly row?: string;
}

export interface ValidateReport extends Report<never> {
  readonly engine: string;
  /** In order. They end at the first migration that cannot be applied. */
  readonly checks: readonly Check[];
}

export const validate = operation({
  name: "validate",
  summary: "try every migration and down script on a scratch database",
  details: "It checks that each down script restores the schema before it, and touches no target.",
  examples: ["flotilla validate", "flotilla validate --scratch postgres://postgres@localhost"],
  settings: { ...SCRATCH_SETTINGS, ...PROJECT_SETTINGS },
  permission: "none",
  perform,
});

async function perform(run: Run): Promise<ValidateReport> {
  const catalog = readCatalog(run.config);
  const sites = await sitesLikeTargets(run, catalog);
  const warnings = new Set(catalog.warnings);
  let checks: Check[] = [];
  for (const site of sites) {
    checks = await checkAll(run, site, catalog, warnings);
    if (!checks.some(({ fault }) => fault)) continue;
    if (sites.length > 1)
      warnings.add(`The faults are those of ${kindOf(site)}. The fleet has other kinds of target too.`);
    break;
  }
  const report = toReport("validate", run, checks, { warnings: [...warnings] });
  return { ...report, targets: [], engine: sites[0].engine.name, checks };
}

async function checkAll(run: Run, site: ScratchSite, catalog: Catalog, warnings: Set<string>): Promise<Check[]> {
  const checks = await checkVersioned(run, site, fileByFile(catalog, catalog.versioned));
  if (checks.at(-1)?.fault?.stage === "up") return checks;
  checks.push(...(await checkRepeatable(run, site, fileByFile(catalog))));
  const comparable = catalog.checkpoints.filter((each) => runsOn(each, site.engine.name) && hasFiles(catalog, each));
  for (const checkpoint of comparable) checks.push(await checkCheckpoint(run, site, catalog, checkpoint, warnings));
  return checks;
}

/** A down script that fails, or leaves something behind, spoils its database. The rest go on in a new one. */
async function checkVersioned(run: Run, site: ScratchSite, catalog: Catalog): Promise<Check[]> {
  const base = catalog.checkpoints.findLast((each) => runsOn(each, site.engine.name));
  const first = base ? catalog.countUpTo(base) : 0;
  const checks: Check[] = [];
  const next = (): number => first + checks.length;
  do {
    await withScratch(run, site, catalog, async (scratch) => {
      await scratch.up(next());
      for (const migration of catalog.versioned.slice(next())) {
        const check = await checkMigration(scratch, migration, next() + 1);
        checks.push(check);
        if (check.fault) return;
      }
    });
  } while (next() < catalog.versioned.length && checks.at(-1)?.fault?.stage !== "up");
  return checks;
}

async function checkMigration(scratch: Scratch, migration: Migration, through: number): Promise<Check> {
  const step = (stage: Fault["stage"], move: Promise<void>, expected?: Objects): Promise<Fault | undefined> =>
    faultOf(stage, async () => {
      await move;
      const differences = expected && diffSchemas(expected, await scratch.inspect());
      return { differences: differences?.filter((each) => !mayStay(each)) };
    });
  const before = migration.down && (await scratch.inspect());
  const failed = await step("up", scratch.up(through));
  if (failed || !runsOn(migration, scratch.target.engine)) return checkOf(migration, "skipped", failed);
  if (!before) return checkOf(migration, "irreversible");
  if (await scratch.hasSkipped(migration)) return checkOf(migration, "skipped");
  const after = await scratch.inspect();
  const fault =
    (await step("down", scratch.down(migration), before)) ?? (await step("up-again", scratch.up(through), after));
  return checkOf(migration, "reversible", fault);
}

/** Others may have come to use an extension or a schema, so a down script is right to leave it. Nor need it empty a view. */
function mayStay({ change, kind }: Difference): boolean {
  return change === "extra" && ["extension", "schema", "contents"].includes(kind);
}

async function checkRepeatable(run: Run, site: ScratchSite, catalog: Catalog): Promise<Check[]> {
  const { repeatable } = catalog;
  if (repeatable.length === 0) return [];
  const fault = await faultOf("up", () => withScratch(run, site, catalog, (scratch) => scratch.up().then(() => ({}))));
  const failed = fault && catalog.get(fault.error?.migration ?? "");
  const passed = fault ? repeatable.slice(0, Math.max(0, repeatable.indexOf(failed as Migration))) : repeatable;
  const checks = passed.map((each) => checkOf(each, runsOn(each, site.engine.name) ? "applied" : "skipped"));
  return failed ? [...checks, checkOf(failed, "failed", fault)] : checks;
}

async function checkCheckpoint(
  run: Run,
  site: ScratchSite,
  catalog: Catalog,
  checkpoint: Migration,
  warnings: Set<string>,
): Promise<Check> {
  const fault = await faultOf("checkpoint", async () => {
    const replay = new Replay(run, site, catalog, catalog.countUpTo(checkpoint));
    const { differences, row, excused } = await replay.compareWith(checkpoint);
    if (excused)
      warnings.add(
        `Some rows of ${checkpoint.up.file} are not compared, because they differ from one replay to the next.`,
      );
    return { differences, row };
  });
  return checkOf(checkpoint, "checkpoint", fault);
}

/** What a migration is to blame for is a finding. Anything else, such as a server that is down, ends the command. */
async function faultOf(
  stage: Fault["stage"],
  attempt: () => Promise<Omit<Fault, "stage">>,
): Promise<Fault | undefined> {
  try {
    const found = await attempt();
    return found.differences?.length || found.row !== undefined ? { stage, ...found } : undefined;
  } catch (error) {
    const blamed = error instanceof FlotillaError && error.failure.migration !== undefined;
    if (!blamed || error.code === "cancelled" || isInputCode(error.code)) throw error;
    return { stage, error: error.failure };
  }
}

function checkOf({ id, up, down }: Migration, status: Check["status"], fault?: Fault): Check {
  const { file } = fault?.stage === "down" && down ? down : up;
  return { id, file, status: fault ? "failed" : status, fault };
}
