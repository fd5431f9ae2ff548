import type { SchemaObject } from "../../../protocol/schema.ts";
import { quoteName } from "../../kit/tokens.ts";
import { quoteText } from "../dialect.ts";
import { type Home, isOurs, membersOf, schemasOf } from "./scope.ts";
import { SOURCES, type Source } from "./sources.ts";

/** An object as the server prints it. `facts` are what a dump needs to know beyond the model. */
export interface Found extends SchemaObject {
  readonly facts: Readonly<Record<string, string>>;
}

type Row = [kind: string, table: string | null, name: string, traits: Found["traits"], facts?: Found["facts"]];

/** The path that the target's migrations run under. The server leaves out the schema of whatever it finds there. */
function pathOf({ schema, searchPath = [schema] }: Home): string {
  return searchPath
    .filter((name) => name !== "$user")
    .map(quoteName)
    .join();
}

function select({ kind, from, table = "NULL", name, traits, facts }: Source, withFacts: boolean): string {
  const object = (fields: Source["traits"]): string => {
    const pairs = Object.entries(fields).map(([key, value]) => `'${key}', (${value})::text`);
    return `json_strip_nulls(json_build_object(${pairs.join()}))`;
  };
  const values = [kind, table, name, object(traits), ...(withFacts ? [object(facts)] : [])];
  return `SELECT json_build_array(${values.join()}) FROM ${from}`;
}

/**
 * A query with one row for each target: its objects for `parseCatalog`, or null if its schema does not exist. It needs
 * CATALOG_SETTINGS, and leaves the last target's search path set for the transaction.
 */
export function catalogQuery(homes: readonly Home[], table: string, withFacts: boolean): string {
  const targets = homes.map(
    (home) => `(${quoteText(home.schema)}::name, ${quoteText(pathOf(home))}, ${schemasOf(home, table)})`,
  );
  const objects = `
    WITH member AS MATERIALIZED (
      SELECT m.*, CASE WHEN nspname = home THEN '' ELSE nspname || '.' END AS prefix,
        CASE WHEN nspname = home THEN '' ELSE quote_ident(nspname) || '.' END AS qualifier
      FROM (${membersOf("schemas")}) m, LATERAL (SELECT nspname FROM pg_namespace WHERE oid = namespace OFFSET 0) n),
    relation AS MATERIALIZED (
      SELECT c.*, prefix, qualifier, prefix || relname AS label, qualifier || quote_ident(relname) AS ref
      FROM member, LATERAL (SELECT * FROM pg_class WHERE oid = objid OFFSET 0) c
      WHERE classid = 'pg_class'::regclass AND NOT ${isOurs(table)})
    SELECT coalesce(json_agg(object), '[]')
    FROM (${SOURCES.map((source) => select(source, withFacts)).join(" UNION ALL ")}) objects (object)`;
  // CASE is what makes the server set the path before it prints the target's objects.
  return `SELECT CASE WHEN to_regnamespace(quote_ident(home)) IS NULL THEN NULL
      WHEN set_config('search_path', path, true) IS NOT NULL THEN (${objects}) END
    FROM (VALUES ${targets.join()} OFFSET 0) target (home, path, schemas)`;
}

export function parseCatalog(json: string): Found[] {
  const rows: Row[] = JSON.parse(json);
  return rows.map(([kind, table, name, traits, facts = {}]) => {
    for (const [key, value] of Object.entries(traits)) traits[key] = settleCasts(value);
    return { kind, table: table ?? undefined, name, traits, facts };
  });
}

const VARCHAR = "'(?:[^']|'')*'::character varying";
const CAST_ARRAY = new RegExp(`ARRAY\\[(${VARCHAR}(?:, ${VARCHAR})*)\\]::text\\[\\]`, "g");

/** The server prints `varchar IN (...)` in one way, and in another once it has read its own text. This is the second. */
function settleCasts(sql: string): string {
  if (!sql.includes("]::text[]")) return sql;
  return sql.replace(CAST_ARRAY, (_, items: string) => `ARRAY[${items.replace(new RegExp(VARCHAR, "g"), "$&::text")}]`);
}
