import { DEFAULT_HISTORY_TABLE, ownTables } from "../../../protocol/tables.ts";
import { postgresReplicationName, postgresReplicationSchema } from "../../kit/replication.ts";
import { type Home, isWhole } from "../connection/home.ts";
import { quoteText } from "../dialect.ts";

/** For one transaction: what the server prints depends on no user's defaults, and catalogues are read by index. */
export const CATALOG_SETTINGS = [
  "search_path = pg_catalog",
  "standard_conforming_strings = on",
  "quote_all_identifiers = off",
  "DateStyle = 'ISO, MDY'",
  "IntervalStyle = postgres",
  "TimeZone = UTC",
  "extra_float_digits = 3",
  "bytea_output = hex",
  "enable_seqscan = off",
  "jit = off",
].map((setting) => `SET LOCAL ${setting}`);

/** A condition: the object has a dependency of one of these types, such as `e` on the extension that owns it. */
export function depends(catalog: string, oid: string, types: string): string {
  return `EXISTS (SELECT FROM pg_depend e WHERE e.classid = ${catalog} AND e.objid = ${oid} AND e.objsubid = 0
    AND strpos('${types}', e.deptype::text) > 0 OFFSET 0)`;
}

/** An expression: the oids of the schemas that a target covers. `table` is the name of the history table. */
export function schemasOf(home: Home, table: string): string {
  const { schema, historySchema = schema, spared = [] } = home;
  if (!isWhole(home)) return `ARRAY(SELECT n.oid FROM pg_namespace n WHERE n.nspname = ${quoteText(schema)})`;
  const unclaimed = `n.nspname !~ '^pg_' AND n.nspname <> ALL (${nameList(["information_schema", ...spared])})
    AND NOT ${depends("n.tableoid", "n.oid", "e")} AND NOT EXISTS (SELECT FROM pg_class h WHERE h.relnamespace = n.oid
      AND h.relname = ANY (${nameList([table, DEFAULT_HISTORY_TABLE])}))`;
  return `ARRAY(SELECT n.oid FROM pg_namespace n WHERE n.nspname = ANY (${nameList([schema, historySchema])}) OR ${unclaimed})`;
}

export function nameList(names: readonly string[]): string {
  return `ARRAY[${[...new Set(names)].map(quoteText).join()}]::name[]`;
}

/** A condition on `row` of pg_class: it is a table for the user's data, and not ours, an extension's or a replication tool's. */
export function isUserTable(row: string, table: string): string {
  return `${row}.relkind IN ('r', 'p') AND ${row}.relpersistence <> 't' AND ${row}.relname <> ALL (${nameList(ownTables(table))})
    AND NOT ${postgresReplicationName(`${row}.relname`)} AND NOT ${postgresReplicationSchema(`${row}.relnamespace::regnamespace::text`)}
    AND NOT ${depends("'pg_catalog.pg_class'::regclass", `${row}.oid`, "e")}`;
}

/**
 * A query: `classid`, `objid` and `namespace` of what stands by itself in the schemas, and so is no part of an extension
 * or of another object. Of all catalogues only pg_depend has an index by schema.
 */
export function membersOf(schemas: string): string {
  return `SELECT d.classid, d.objid, namespace FROM unnest(${schemas}) namespace, LATERAL (
      SELECT classid, objid FROM pg_depend
      WHERE refclassid = 'pg_namespace'::regclass AND refobjid = namespace AND deptype = 'n' OFFSET 0) d
    WHERE d.classid <> 'pg_extension'::regclass AND NOT EXISTS (SELECT FROM pg_depend e
      WHERE e.classid = d.classid AND e.objid = d.objid AND e.objsubid = 0 AND e.deptype IN ('e', 'i')
        AND (e.refclassid, e.refobjid) <> (d.classid, d.objid) OFFSET 0)`;
}

/** A condition on a row of pg_class: it is a table of Flotilla's own. */
export function isOurs(table: string): string {
  return `(relkind = 'r' AND relname IN (${ownTables(table).map(quoteText).join()}))`;
}
