import type { Foreign, ForeignTable } from "../../protocol/model.ts";
import { toForeign } from "../kit/foreign.ts";
import { quoteName } from "../kit/tokens.ts";
import type { Connection } from "./connection.ts";
import { readRows } from "./query.ts";

/** `pragma_user_version` reads like a table, and is always there. */
export function readForeign(db: Connection, wanted: readonly ForeignTable[], ours: string): Foreign | undefined {
  const query = "SELECT lower(name) FROM main.sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*'";
  const tables = new Set(db.prepare<[], string>(query).pluck().all());
  const present = wanted.filter(({ name }) => name === "pragma_user_version" || tables.delete(name.toLowerCase()));
  tables.delete(ours.toLowerCase());
  const found = present.map((table) => ({ wanted: table, ...readRows(db, `SELECT * FROM ${quoteName(table.name)}`) }));
  return toForeign(found, tables.size > 0);
}
