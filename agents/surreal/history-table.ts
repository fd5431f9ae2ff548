import { randomUUID } from "node:crypto";
import type { Foreign, ForeignTable } from "../../protocol/model.ts";
import { type FoundTable, toForeign } from "../kit/foreign.ts";
import type { Change, Row, StoredHistory } from "../kit/ledger.ts";
import type { Connection } from "./connection.ts";
import { quoteName } from "./lexicon.ts";

/** `id` is the engine's own field, so the migration's id goes by another name. */
type StoredRow = Omit<Row, "id"> & { readonly migration: string };

/**
 * A record for each migration, and record 0, the guard. SurrealDB has no locks, but of two
 * transactions that write one record only the first commits, and each of ours writes the guard.
 */
export class HistoryTable {
  readonly #db: Connection;
  readonly #name: string;
  readonly #quoted: string;

  constructor(db: Connection, name: string) {
    this.#db = db;
    this.#name = name;
    this.#quoted = quoteName(name);
  }

  async read(): Promise<StoredHistory> {
    const tables = await this.#db.tables();
    if (!tables.includes(this.#name)) return { kind: tables.length > 0 ? "untracked" : "empty", rows: [] };
    const stored = await this.#db.ask<StoredRow[]>(
      `SELECT * OMIT id FROM ${this.#quoted} WHERE id != ${this.#quoted}:0 ORDER BY sequence`,
    );
    return { kind: "tracked", rows: stored.map(({ migration, ...row }) => ({ ...row, id: migration })) };
  }

  async write({ remove, add, timed }: Change, elapsedMs: number): Promise<void> {
    const statements = [
      `DEFINE TABLE IF NOT EXISTS ${this.#quoted} SCHEMALESS PERMISSIONS NONE`,
      `UPSERT ${this.#quoted}:0 SET guard = $guard`,
    ];
    const variables: Record<string, unknown> = { table: this.#name, guard: randomUUID(), remove };
    if (remove !== undefined) statements.push("DELETE type::record($table, [$remove])");
    if (add) {
      const { id, duration_ms, ...rest } = add;
      variables.row = { ...rest, migration: id, duration_ms: duration_ms + (timed ? Math.round(elapsedMs) : 0) };
      statements.push("CREATE type::record($table, [$row.migration]) CONTENT $row");
    }
    await this.#db.ask(statements.join(";"), variables);
  }

  async readForeign(wanted: readonly ForeignTable[]): Promise<Foreign | undefined> {
    const others = new Set(await this.#db.tables());
    others.delete(this.#name);
    const found: FoundTable[] = [];
    for (const table of wanted.filter(({ name }) => others.delete(name))) {
      const { columns, rows } = await this.#db.rows(`SELECT * FROM ${quoteName(table.name)}`);
      // A table with no records shows no fields.
      found.push({ wanted: table, columns: rows.length > 0 ? columns : table.columns, rows });
    }
    return toForeign(found, others.size > 0);
  }
}
