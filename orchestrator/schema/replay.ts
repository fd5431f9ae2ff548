import { setTimeout as sleep } from "node:timers/promises";
import type { SchemaObject } from "../../protocol/schema.ts";
import { Catalog } from "../migrations/catalog.ts";
import type { Migration } from "../migrations/migration.ts";
import type { Run } from "../rollout/run.ts";
import { type Difference, diffSchemas } from "./diff.ts";
import { type ScratchSite, withScratch } from "./scratch.ts";

/** What some migrations make of an empty database. */
export interface Snapshot {
  readonly schema: readonly SchemaObject[];
  /** A dump with rows. */
  readonly sql: string;
  /** The lines of it that a dump without rows does not have. */
  readonly rows: readonly string[];
  readonly takenAt: number;
}

/** How a checkpoint departs from a replay. */
export interface Mismatch {
  readonly differences: readonly Difference[];
  /** The first line of data that only one of them has. */
  readonly row?: string;
}

/** Timestamps with no fraction are equal in two replays that are closer than this. */
const TICK_MS = 1000;
const ROW_SHOWN = 160;

/** Whether every migration that a checkpoint replaces still has its file. */
export function hasFiles(catalog: Catalog, { id, replaces = [id] }: Migration): boolean {
  const ids = new Set(catalog.versioned.map((migration) => migration.id));
  return replaces.every((each) => ids.has(each));
}

/** The migrations as they run file by file. A checkpoint stays only where files have been archived. */
export function fileByFile(catalog: Catalog, migrations: readonly Migration[] = catalog.all): Catalog {
  const needed = catalog.checkpoints.filter((checkpoint) => !hasFiles(catalog, checkpoint));
  return new Catalog([...needed, ...migrations], { layout: catalog.layout });
}

/** Runs the first `through` versioned migrations, file by file, and no repeatable one. */
export function replay(run: Run, site: ScratchSite, catalog: Catalog, through: number): Promise<Snapshot> {
  return snapshot(run, site, fileByFile(catalog, catalog.versioned), through);
}

/** Runs a checkpoint by itself, and holds the result against a replay. */
export async function tryCheckpoint(
  run: Run,
  site: ScratchSite,
  checkpoint: Migration,
  replayed: Snapshot,
): Promise<Mismatch> {
  const made = await snapshot(run, site, new Catalog([checkpoint]));
  return { differences: diffSchemas(replayed.schema, made.schema), row: firstOddRow(replayed, made) };
}

/** Replays once more, and gives a line of data that came out otherwise: it depends on the time, or on chance. */
export async function unsteadyRow(
  run: Run,
  site: ScratchSite,
  catalog: Catalog,
  through: number,
  first: Snapshot,
): Promise<string | undefined> {
  if (first.rows.length === 0) return undefined;
  await sleep(Math.max(0, first.takenAt + TICK_MS - performance.now()));
  return firstOddRow(first, await replay(run, site, catalog, through));
}

function snapshot(run: Run, site: ScratchSite, catalog: Catalog, through?: number): Promise<Snapshot> {
  return withScratch(run, site, catalog, async (scratch) => {
    await scratch.up(through);
    const takenAt = performance.now();
    const sql = await scratch.dump(true);
    const rows = without(sql.split("\n"), (await scratch.dump(false)).split("\n")).filter(Boolean);
    return { schema: await scratch.inspect(), sql, rows, takenAt };
  });
}

function firstOddRow(a: Snapshot, b: Snapshot): string | undefined {
  const row = without(a.rows, b.rows)[0] ?? without(b.rows, a.rows)[0];
  return row && row.length > ROW_SHOWN ? `${row.slice(0, ROW_SHOWN)}...` : row;
}

/** Each of `others` takes away one equal line. */
function without(lines: readonly string[], others: readonly string[]): string[] {
  const left = new Map<string, number>();
  for (const line of others) left.set(line, (left.get(line) ?? 0) + 1);
  return lines.filter((line) => {
    const count = left.get(line) ?? 0;
    left.set(line, count - 1);
    return count <= 0;
  });
}
