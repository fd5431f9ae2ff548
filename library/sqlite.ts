import * as z from "zod";
import type { Connection } from "../agents/sqlite/connection/connection.ts";
import { fault } from "../protocol/errors.ts";
import { checkArguments } from "./arguments.ts";
import { borrowSqlite } from "./borrowed-sqlite.ts";
import { InProcess, MIGRATOR_OPTIONS, type Migrator, type MigratorOptions } from "./migrator.ts";

export type { MigrationContext } from "../protocol/code.ts";
export { FlotillaError } from "../protocol/errors.ts";
export type { ListedMigration } from "./migration-list.ts";
export type { MigrationResult, MigrationStatus, Migrator } from "./migrator.ts";

/** A migrator on a better-sqlite3 connection, which may be in memory. The connection's settings are left as found. */
export function migrator<Database extends { readonly inTransaction: boolean }>(
  db: Database,
  options: MigratorOptions<Database> & {
    readonly doubleQuotedStrings?: boolean;
    readonly foreignKeyCheck?: "values" | "count";
  },
): Migrator {
  if (typeof db?.inTransaction !== "boolean")
    throw fault("invalid_usage", "The first argument must be a better-sqlite3 database.");
  const own = { doubleQuotedStrings: z.boolean(), foreignKeyCheck: z.enum(["values", "count"]) };
  checkArguments("options", { ...MIGRATOR_OPTIONS, ...own }, options, ["migrations"]);
  const { doubleQuotedStrings, foreignKeyCheck } = options;
  return new InProcess(borrowSqlite(db as unknown as Connection, { doubleQuotedStrings, foreignKeyCheck }), options);
}
