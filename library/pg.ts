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

export interface PostgresOptions {
  readonly schema?: string;
  /** As `row_security` and `replicated_history` under [postgres], and `shared` under [migrations]. */
  readonly rowSecurity?: boolean;
  readonly replicatedHistory?: boolean;
  readonly sharedMigrations?: readonly string[];
}

const POSTGRES_OPTIONS = {
  schema: z.string().min(1),
  rowSecurity: z.boolean(),
  replicatedHistory: z.boolean(),
  sharedMigrations: z.array(z.string()),
};

/**
 * A migrator on a connected pg `Client`, or on a `Pool`. The session's settings are left as found. With `schema`, the
 * target is that tenant's schema.
 */
export function migrator<Client = unknown>(
  client: { connect(): unknown; query(...args: never[]): unknown },
  options: MigratorOptions<Client> & PostgresOptions,
): Migrator {
  if (typeof client?.query !== "function")
    throw fault("invalid_usage", "The first argument must be a pg Client or Pool.");
  checkArguments("options", { ...MIGRATOR_OPTIONS, ...POSTGRES_OPTIONS }, options, ["migrations"]);
  const { schema, rowSecurity, replicatedHistory, sharedMigrations } = options;
  const borrowed = borrowPostgres(client as pg.Client | pg.Pool, schema, {
    rowSecurity,
    replicatedHistory,
    sharedMigrations,
  });
  return new InProcess(borrowed, options);
}
