import { quoteText } from "../dialect.ts";
import { depends, type Home, isOurs, membersOf, schemasOf } from "./scope.ts";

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

/**
 * Queries for what a dump needs beside the objects. They start from pg_depend and not from a list of kinds, so they
 * also find what the catalogue query does not know.
 */
export function survey(home: Home, table: string, rows: boolean): string[] {
  const schemas = schemasOf(home, table);
  const isHome = `nspname = ${quoteText(home.schema)}`;
  const schemaName = `CASE WHEN ${isHome} THEN '${HOME_MARK}' ELSE quote_ident(nspname) END`;
  const wide = (home.confined ? [] : DATABASE_WIDE).map(
    (name) => `SELECT tableoid, oid FROM ${name} x WHERE oid >= 16384 AND NOT ${depends("x.tableoid", "x.oid", "ei")}`,
  );
  if (rows && !home.confined) wide.push("SELECT 'pg_largeobject'::regclass, oid FROM pg_largeobject_metadata");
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
  const each = (catalog: string, condition = "x.oid = i.objid AND x.tableoid = i.classid"): string =>
    `inside i, LATERAL (SELECT * FROM ${catalog} x WHERE ${condition} OFFSET 0) x`;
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
        FROM pg_class c WHERE tableoid = i.classid AND oid = i.objid)
    FROM ${each("pg_description", about)}
    UNION ALL
    SELECT '', '', description, 'SCHEMA ' || ${schemaName} FROM covered, pg_namespace n, pg_description
    WHERE n.oid = ANY (schemas) AND objoid = n.oid AND classoid = n.tableoid AND description <> 'standard public schema'`;

  // What an owner may do is left to the owner of the copy.
  const role = "CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END";
  const rights = (acl: string): string =>
    `SELECT ${role} AS role, privilege_type, is_grantable FROM aclexplode(${acl}) WHERE grantee <> owner`;
  const grants = `${inside}, secured (prefix, columns, object, acl, usual, owner) AS (
      SELECT '', '', CASE relkind WHEN 'S' THEN 'SEQUENCE ' ELSE 'TABLE ' END || oid::regclass, relacl, NULL::aclitem[], relowner
      FROM ${each("pg_class")}
      UNION ALL SELECT '', format(' (%I)', attname), 'TABLE ' || attrelid::regclass, attacl, NULL, 0
      FROM ${each("pg_attribute", "attrelid = i.objid AND i.classid = 'pg_class'::regclass AND NOT attisdropped")}
      UNION ALL SELECT '', '', 'ROUTINE ' || oid::regprocedure, proacl, acldefault('f', proowner), proowner FROM ${each("pg_proc")}
      UNION ALL SELECT '', '', 'TYPE ' || oid::regtype, typacl, acldefault('T', typowner), typowner FROM ${each("pg_type")}
      UNION ALL SELECT '', '', 'SCHEMA ' || ${schemaName}, nspacl,
        (SELECT initprivs FROM pg_init_privs WHERE objoid = n.oid AND classoid = n.tableoid), nspowner
      FROM covered, pg_namespace n WHERE n.oid = ANY (schemas)
      UNION ALL SELECT 'ALTER DEFAULT PRIVILEGES '
          || CASE WHEN pg_get_userbyid(defaclrole) = current_user THEN '' ELSE 'FOR ROLE ' || defaclrole::regrole || ' ' END
          || coalesce('IN SCHEMA ' || ${schemaName} || ' ', ''), '',
        CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'FUNCTIONS' WHEN 'T' THEN 'TYPES'
          WHEN 'n' THEN 'SCHEMAS' ELSE 'LARGE OBJECTS' END, defaclacl,
        CASE WHEN n.oid IS NULL AND defaclobjtype IN ('f', 'T') THEN acldefault(defaclobjtype, defaclrole) END, defaclrole
      FROM covered, pg_default_acl LEFT JOIN pg_namespace n ON n.oid = defaclnamespace
      WHERE defaclnamespace = ANY (schemas) OR defaclnamespace = 0 AND ${!home.confined})
    SELECT prefix || format(form, string_agg(privilege_type || columns, ', ' ORDER BY privilege_type, columns COLLATE "C"), object, role)
      || CASE WHEN is_grantable THEN ' WITH GRANT OPTION' ELSE '' END
    FROM secured, LATERAL (
      SELECT 'GRANT %s ON %s TO %s' AS form, * FROM (${rights("nullif(acl, '{}')")} EXCEPT ${rights("usual")}) added
      UNION ALL
      SELECT 'REVOKE %s ON %s FROM %s', * FROM (${rights("usual")} EXCEPT ${rights("nullif(acl, '{}')")}) taken) change
    WHERE acl IS NOT NULL GROUP BY prefix, form, object, role, is_grantable
    ORDER BY prefix COLLATE "C", object COLLATE "C", form DESC, role COLLATE "C", is_grantable`;

  // A function's body can use an extension with no trace in the catalogue, so all that are within reach count.
  const needsOthers = `EXISTS (SELECT FROM pg_depend WHERE classid = x.tableoid AND objid = x.oid AND refclassid = x.tableoid)`;
  const preamble = `SELECT statement FROM (
      SELECT 0, 'CREATE SCHEMA IF NOT EXISTS ' || quote_ident(nspname) FROM pg_namespace
      WHERE oid = ANY (${schemas}) AND NOT ${isHome} AND nspname <> 'public'
      UNION ALL
      SELECT 1 + ${needsOthers}::int, 'CREATE EXTENSION IF NOT EXISTS ' || quote_ident(extname)
        || CASE WHEN ${isHome} AND nspname <> 'public' OR ${depends("s.tableoid", "s.oid", "e")} THEN ''
          ELSE ' WITH SCHEMA ' || quote_ident(nspname) END || CASE WHEN ${needsOthers} THEN ' CASCADE' ELSE '' END
      FROM pg_extension x JOIN pg_namespace s ON s.oid = extnamespace
      WHERE extname <> 'plpgsql' AND (${!home.confined} OR ${isHome} OR nspname IN ('public', 'pg_catalog'))
    ) s (stage, statement) ORDER BY stage, statement COLLATE "C"`;

  return [links, comments, grants, preamble];
}
