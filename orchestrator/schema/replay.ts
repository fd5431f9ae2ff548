import { setTimeout as sleep } from "node:timers/promises";
import { FlotillaError } from "../../protocol/errors.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import { Catalog } from "../migrations/catalog.ts";
import type { Migration } from "../migrations/migration.ts";
import type { Run } from "../run/run.ts";
import { type Difference, diffSchemas } from "./diff.ts";
import { type Scratch, type ScratchSite, withScratch } from "./scratch.ts";

/** What a target has after some migrations. */
interface Snapshot {
  readonly schema: readonly SchemaObject[];
  /** Of a description with rows, those first. */
  readonly lines: readonly string[];
}

/** How a checkpoint departs from a replay. */
interface Mismatch {
  readonly differences: readonly Difference[];
  /** The first line, of data or of anything else that a schema does not show, that only one of them has. */
  readonly row?: string;
  /** Some lines differ, but only such as differ between two replays too. */
  readonly excused?: boolean;
}

/** Timestamps with no fraction are equal in two replays that are closer than this. */
const TICK_MS = 1000;
const LINE_SHOWN = 160;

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

/** The first `through` versioned migrations, file by file and with no repeatable one, to be run on scratch databases. */
export class Replay {
  readonly catalog: Catalog;
  readonly #run: Run;
  readonly #site: ScratchSite;
  readonly #through: number;
  #snapshots: Snapshot[] | undefined;
  #endedAt = 0;

  constructor(run: Run, site: ScratchSite, catalog: Catalog, through: number) {
    this.catalog = fileByFile(catalog, catalog.versioned);
    this.#run = run;
    this.#site = site;
    this.#through = through;
  }

  /** Lends out the result, and then keeps what `compareWith` needs of it. */
  first<T>(read: (scratch: Scratch) => Promise<T>): Promise<T> {
    return this.again(async (scratch) => {
      const result = await read(scratch);
      this.#snapshots = await this.#withNeighbour(scratch);
      this.#endedAt = performance.now();
      return result;
    });
  }

  /**
   * Lends out the result of another replay. `catalog` has other texts for the same migrations, and `setUp` runs before
   * them. One that is `later` has other names, and a clock that has moved on since the replay before it.
   */
  async again<T>(
    read: (scratch: Scratch) => Promise<T>,
    { catalog = this.catalog, setUp, later }: { catalog?: Catalog; setUp?: string; later?: boolean } = {},
  ): Promise<T> {
    if (later) await this.#nextTick();
    return withScratch(this.#run, { ...this.#site, suffix: later ? "_later" : "" }, catalog, async (scratch) => {
      if (setUp) await scratch.setUp(setUp);
      await scratch.up(this.#through);
      if (!later && !setUp) this.#endedAt = performance.now();
      return read(scratch);
    });
  }

  /** Runs a checkpoint by itself, and holds the result against the replay's: of a tenant, also a second one's. */
  async compareWith(checkpoint: Migration): Promise<Mismatch> {
    if (!this.#snapshots) await this.first(async () => {});
    const expected = this.#snapshots ?? [];
    const made = await withScratch(this.#run, this.#site, new Catalog([checkpoint]), async (scratch) => {
      const snapshots: Snapshot[] = [];
      for (const each of [scratch, scratch.neighbour()].slice(0, expected.length)) {
        await each?.up();
        if (each) snapshots.push(await snapshotOf(each));
      }
      return snapshots;
    });
    const pairs = expected.map((snapshot, index) => [snapshot, made[index] ?? snapshot] as const);
    const differences = pairs.map(([a, b]) => diffSchemas(a.schema, b.schema)).find((some) => some.length > 0) ?? [];
    if (pairs.every(([a, b]) => oddLines(a.lines, b.lines).length === 0)) return { differences };

    await this.#nextTick();
    const repeated = await this.again((scratch) => this.#withNeighbour(scratch));
    const [row] = pairs.flatMap(([a, b], index) => {
      const unsteady = without(a.lines, repeated[index]?.lines ?? a.lines);
      const extra = without(b.lines, a.lines);
      return [...without(without(a.lines, b.lines), unsteady), ...extra.slice(unsteady.length)];
    });
    return { differences, row: row && shortened(row), excused: row === undefined };
  }

  #nextTick(): Promise<void> {
    return sleep(Math.max(0, this.#endedAt + TICK_MS - performance.now()));
  }

  /** Migrations that fail for a second tenant are for databases that have one, so a checkpoint need do no better. */
  async #withNeighbour(scratch: Scratch): Promise<Snapshot[]> {
    const first = await snapshotOf(scratch);
    const neighbour = scratch.neighbour();
    try {
      await neighbour?.up(this.#through);
    } catch (error) {
      if (isMigrationsFault(error)) return [first];
      throw error;
    }
    return neighbour ? [first, await snapshotOf(neighbour)] : [first];
  }
}

/** Whether a script failed, and not the server or the run. */
export function isMigrationsFault(error: unknown): error is FlotillaError {
  if (!(error instanceof FlotillaError) || error.failure.file === undefined) return false;
  return ["migration_failed", "invalid_migration", "outside_schema", "interrupted"].includes(error.code);
}

async function snapshotOf(scratch: Scratch): Promise<Snapshot> {
  const [all, definitions] = [linesOf(await scratch.describe(true)), linesOf(await scratch.describe(false))];
  const rows = without(all, definitions);
  return { schema: await scratch.inspect(), lines: [...rows, ...without(all, rows)] };
}

/** Without what ends them, which tells only whether another row follows. */
export function linesOf(sql: string): string[] {
  return sql.split("\n").flatMap((line) => line.replace(/[,;]$/, "") || []);
}

/** The lines that only one of two lists has, the first one's first. */
export function oddLines(a: readonly string[], b: readonly string[]): string[] {
  return [...without(a, b), ...without(b, a)];
}

export function shortened(line: string): string {
  const bare = line.trim();
  return bare.length > LINE_SHOWN ? `${bare.slice(0, LINE_SHOWN)}...` : bare;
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
