import { fault } from "../../../protocol/errors.ts";
import type { Rows } from "../../../protocol/model.ts";
import type { Access } from "../../kit/driver.ts";
import { scan } from "../../kit/scanner.ts";
import { dialect } from "../dialect.ts";
import type { Connection } from "./connection.ts";
import { describe } from "./errors.ts";

/** Runs a query that cannot write, to its last row. */
export function readRows(db: Connection, sql: string): Rows {
  const statement = db.prepare<[], unknown[]>(sql);
  if (!statement.reader || !statement.readonly)
    throw fault("database_error", "The SQL must be a query that only reads.");
  const rows = statement.safeIntegers().raw().all();
  return { columns: statement.columns().map(({ name }) => name), rows: rows.map((row) => row.map(toText)) };
}

function toText(value: unknown): string | null {
  if (value === null) return null;
  return Buffer.isBuffer(value) ? value.toString("hex") : String(value);
}

export function* statementsIn(sql: string): Generator<string> {
  for (const { start, end } of scan(sql, dialect)) yield sql.slice(start, end);
}

export function accessTo(db: Connection): Access {
  return {
    connection: db,
    explain: (error) => describe(error, "migration_failed"),
    async query(sql, params) {
      let rows: unknown[] = [];
      for (const text of statementsIn(sql)) {
        const statement = db.prepare(text);
        rows = statement.reader ? statement.all(...params) : [];
        if (!statement.reader) statement.run(...params);
      }
      return rows;
    },
  };
}
