import { type Home, isWhole } from "../connection/home.ts";
import { quoteText } from "../dialect.ts";
import { depends, isOurs, membersOf, schemasOf } from "../sql/scope.ts";

/** Stands for the home schema's name in a statement that cannot do without it. */
export const HOME_MARK = "@flotilla_home@";

/** Catalogues of what belongs to a database and to none of its schemas. A dump can write none of it. */
const DATABASE_WIDE = [
  "pg_am",
  "pg_cast",
  "pg_event_trigger",
  "pg_foreign_data_wrapper",
  "pg_foreign_server",
  "pg_language",
  "pg_publication",
  "pg_transform",
];

const key = (catalog: string, oid: string): string => `${catalog}::regclass || ' ' || ${oid}`;

/** Pieces of SQL that say what a dump covers. */
export interface Coverage {
  /** An expression: the oids of the schemas. */
  readonly schemas: string;
  /** Of a row of pg_namespace: whether it is the home schema, and what a dump calls it. */
  readonly isHome: string;
  readonly schemaName: string;
  /** A WITH clause that gives `covered (schemas)` and `inside (classid, objid)`. */
  readonly inside: string;
}

/** It starts from pg_depend and not from a list of kinds, so it also finds what the catalogue query does not know. */
export function coverageOf(home: Home, table: string, rows: boolean): Coverage {
  const schemas = schemasOf(home, table);
  const isHome = `nspname = ${quoteText(home.schema)}`;
  const schemaName = `CASE WHEN ${isHome} THEN '${HOME_MARK}' ELSE quote_ident(nspname) END`;
  const wide = (isWhole(home) ? DATABASE_WIDE : []).map(
    (name) => `SELECT tableoid, oid FROM ${name} x WHERE oid >= 16384 AND NOT ${depends("x.tableoid", "x.oid", "ei")}`,
  );
  if (rows && isWhole(home)) wide.push("SELECT 'pg_largeobject'::regclass, oid FROM pg_largeobject_metadata");
  const roots = `SELECT classid, objid FROM (${membersOf(schemas)}) m WHERE NOT EXISTS (
    SELECT FROM pg_class WHERE tableoid = classid AND oid = objid AND ${isOurs(table)} OFFSET 0)`;
  // A partition or a statistics object in another target's schema is that target's.
  const inside = `WITH RECURSIVE covered AS (SELECT ${schemas} AS schemas), inside AS (
    ${[roots, ...wide].join(" UNION ALL ")}
    UNION
    SELECT d.classid, d.objid FROM inside i, LATERAL (
      SELECT * FROM pg_depend WHERE refclassid = i.classid AND refobjid = i.objid AND deptype IN ('a', 'i') OFFSET 0) d
    WHERE NOT EXISTS (SELECT FROM pg_depend n, covered WHERE n.classid = d.classid AND n.objid = d.objid
      AND n.refclassid = 'pg_namespace'::regclass AND n.refobjid <> ALL (schemas) OFFSET 0)
      AND NOT EXISTS (SELECT FROM pg_class WHERE tableoid = d.classid AND oid = d.objid AND relkind = 't' OFFSET 0))`;
  return { schemas, isHome, schemaName, inside };
}

/** Rows `x` of a catalogue, for each object `i` that is inside. */
export function each(catalog: string, condition = "x.oid = i.objid AND x.tableoid = i.classid", of = "inside"): string {
  return `${of} i, LATERAL (SELECT * FROM ${catalog} x WHERE ${condition} OFFSET 0) x`;
}

/** Queries for what a dump needs beside the objects: their links, their comments, and what must come before them. */
export function survey(home: Home, { schemas, isHome, schemaName, inside }: Coverage, scratch: boolean): string[] {
  const about = "objoid = i.objid AND classoid = i.classid";
  const id = key("i.classid", "i.objid");

  // `implied` objects come with another one: as its inner part, as a column's trait, or as a partition's copy.
  const links = `${inside}
    SELECT ${id}, pg_describe_object(i.classid, i.objid, 0), x.deptype, ${key("refclassid", "refobjid")},
      i.classid = 'pg_attrdef'::regclass OR ${depends("i.classid", "i.objid", "iP")} OR EXISTS (
        SELECT FROM pg_constraint WHERE tableoid = i.classid AND oid = i.objid AND contype = 'n') AS implied,
      CASE WHEN EXISTS (SELECT FROM pg_seclabel WHERE ${about}) THEN 'it has a security label' ELSE (
        SELECT CASE WHEN reltablespace <> 0 THEN 'it is in a tablespace'
          WHEN relkind IN ('r', 'm') AND relam <> (SELECT oid FROM pg_am WHERE amname = 'heap')
            THEN 'it has an access method of its own' END
        FROM pg_class WHERE tableoid = i.classid AND oid = i.objid) END
    FROM inside i LEFT JOIN LATERAL (SELECT * FROM pg_depend WHERE classid = i.classid AND objid = i.objid OFFSET 0) x ON true`;

  const comments = `${inside}
    SELECT ${id}, pg_describe_object(i.classid, i.objid, objsubid), description, (
        SELECT CASE WHEN objsubid > 0 THEN 'COLUMN ' || c.oid::regclass || '.' ||
            (SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = c.oid AND attnum = objsubid)
          WHEN relkind IN ('i', 'I') THEN 'INDEX ' || c.oid::regclass WHEN relkind = 'S' THEN 'SEQUENCE ' || c.oid::regclass END
        FROM pg_class c WHERE tableoid = i.classid AND oid = i.objid
        UNION ALL
        SELECT format('CONSTRAINT %I ON %s', conname, CASE conrelid WHEN 0 THEN 'DOMAIN ' || contypid::regtype ELSE conrelid::regclass::text END)
        FROM pg_constraint WHERE tableoid = i.classid AND oid = i.objid AND contype = 'n')
    FROM ${each("pg_description", about)}
    UNION ALL
    SELECT '', '', description, 'SCHEMA ' || ${schemaName} FROM covered, pg_namespace n, pg_description
    WHERE n.oid = ANY (schemas) AND objoid = n.oid AND classoid = n.tableoid AND description <> 'standard public schema'`;

  // A function's body can use an extension with no trace in the catalogue, so all that are within reach count.
  const needsOthers = `EXISTS (SELECT FROM pg_depend WHERE classid = x.tableoid AND objid = x.oid AND refclassid = x.tableoid)`;
  // On a new database, any version but the default was asked for.
  const version = `coalesce((SELECT ' VERSION ' || quote_literal(extversion) FROM pg_available_extensions
    WHERE name = extname AND default_version <> extversion), '')`;
  const preamble = `SELECT statement FROM (
      SELECT 0, 'CREATE SCHEMA IF NOT EXISTS ' || quote_ident(nspname) FROM pg_namespace
      WHERE oid = ANY (${schemas}) AND NOT ${isHome} AND nspname <> 'public'
      UNION ALL
      SELECT 1 + ${needsOthers}::int, 'CREATE EXTENSION IF NOT EXISTS ' || quote_ident(extname)
        || CASE WHEN ${isHome} AND nspname <> 'public' OR ${depends("s.tableoid", "s.oid", "e")} THEN ''
          ELSE ' WITH SCHEMA ' || quote_ident(nspname) END || ${scratch ? version : "''"} || CASE WHEN ${needsOthers} THEN ' CASCADE' ELSE '' END
      FROM pg_extension x JOIN pg_namespace s ON s.oid = extnamespace
      WHERE extname <> 'plpgsql' AND (${isWhole(home)} OR ${isHome} OR nspname IN ('public', 'pg_catalog'))
    ) s (stage, statement) ORDER BY stage, statement COLLATE "C"`;

  return [links, comments, preamble];
}
