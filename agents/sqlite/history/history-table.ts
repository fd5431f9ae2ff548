import type Database from "better-sqlite3";
import { messageOf } from "../../../protocol/errors.ts";
import { type Change, COLUMNS, historyFromJson, PLAN_COLUMNS, type Row, type StoredHistory } from "../../kit/ledger.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { pluck, tableExists } from "../connection/connection.ts";
import { hasUserTable, tableNames } from "./user-tables.ts";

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
  #insert: Database.Statement<unknown[]> | undefined;

  constructor(db: Connection, name: string) {
    this.#db = db;
    this.#name = name;
    this.#qualified = `main.${quoteName(name)}`;
  }

  /** Without `whole`, rows have only what planning needs. */
  read(whole = true): StoredHistory {
    if (!tableExists(this.#db, this.#name)) {
      // One query for both facts: another runner creates its first tables and the history in one commit.
      const tables = tableNames(this.#db);
      const created = tables.has(this.#name.toLowerCase());
      if (!created) return { kind: hasUserTable(tables, this.#name) ? "untracked" : "empty", rows: [] };
    }
    const columns = whole ? COLUMNS : PLAN_COLUMNS;
    // As one text, the rows cross from the driver several times faster.
    const query = `SELECT json_group_array(json_array(${columns.join()})) FROM (SELECT * FROM ${this.#qualified} ORDER BY sequence)`;
    try {
      return historyFromJson(pluck(this.#db, query)[0] ?? "[]", columns);
    } catch (error) {
      if (!messageOf(error).startsWith("no such column")) throw error;
      // Whoever wrote this table, its rows say why it cannot be used.
      const rows = this.#db.prepare<[], Row>(`SELECT * FROM ${this.#qualified}`).safeIntegers(false).all();
      return { kind: "tracked", rows };
    }
  }

  create(): void {
    this.#db.exec(`CREATE TABLE IF NOT EXISTS ${this.#qualified} ${DEFINITION}`);
  }

  write({ remove, add, timed }: Change, elapsedMs: number): void {
    if (remove !== undefined) this.#db.prepare(`DELETE FROM ${this.#qualified} WHERE id = ?`).run(remove);
    if (!add) return;
    this.#insert ??= this.#db.prepare(
      `INSERT INTO ${this.#qualified} (${COLUMNS.join()}) VALUES (${COLUMNS.map(() => "?").join()})`,
    );
    const duration = add.duration_ms + (timed ? Math.round(elapsedMs) : 0);
    this.#insert.run(COLUMNS.map((column) => (column === "duration_ms" ? duration : add[column])));
  }
}
