import { createHash } from "node:crypto";
import { fault } from "../../protocol/errors.ts";
import type { Audit, Entry, EntryState, Foreign, History } from "../../protocol/model.ts";
import { ENTRY_STATES } from "../../protocol/states.ts";

const HISTORY_FORMAT = 1;

/** A row of the history table. */
export interface Row {
  readonly sequence: number;
  readonly id: string;
  readonly name: string;
  readonly checksum: string;
  readonly state: string;
  /** JSON, while the state is `partial` or `running`. */
  readonly checkpoint: string | null;
  readonly applied_at: string;
  readonly applied_by: string;
  readonly duration_ms: number;
  readonly run_id: string;
  readonly format: number;
}

/** The columns that planning needs. */
export const PLAN_COLUMNS = ["id", "name", "checksum", "state", "checkpoint", "format"] as const;
export const COLUMNS = [...PLAN_COLUMNS, "sequence", "applied_at", "applied_by", "duration_ms", "run_id"] as const;
export type PlanRow = Pick<Row, (typeof PLAN_COLUMNS)[number]>;

export interface StoredHistory {
  readonly kind: History["kind"];
  /** In order of application. Whole rows, except from a review without `audit`. */
  readonly rows: readonly (PlanRow | Row)[];
  readonly held?: boolean;
  readonly foreign?: Foreign;
}

/** Delete one row, then insert one. With `timed`, the session adds the time that the work took to `duration_ms`. */
export interface Change {
  readonly remove?: string;
  readonly add?: Row;
  readonly timed?: boolean;
}

const STATES: ReadonlySet<string> = new Set(ENTRY_STATES);

export function digestOf({ kind, rows }: StoredHistory): string {
  const fields = rows.map((row) => [row.id, row.name, row.checksum, row.state, row.checkpoint, row.format]);
  return createHash("sha256").update(kind).update(JSON.stringify(fields)).digest("hex");
}

let lastParsed: { readonly json: string; readonly history: StoredHistory } | undefined;

/** Reads a JSON array with an array for each row. Most neighbours in a fleet are alike, and then get the same object. */
export function historyFromJson(json: string, columns: readonly (keyof Row)[]): StoredHistory {
  if (json !== lastParsed?.json) {
    const rows = (JSON.parse(json) as unknown[][]).map((values) => {
      const row: Partial<Record<keyof Row, unknown>> = {};
      for (const [index, column] of columns.entries()) row[column] = values[index];
      return row as PlanRow;
    });
    lastParsed = { json, history: { kind: "tracked", rows } };
  }
  return lastParsed.history;
}

/** Refuses rows that this release cannot understand. */
export function checkRows(rows: readonly Partial<PlanRow>[]): void {
  for (const row of rows) {
    if (typeof row.format === "number" && row.format > HISTORY_FORMAT) {
      const message = `The history table has format ${row.format}, and this release reads up to ${HISTORY_FORMAT}.`;
      throw fault("history_format", message, { hint: "Upgrade Flotilla." });
    }
    if (PLAN_COLUMNS.some((column) => row[column] === undefined) || !STATES.has(row.state ?? "")) {
      throw fault("history_format", "The history table holds a row that Flotilla did not write.", {
        hint: "If the table belongs to something else, choose another name with `table` under [migrations].",
      });
    }
  }
}

/**
 * Reads a history and, if it shows a statement under way, finds out whether its runner lives. The runner may finish
 * between the two looks, so "not held" counts only if the history is the same afterwards.
 */
export async function readSettled(
  read: () => Promise<StoredHistory>,
  isHeld: () => boolean | Promise<boolean>,
): Promise<StoredHistory> {
  let history = await read();
  while (history.rows.some(({ state }) => state === "running")) {
    if (await isHeld()) return { ...history, held: true };
    const earlier = history;
    history = await read();
    if (digestOf(history) === digestOf(earlier)) return { ...history, held: false };
  }
  return history;
}

export function toHistory(stored: StoredHistory, audit: boolean): History {
  const entries = stored.rows.map((row) => toEntry(row, audit));
  return { digest: digestOf(stored), kind: stored.kind, entries, held: stored.held, foreign: stored.foreign };
}

function toEntry(row: PlanRow | Row, audit = false): Entry {
  return {
    id: row.id,
    name: row.name,
    checksum: row.checksum,
    state: row.state as EntryState,
    checkpoint: row.checkpoint === null ? undefined : JSON.parse(row.checkpoint),
    audit: audit && "sequence" in row ? auditOf(row) : undefined,
  };
}

function auditOf(row: Row): Audit {
  const { sequence, applied_at, applied_by, duration_ms, run_id } = row;
  return { sequence, appliedAt: applied_at, appliedBy: applied_by, durationMs: duration_ms, runId: run_id };
}

/** A runner's copy of one target's history, kept in step with what it writes. */
export class Ledger {
  readonly #rows = new Map<string, Row>();
  readonly #run: { readonly id: string; readonly user: string };
  #kind: History["kind"];
  #sequence = 0;

  constructor(stored: StoredHistory, run: { readonly id: string; readonly user: string }) {
    this.#kind = stored.kind;
    this.#run = run;
    for (const row of stored.rows as readonly Row[]) this.#add(row);
  }

  get digest(): string {
    return digestOf({ kind: this.#kind, rows: [...this.#rows.values()].sort((a, b) => a.sequence - b.sequence) });
  }

  get(id: string): Entry | undefined {
    const row = this.#rows.get(id);
    return row && toEntry(row, true);
  }

  /** The change that makes the entry the newest. */
  append({ id, name, checksum, state, checkpoint }: Entry, durationMs: number): Change {
    const add: Row = {
      id,
      name,
      checksum,
      state,
      checkpoint: checkpoint ? JSON.stringify(checkpoint) : null,
      format: HISTORY_FORMAT,
      sequence: this.#sequence + 1,
      applied_at: new Date().toISOString(),
      applied_by: this.#run.user,
      duration_ms: Math.round(durationMs),
      run_id: this.#run.id,
    };
    return { remove: this.#rows.has(id) ? id : undefined, add, timed: true };
  }

  /** The change that rewrites the entry in its place, or appends it if it is new. */
  amend(entry: Entry): Change {
    const old = this.#rows.get(entry.id);
    const change = this.append(entry, 0);
    if (!old || !change.add) return change;
    const { sequence, applied_at, applied_by, duration_ms, run_id } = old;
    return { remove: old.id, add: { ...change.add, sequence, applied_at, applied_by, duration_ms, run_id } };
  }

  remove(id: string): Change {
    return this.#rows.has(id) ? { remove: id } : {};
  }

  /** Takes note that a change was written. */
  note({ remove, add }: Change): void {
    this.#kind = "tracked";
    if (remove !== undefined) this.#rows.delete(remove);
    if (add) this.#add(add);
  }

  #add(row: Row): void {
    this.#rows.set(row.id, row);
    this.#sequence = Math.max(this.#sequence, row.sequence);
  }
}
