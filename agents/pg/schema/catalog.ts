import type { SchemaExtra, SchemaObject } from "../../../protocol/schema.ts";
import { DEFAULT_HISTORY_TABLE } from "../../../protocol/tables.ts";
import { quoteName } from "../../kit/tokens.ts";
import { type Home, isWhole } from "../connection/home.ts";
import { quoteText } from "../dialect.ts";
import { isOurs, membersOf, schemasOf } from "../sql/scope.ts";
import { COMPARED_SOURCES } from "./compared-sources.ts";
import { DATABASE_SOURCES } from "./database-sources.ts";
import { GRANT_SOURCES } from "./grant-sources.ts";
import type { Source } from "./source.ts";
import { SOURCES } from "./sources.ts";

/** An object as the server prints it. `facts` are what a dump needs to know beyond the model. */
export interface CatalogObject extends SchemaObject {
  readonly facts: Readonly<Record<string, string>>;
}

type Row = [
  kind: string,
  table: string | null,
  name: string,
  traits: CatalogObject["traits"],
  counts: CatalogObject["counts"] | null,
  facts?: CatalogObject["facts"],
];

/** The path that the target's migrations run under. The server leaves out the schema of whatever it finds there. */
export function quotedSearchPath({ schema, searchPath = [schema] }: Home): string {
  return searchPath
    .filter((name) => name !== "$user")
    .map(quoteName)
    .join();
}

/**
 * Platforms keep extensions in a schema of their own, and a scratch database has them wherever the migrations say. With
 * such schemas on the path, what an extension defines is printed alike in both.
 */
const EXTENSION_SCHEMAS = `(SELECT string_agg(n::regnamespace::text, ',')
  FROM (SELECT DISTINCT extnamespace FROM pg_extension WHERE extnamespace >= 16384) e (n)
  WHERE NOT EXISTS (SELECT FROM (${membersOf("ARRAY[n]")}) m WHERE classid = 'pg_class'::regclass))`;

function jsonOf(fields: Source["traits"]): string {
  const pairs = Object.entries(fields).map(([key, value]) => `'${key}', (${value})::text`);
  return `json_strip_nulls(json_build_object(${pairs.join()}))`;
}

function select({ kind, from, table = "NULL", name, traits, counts = "NULL" }: Source, ...more: string[]): string {
  return `SELECT json_build_array(${[kind, table, name, jsonOf(traits), counts, ...more].join()}) FROM ${from}`;
}

function withComment(source: Source): Source {
  const { facts: { id } = {}, traits } = source;
  const byId = `SELECT description FROM pg_description WHERE objoid = split_part(${id}, ' ', 2)::oid
    AND classoid = split_part(${id}, ' ', 1)::regclass AND objsubid = 0`;
  const comment = source.comment ?? (id && byId);
  return comment ? { ...source, traits: { ...traits, comment } } : source;
}

/**
 * A query with one row: what a dump needs of a target's objects, for `parseCatalog`, or null if its schema does not
 * exist. It needs CATALOG_SETTINGS, and leaves the target's search path set for the transaction.
 */
export function catalogQuery(home: Home, table: string): string {
  const selects = SOURCES.map((source) => select(source, jsonOf(source.facts ?? {})));
  return queryOf([home], table, selects, "path");
}

/** As `catalogQuery`, with a row for each target, all that is compared, and no facts. */
export function inspectionQuery(homes: readonly Home[], table: string, include: readonly SchemaExtra[]): string {
  const sources = [
    ...SOURCES,
    ...COMPARED_SOURCES,
    ...(homes.some(isWhole) ? DATABASE_SOURCES : []),
    ...(include.includes("grants") ? GRANT_SOURCES : []),
  ];
  const selects = sources.map((source) => select(include.includes("comments") ? withComment(source) : source));
  return queryOf(homes, table, selects, `concat_ws(',', nullif(path, ''), ${EXTENSION_SCHEMAS})`);
}

function queryOf(homes: readonly Home[], table: string, selects: readonly string[], path: string): string {
  const targets = homes.map((home) => {
    const names = [home.schema, home.historySchema ?? home.schema].map((name) => `${quoteText(name)}::name`);
    return `(${names.join()}, ${isWhole(home)}, ${Boolean(home.spared?.length)}, ${quoteText(quotedSearchPath(home))}, ${schemasOf(home, table)})`;
  });
  const objects = `
    WITH member AS MATERIALIZED (
      SELECT m.*, CASE WHEN nspname = home THEN '' ELSE nspname || '.' END AS prefix,
        CASE WHEN nspname = home THEN '' ELSE quote_ident(nspname) || '.' END AS qualifier
      FROM (${membersOf("schemas")}) m, LATERAL (SELECT nspname FROM pg_namespace WHERE oid = namespace OFFSET 0) n),
    relation AS MATERIALIZED (
      SELECT c.*, prefix, qualifier, prefix || relname AS label, qualifier || quote_ident(relname) AS ref
      FROM member, LATERAL (SELECT * FROM pg_class WHERE oid = objid OFFSET 0) c
      WHERE classid = 'pg_class'::regclass AND NOT ${isOurs(table)}),
    history AS MATERIALIZED (
      SELECT c.oid, relowner, (SELECT xmin::text::bigint FROM pg_type WHERE oid = reltype) AS created,
        spares OR EXISTS (SELECT FROM pg_class WHERE relname IN (${quoteText(table)}, '${DEFAULT_HISTORY_TABLE}')
          AND oid <> c.oid) AS has_neighbours
      FROM (SELECT) one LEFT JOIN pg_class c
        ON relname = ${quoteText(table)} AND relnamespace = to_regnamespace(quote_ident(history_schema)))
    SELECT coalesce(json_agg(object), '[]') FROM (${selects.join(" UNION ALL ")}) objects (object)`;
  // CASE is what makes the server set the path before it prints the target's objects.
  return `SELECT CASE WHEN to_regnamespace(quote_ident(home)) IS NULL THEN NULL
      WHEN set_config('search_path', ${path}, true) IS NOT NULL THEN (${objects}) END
    FROM (VALUES ${targets.join()} OFFSET 0) target (home, history_schema, whole, spares, path, schemas)`;
}

export function parseCatalog(json: string): CatalogObject[] {
  const rows: Row[] = JSON.parse(json);
  return rows.map(([kind, table, name, traits, counts, facts = {}]) => {
    for (const [key, value] of Object.entries(traits)) traits[key] = settleCasts(value);
    return { kind, table: table ?? undefined, name, traits, counts: counts ?? undefined, facts };
  });
}

const VARCHAR = "'(?:[^']|'')*'::character varying";
const CAST_ARRAY = new RegExp(`ARRAY\\[(${VARCHAR}(?:, ${VARCHAR})*)\\]::text\\[\\]`, "g");

/** The server prints `varchar IN (...)` in one way, and in another once it has read its own text. This is the second. */
function settleCasts(sql: string): string {
  if (!sql.includes("]::text[]")) return sql;
  return sql.replace(CAST_ARRAY, (_, items: string) => `ARRAY[${items.replace(new RegExp(VARCHAR, "g"), "$&::text")}]`);
}
