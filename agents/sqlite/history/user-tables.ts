import type { Foreign, ForeignTable } from "../../../protocol/model.ts";
import { ownTables } from "../../../protocol/tables.ts";
import { toForeign } from "../../kit/foreign.ts";
import { isSqliteReplicationName } from "../../kit/replication.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { pluck } from "../connection/connection.ts";
import { readRows } from "../connection/query.ts";

const TABLES = "SELECT name FROM main.sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*'";

/** The names of a file's tables, in lower case. */
export function tableNames(db: Connection): Set<string> {
  return new Set(pluck(db, TABLES).map((name) => name.toLowerCase()));
}

/** Whether any of these tables is neither Flotilla's nor a replication tool's. */
export function hasUserTable(names: ReadonlySet<string>, historyTable: string): boolean {
  const own = ownTables(historyTable).map((name) => name.toLowerCase());
  return [...names].some((name) => !own.includes(name) && !isSqliteReplicationName(name));
}

/** `pragma_user_version` reads like a table, and is always there. */
export function readForeign(db: Connection, wanted: readonly ForeignTable[], ours: string): Foreign | undefined {
  const tables = tableNames(db);
  const present = wanted.filter(({ name }) => name === "pragma_user_version" || tables.delete(name.toLowerCase()));
  const found = present.map((table) => ({ wanted: table, ...readRows(db, `SELECT * FROM ${quoteName(table.name)}`) }));
  return toForeign(found, hasUserTable(tables, ours));
}
