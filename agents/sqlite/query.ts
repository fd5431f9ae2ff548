import { fault } from "../../protocol/errors.ts";
import type { Rows } from "../../protocol/model.ts";
import type { Connection } from "./connection.ts";

/** Runs a query that cannot write, to its last row. */
export function readRows(db: Connection, sql: string): Rows {
  const statement = db.prepare<[], unknown[]>(sql);
  if (!statement.reader || !statement.readonly)
    throw fault("database_error", "The SQL must be a query that only reads.");
  const rows = statement.safeIntegers().raw().all();
  return {
    columns: statement.columns().map(({ name }) => name),
    rows: rows.map((row) =>
      row.map((value) => (value === null ? null : Buffer.isBuffer(value) ? value.toString("hex") : String(value))),
    ),
  };
}
