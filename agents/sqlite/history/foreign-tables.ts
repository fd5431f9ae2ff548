import type { Foreign, ForeignTable } from "../../../protocol/model.ts";
import { toForeign } from "../../kit/foreign.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { readRows } from "../connection/query.ts";
import { hasUserTable, tableNames } from "./user-tables.ts";

/** `pragma_user_version` reads like a table, and is always there. */
export function readForeign(db: Connection, wanted: readonly ForeignTable[], ours: string): Foreign | undefined {
  const tables = tableNames(db);
  const present = wanted.filter(({ name }) => name === "pragma_user_version" || tables.delete(name.toLowerCase()));
  const found = present.map((table) => ({ wanted: table, ...readRows(db, `SELECT * FROM ${quoteName(table.name)}`) }));
  return toForeign(found, hasUserTable(tables, ours));
}
