import { ownTables } from "../../../protocol/tables.ts";
import { isSqliteReplicationName } from "../../kit/replication.ts";
import type { Connection } from "../connection/connection.ts";
import { pluck } from "../connection/connection.ts";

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
