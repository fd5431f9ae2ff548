import type { Foreign, ForeignTable } from "../../protocol/model.ts";
import { toForeign } from "../kit/foreign.ts";
import { quoteName } from "../kit/tokens.ts";
import type { Connection } from "./connection.ts";
import { quoteText } from "./dialect.ts";
import { type HistoryTable, patience, probe } from "./history-table.ts";

const list = (texts: readonly string[]): string => `ARRAY[${[...new Set(texts)].map(quoteText).join()}]::name[]`;

/** Reads other tools' tables for several targets of one database, in two round trips. */
export async function readForeign(
  connection: Connection,
  targets: readonly HistoryTable[],
  wanted: readonly ForeignTable[],
  waitMs: number,
): Promise<(Foreign | undefined)[]> {
  const names = wanted.map(({ name }) => name);
  const schemas = [...targets.map(({ home }) => home.schema), ...wanted.flatMap(({ schema }) => schema ?? [])];
  const readable = await connection.rows(
    `SELECT nspname, relname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
     WHERE relname = ANY (${list(names)}) AND nspname = ANY (${list(schemas)}) AND relkind = 'r'
       AND has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')`,
  );
  if (readable.length === 0) return [];
  const exists = new Set(readable.map((row) => row.join("\0")));

  // A tool's own schema is shared by all tenants, so for a tenant's schema it could only tell of somebody else.
  const places = targets.map(({ home }) =>
    wanted.flatMap((table) => {
      const schema = [home.confined ? undefined : table.schema, home.schema].find((each) =>
        exists.has(`${each}\0${table.name}`),
      );
      return schema ? [{ wanted: table, schema, isHome: schema === home.schema }] : [];
    }),
  );
  const reads = places
    .flat()
    .map(({ schema, wanted: { name } }) => `SELECT * FROM ${quoteName(schema)}.${quoteName(name)}`);
  const [, kinds, ...results] = await connection.run([patience(waitMs), probe(targets, names), ...reads]);
  return places.map((tables, index) => {
    const found = tables.map(({ wanted: table, schema, isHome }) => {
      const { columns = [], rows = [] } = results.shift() ?? {};
      const plain = rows.map((row) => row.map((value) => value?.replace(/^\\x(?=[\da-f]*$)/, "") ?? null));
      return { wanted: table, schema: isHome ? undefined : schema, columns, rows: plain };
    });
    return toForeign(found, kinds?.rows[index]?.[0] !== "empty");
  });
}
