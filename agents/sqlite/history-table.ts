import type Database from "better-sqlite3";
import { type Change, COLUMNS, type Row, type StoredHistory } from "../kit/ledger.ts";
import { quoteName } from "../kit/tokens.ts";
import type { Connection } from "./connection.ts";

const DEFINITION = `(
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
)`;

export class HistoryTable {
  readonly #db: Connection;
  readonly #name: string;
  readonly #qualified: string;
  #insert: Database.Statement<Row> | undefined;

  constructor(db: Connection, name: string) {
    this.#db = db;
    this.#name = name;
    this.#qualified = `main.${quoteName(name)}`;
  }

  read(): StoredHistory {
    // One query for both facts: another runner creates its first tables and the history in one commit.
    const tracked = this.#db
      .prepare<[string], number | null>(
        "SELECT max(name = ? COLLATE NOCASE) FROM main.sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*'",
      )
      .pluck()
      .get(this.#name);
    if (!tracked) return { kind: tracked === null ? "empty" : "untracked", rows: [] };
    const rows = this.#db.prepare<[], Row>(`SELECT * FROM ${this.#qualified}`).safeIntegers(false).all();
    return { kind: "tracked", rows: rows.sort((a, b) => a.sequence - b.sequence) };
  }

  create(): void {
    this.#db.exec(`CREATE TABLE IF NOT EXISTS ${this.#qualified} ${DEFINITION}`);
  }

  write({ remove, add, timed }: Change, elapsedMs: number): void {
    if (remove !== undefined) this.#db.prepare(`DELETE FROM ${this.#qualified} WHERE id = ?`).run(remove);
    if (!add) return;
    this.#insert ??= this.#db.prepare<Row>(
      `INSERT INTO ${this.#qualified} (${COLUMNS.join()}) VALUES (${COLUMNS.map((column) => `@${column}`).join()})`,
    );
    this.#insert.run(timed ? { ...add, duration_ms: add.duration_ms + Math.round(elapsedMs) } : add);
  }
}
