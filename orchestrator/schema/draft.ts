import { DAYS_MARK, type Dumped, type Replayed } from "../../protocol/dump.ts";
import { Catalog } from "../migrations/catalog.ts";
import { type Migration, toMigration } from "../migrations/migration.ts";
import { isMigrationsFault, linesOf, oddLines, type Replay } from "./replay.ts";

/** The SQL of a checkpoint that has not been tried yet. */
interface CheckpointDraft extends Pick<Dumped, "sql" | "shared"> {
  readonly warnings: readonly string[];
  /** Lines with a value that the migrations would not give on another day, or to another target. */
  readonly frozen: readonly string[];
}

/**
 * The clock is put forward by the difference of two numbers that nobody else would write, so that it can be taken out of
 * a dump again. 500 days change the year, the quarter, the month, the day and the day of the week.
 */
const TODAY = "730490017";
const LATER = "730490517";

/** Replays the migrations for their dump, and again under other conditions for what one dump does not show. */
export async function draftFrom(replay: Replay, replayed: Replayed): Promise<CheckpointDraft> {
  const dumped = await replay.first((scratch) => scratch.squash(replayed));
  const warnings = [...(dumped.warnings ?? [])];
  const additions = new Set<string>();
  for (const [probe, setUp] of dumped.probes?.entries() ?? []) {
    try {
      const { sql } = await replay.again((scratch) => scratch.squash({ ...replayed, probe }), { setUp });
      for (const statement of sql.split("\n\n")) if (statement) additions.add(`\n${statement.trimEnd()}\n`);
    } catch (error) {
      if (!isMigrationsFault(error)) throw error;
      warnings.push(
        `The checkpoint does not revoke what a target's own default privileges give, as the migrations may, since they fail on a database that has such privileges: ${error.message}`,
      );
    }
  }
  const unsteady = await unsteadyLines(replay, replayed, dumped, warnings);
  return {
    sql: dumped.sql + [...additions].join(""),
    shared: dumped.shared,
    warnings,
    frozen: [...unsteady, ...(dumped.frozen ?? [])],
  };
}

/** The lines that come out otherwise under another name, on another day, or by chance. */
async function unsteadyLines(
  replay: Replay,
  replayed: Replayed,
  dumped: Dumped,
  warnings: string[],
): Promise<string[]> {
  const clock = dumped.clock ?? {};
  const linesOn = async (catalog: Catalog, later: boolean): Promise<string[]> => {
    const { sql } = await replay.again((scratch) => scratch.squash(replayed), { catalog, later });
    return linesOf(sql.replaceAll(LATER, TODAY));
  };
  const today =
    Object.keys(clock).length > 0 &&
    (await linesOn(onDay(replay.catalog, clock, TODAY), false).catch((error) => {
      if (!isMigrationsFault(error)) throw error;
      warnings.push(
        `${error.failure.file} cannot be tried on another day, so the checkpoint may hold today's date. Look for it there.`,
      );
    }));
  try {
    if (!today) return oddLines(linesOf(dumped.sql), await linesOn(replay.catalog, true));
    return oddLines(today, await linesOn(onDay(replay.catalog, clock, LATER), true));
  } catch (error) {
    if (!today || !isMigrationsFault(error)) throw error;
    return [`${error.failure.file} fails on a later day: ${error.message}`];
  }
}

function onDay(catalog: Catalog, clock: Readonly<Record<string, string>>, day: string): Catalog {
  const moved = (migration: Migration): Migration => {
    const text = clock[migration.up.hash]?.replaceAll(DAYS_MARK, `${day} - ${TODAY}`);
    return text === undefined ? migration : toMigration({ ...migration, up: { ...migration.up, text } });
  };
  return new Catalog([...catalog.checkpoints, ...catalog.all].map(moved), { layout: catalog.layout });
}
