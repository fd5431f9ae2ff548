import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Replayed } from "../../protocol/dump.ts";
import { FlotillaError, fault, throwIfAny } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import type { Config } from "../config/config.ts";
import { flag, required } from "../config/options.ts";
import { PROJECT_SETTINGS, SCRATCH_SETTINGS } from "../config/overrides.ts";
import { shownPath, writing } from "../files/text.ts";
import { labelOf, type Target } from "../fleet/target.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { checkpointPath, checkpointText, checksumsOf, draftCheckpoint } from "../migrations/checkpoints.ts";
import { isCheckpoint, type Migration, runsOn, toMigration } from "../migrations/migration.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { describeDifference } from "../schema/diff.ts";
import { draftFrom } from "../schema/draft.ts";
import { Replay, shortened } from "../schema/replay.ts";
import { SCRATCH_NAME, scratchSite } from "../schema/scratch.ts";
import { readCatalog } from "../tools/detect.ts";
import { text } from "./common-options.ts";
import { type OptionsOf, operation } from "./operation.ts";
import { discover } from "./prepare.ts";
import { requireDump } from "./schema.ts";
import { isShared, kindOf, sitesLikeTargets } from "./scratch-sites.ts";

const OPTIONS = {
  through: required(text, { value: "id", about: "the last migration that it replaces" }),
  freezeRows: flag("accept rows that differ between replays, such as times"),
};
export type SquashOptions = OptionsOf<typeof OPTIONS>;

export interface SquashReport extends Report<never> {
  readonly engine: string;
  readonly file: string;
  readonly replaces: readonly string[];
}

const DIFFERENCES_SHOWN = 10;
const FROZEN_SHOWN = 5;
const READS_TARGET = /\btarget\s*(\??\.\s*(name|labels|schema|placeholders)\b|:\s*\{)|\}\s*=\s*(\w+\.)?target\b/;

export const squash = operation({
  name: "squash",
  summary: "write one checkpoint for new targets to start from",
  details: "It is written only if it gives the same schema and rows as a replay. No target or other file changes.",
  examples: ["flotilla squash --through 120"],
  options: OPTIONS,
  settings: { ...SCRATCH_SETTINGS, ...PROJECT_SETTINGS },
  permission: "none",
  perform,
});

async function perform(run: Run, options: SquashOptions): Promise<SquashReport> {
  const { config } = run;
  const catalog = readCatalog(config);
  const engine = scratchSite(config).engine.name;
  const through = catalog.countThrough(options.through, "--through");
  const replaces = replacedIds(catalog, through, engine);
  const path = join(config.migrations.directory, checkpointPath(engine, replaces));
  const file = shownPath(path, config.cwd);
  if (existsSync(path)) throw fault("invalid_usage", `${file} exists already.`);
  const running = catalog.versioned.slice(0, through).filter((each) => runsOn(each, engine));
  const warnings = [...catalog.warnings, ...(await checkFreezing(run, running))];

  await requireDump(run, engine);

  const [site, ...otherSites] = await sitesLikeTargets(run, catalog);
  const replay = new Replay(run, site, catalog, through);
  const draft = await draftFrom(replay, replayedOf(config, replay.catalog, running, engine));
  const frozen = [...running.filter(readsTarget).map(({ up }) => `${up.file} reads its target.`), ...draft.frozen];
  warnings.push(...draft.warnings, ...checkFrozen(frozen, options));

  const text = checkpointText({ engine, replaces, checksums: checksumsOf(catalog), ...draft });
  const checkpoint = toMigration(draftCheckpoint(text, file));
  await verify(replay, checkpoint, "");
  for (const other of otherSites)
    await verify(new Replay(run, other, catalog, through), checkpoint, ` on ${kindOf(other)}`);
  writing({ subject: file }, () => write(path, text));
  return { ...toReport<never>("squash", run, [], { warnings }), engine, file, replaces };
}

/** The scripts that a replay runs: a checkpoint for those that are archived, and the rest. */
function replayedOf(config: Config, catalog: Catalog, running: readonly Migration[], engine: string): Replayed {
  const base = catalog.checkpoints.findLast((each) => runsOn(each, engine));
  const migrations = base ? [base, ...running.filter(({ id }) => !base.covers?.(id))] : running;
  const scripts = migrations.map((migration) => {
    const { hash, text, options } = migration.up;
    const shared = isShared(migration, config, engine) || undefined;
    const checkpoint = isCheckpoint(migration);
    return { hash, text, options: { ...options, shared }, migration: migration.id, checkpoint };
  });
  return { scripts, placeholders: config.migrations.placeholders };
}

/** Code can tell real targets apart by names and labels that no scratch database has. */
function readsTarget({ up }: Migration): boolean {
  return up.options.module !== undefined && READS_TARGET.test(up.text);
}

/** Refuses values that are not the same for every target, or warns of them if they are wanted. */
function checkFrozen(frozen: readonly string[], { freezeRows }: SquashOptions): string[] {
  const named = frozen.find((line) => SCRATCH_NAME.test(line));
  if (named !== undefined) {
    const message =
      "The migrations keep the name of their schema or database, and every new target would get the scratch database's.";
    throw fault("invalid_migration", message, {
      detail: shortened(named),
      hint: "Squash through an earlier migration.",
    });
  }
  if (frozen.length === 0) return [];
  const shown = frozen.slice(0, FROZEN_SHOWN).map(shortened);
  const message =
    "Two replays need not give the same values: some depend on the time, on chance, or on the target or its login. Every new target would get the same ones.";
  if (freezeRows) return [`${message} The first is: ${shown[0]}`];
  throw fault("invalid_migration", message, {
    detail: shown.join("\n"),
    hint: "If these suit every target, and none is a secret or must be unique, add --freeze-rows. Otherwise squash through an earlier migration.",
  });
}

/** Those whose files have been archived, then those that have files. */
function replacedIds(catalog: Catalog, through: number, engine: string): string[] {
  const ids = catalog.versioned.slice(0, through).map(({ id }) => id);
  if (ids.length === 0) throw fault("invalid_usage", "--through must name a migration that has a file.");
  const newest = catalog.checkpoints.findLast((each) => runsOn(each, engine));
  if (newest && catalog.countUpTo(newest) >= through)
    throw fault("invalid_usage", `${newest.up.file} replaces migration ${ids.at(-1)} already.`);
  const replaced = [...new Set([...(newest?.replaces ?? []), ...ids])];
  const odd = replaced.find((id) => id.includes(",") || id !== id.trim());
  if (odd === undefined) return replaced;
  throw fault("invalid_migration", `The id "${odd}" cannot stand in a checkpoint's list of migrations.`);
}

/** A checkpoint is the same for every target. Refuses migrations that are not, and warns of those that may not be. */
async function checkFreezing(run: Run, migrations: readonly Migration[]): Promise<string[]> {
  const { placeholders } = run.config.migrations;
  const usedIn = ({ up }: Migration): string[] =>
    Object.keys(placeholders).filter((name) => up.options.placeholders !== false && up.text.includes(`\${${name}}`));
  const used = [...new Set(migrations.flatMap(usedIn))];
  const targets = used.length > 0 ? await targetsIfAny(run) : [];
  const varies = (name: string): boolean =>
    targets.some((target) => target.placeholders[name] !== placeholders[name] || labelOf(target, name) !== undefined);

  throwIfAny(
    migrations.flatMap((migration): Failure[] => {
      const { id, up } = migration;
      const name = usedIn(migration).find(varies);
      const skips = up.options.skipIf || (up.options.module && /\bskipIf\b/.test(up.text));
      if (!name && !skips) return [];
      const reason = name ? `Targets have their own values for \${${name}}` : "Each target decides its skip-if";
      const message = `${reason}, but a checkpoint is the same for all.`;
      return [{ code: "invalid_migration", message, file: up.file, hint: `Squash through a migration before ${id}.` }];
    }),
  );
  return [
    ...used.map((name) => `The checkpoint holds the present value of \${${name}}, whatever it is set to later.`),
    ...migrations
      .filter(({ up }) => up.options.module)
      .map(({ up }) => `${up.file} will not run on new targets. They get what it did to the scratch database.`),
  ];
}

async function targetsIfAny(run: Run): Promise<readonly Target[]> {
  try {
    run.config.sources();
  } catch (error) {
    if (error instanceof FlotillaError && error.code === "invalid_usage") return [];
  }
  return (await discover(run)).all;
}

async function verify(replay: Replay, checkpoint: Migration, where: string): Promise<void> {
  const refuse = (why: string, lines: readonly string[]): Error =>
    fault("unsupported", `The checkpoint ${why}${where}, so it was not written.`, {
      detail: lines.join("\n"),
      hint: "Squash through a migration before the one that does this.",
    });
  const { differences, row } = await replay.compareWith(checkpoint).catch((error) => {
    if (!(error instanceof FlotillaError) || error.failure.file !== checkpoint.up.file) throw error;
    throw refuse("does not apply", [error.message, error.failure.excerpt?.text ?? ""]);
  });
  if (differences.length > 0)
    throw refuse("gives another schema than a replay", differences.slice(0, DIFFERENCES_SHOWN).map(describeDifference));
  if (row !== undefined) throw refuse("does not give all that a replay does", [`Only one of them has: ${row}`]);
}

/** Half a checkpoint could be a valid one, so it gets its name only when it is whole. */
function write(path: string, text: string): void {
  const draft = join(dirname(path), `.${basename(path)}`);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(draft, text, { flush: true });
  renameSync(draft, path);
}
