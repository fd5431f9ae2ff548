import type { Foreign, ForeignTable } from "../../../protocol/model.ts";
import { toForeign } from "../../kit/foreign.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { nameList } from "../sql/scope.ts";
import { type HistoryTable, probe, setLockTimeout } from "./history-table.ts";

/** Where another tool would have put a table for which it names no schema: by the search path, or in `public`. */
function usualSchemas({ home, schema }: HistoryTable): string[] {
  return [home.schema, schema, ...(home.defaultPath ? ["public"] : [])];
}

/** Reads other tools' tables for several targets of one database, in two round trips. */
export async function readForeign(
  connection: Connection,
  targets: readonly HistoryTable[],
  wanted: readonly ForeignTable[],
  waitMs: number,
): Promise<(Foreign | undefined)[]> {
  const names = wanted.map(({ name }) => name);
  const schemas = [...targets.flatMap(usualSchemas), ...wanted.flatMap(({ schema }) => schema ?? [])];
  const readable = await connection.rows(
    `SELECT nspname, relname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
     WHERE relname = ANY (${nameList(names)}) AND nspname = ANY (${nameList(schemas)}) AND relkind = 'r'
       AND has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')`,
  );
  if (readable.length === 0) return [];
  const exists = new Set(readable.map((row) => row.join("\0")));

  // A tool's own schema is shared by all tenants, so for a tenant's schema it could only tell of somebody else.
  const places = targets.map((target) =>
    wanted.flatMap((table) => {
      const { home } = target;
      const schema = [home.confined ? undefined : table.schema, ...usualSchemas(target)].find((each) =>
        exists.has(`${each}\0${table.name}`),
      );
      return schema ? [{ wanted: table, schema, isHome: schema === home.schema }] : [];
    }),
  );
  const reads = places
    .flat()
    .map(({ schema, wanted: { name } }) => `SELECT * FROM ${quoteName(schema)}.${quoteName(name)}`);
  const [, kinds, ...results] = await connection.run([setLockTimeout(waitMs), probe(targets, names), ...reads]);
  return places.map((tables, index) => {
    const found = tables.map(({ wanted: table, schema, isHome }) => {
      const { columns = [], rows = [] } = results.shift() ?? {};
      const plain = rows.map((row) => row.map((value) => value?.replace(/^\\x(?=[\da-f]*$)/, "") ?? null));
      return { wanted: table, schema: isHome ? undefined : schema, columns, rows: plain };
    });
    return toForeign(found, kinds?.rows[index]?.[0] !== "empty");
  });
}
