import type { KnownMigration } from "../../../protocol/commands.ts";
import { type FlotillaError, fault } from "../../../protocol/errors.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { howToGoOn, howToName } from "../connection/home.ts";
import { quoteText } from "../dialect.ts";
import { nameList } from "../sql/scope.ts";
import { type HistoryTable, setLockTimeout, TABLES_PER_QUERY } from "./history-table.ts";

/**
 * A history that was made under `?schema=` looks like a tenant's, and only what it records tells them apart. Gives the
 * refusal for a target with no history of its own, if one of those beside it has the same migrations.
 */
export async function sameMigrationsElsewhere(
  connection: Connection,
  { home, name }: HistoryTable,
  migrations: readonly KnownMigration[],
  waitMs: number,
): Promise<FlotillaError | undefined> {
  if (!home.historiesBeside?.length || migrations.length === 0) return undefined;
  const schemas = await connection.column(
    `SELECT nspname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
     WHERE relname = ${quoteText(name)} AND nspname = ANY (${nameList(home.historiesBeside)}) AND relkind = 'r'
       AND has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE') ORDER BY 1`,
  );
  for (let start = 0; start < schemas.length; start += TABLES_PER_QUERY) {
    const [, found] = await connection.run([
      setLockTimeout(waitMs),
      firstMatch(schemas.slice(start, start + TABLES_PER_QUERY), name, migrations),
    ]);
    const [schema, id] = found?.rows[0] ?? [];
    if (!schema) continue;
    const message = `The history ${quoteName(schema)}.${quoteName(name)} records these migrations, such as ${id}, and all of them would run again in ${home.schema}.`;
    return fault("ambiguous_history", message, {
      hint:
        `${howToGoOn(schema, schema, name, home)}\n` +
        `To run every migration in ${home.schema}, as a target of its own: ${howToName(home.schema, home)}.`,
    });
  }
  return undefined;
}

/**
 * Two projects may begin with the same file, so more of a history's versions must agree with ours than differ. Rows are
 * read as JSON, since a table of this name may be another tool's, with other columns.
 */
function firstMatch(schemas: readonly string[], table: string, migrations: readonly KnownMigration[]): string {
  const histories = schemas.map(
    (schema) =>
      `SELECT ${quoteText(schema)}::text, pg_catalog.to_jsonb(h) FROM ${quoteName(schema)}.${quoteName(table)} h`,
  );
  const known = migrations.map((migration) => `${quoteText(JSON.stringify(migration))}::jsonb`);
  const versions = migrations.map(({ id }) => id);
  return `SELECT schema, min(entry ->> 'id') FILTER (WHERE agrees)
    FROM (${histories.join(" UNION ALL ")}) histories (schema, entry),
      LATERAL (SELECT entry @> ANY (ARRAY[${known.join()}]), entry ->> 'id' = ANY (${nameList(versions)}::text[])) _ (agrees, is_known)
    GROUP BY 1 HAVING count(*) FILTER (WHERE agrees) > count(*) FILTER (WHERE is_known AND NOT agrees) ORDER BY 1 LIMIT 1`;
}
