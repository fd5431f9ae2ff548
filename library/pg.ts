import type pg from "pg";
import * as z from "zod";
import { fault } from "../protocol/errors.ts";
import { checkArguments } from "./arguments.ts";
import { borrowPostgres } from "./borrowed-pg.ts";
import { InProcess, MIGRATOR_OPTIONS, type Migrator, type MigratorOptions } from "./migrator.ts";

export type { MigrationContext } from "../protocol/code.ts";
export { FlotillaError } from "../protocol/errors.ts";
export type { ListedMigration } from "./migration-list.ts";
export type { MigrationResult, MigrationStatus, Migrator } from "./migrator.ts";

/**
 * A migrator on a connected pg `Client`, or on a `Pool`. The session's settings are left as found. With `schema`, the
 * target is that tenant's schema.
 */
export function migrator<Client = unknown>(
  client: { connect(): unknown; query(...args: never[]): unknown },
  options: MigratorOptions<Client> & { readonly schema?: string },
): Migrator {
  if (typeof client?.query !== "function")
    throw fault("invalid_usage", "The first argument must be a pg Client or Pool.");
  checkArguments("options", { ...MIGRATOR_OPTIONS, schema: z.string().min(1) }, options, ["migrations"]);
  return new InProcess(borrowPostgres(client as pg.Client | pg.Pool, options.schema), options);
}
