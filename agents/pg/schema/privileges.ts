import { depends, nameList } from "../sql/scope.ts";
import { type Coverage, each } from "./survey.ts";

interface PrivilegeScope {
  /** Default privileges that hold in every schema count too. */
  readonly wholeDatabase: boolean;
  /** The login has made everything, extensions too. */
  readonly scratch: boolean;
  /** Which of the server's own objects count. */
  readonly named: readonly string[] | "all";
}

const LOGIN = "(SELECT oid FROM pg_roles WHERE rolname = current_user)";
const KINDS = `CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'FUNCTIONS' WHEN 'T' THEN 'TYPES'
  WHEN 'n' THEN 'SCHEMAS' ELSE 'LARGE OBJECTS' END`;
const KIND = `replace(defaclobjtype::text, 'S', 's')::"char"`;
const roleName = (oid: string): string => `CASE ${oid} WHEN 0 THEN 'PUBLIC' ELSE ${oid}::regrole::text END`;

/**
 * A WITH clause that gives `secured`: what has privileges. `usual` is what it has when it is new, `kind` is the letter
 * that acldefault takes, and `by_default` says that default privileges reach it.
 */
function secured({ inside, schemaName }: Coverage, { scratch, named }: PrivilegeScope): string {
  const isNamed = (name: string): string =>
    named === "all" || named.includes("pg_catalog") ? "true" : `${name} = ANY (${nameList(named)})`;
  const initial = (subId: string): string =>
    `(SELECT initprivs FROM pg_init_privs WHERE objoid = i.objid AND classoid = i.classid AND objsubid = ${subId})`;
  const objects = (catalog: string, object: string, [acl, kind, owner, namespace]: string[], filter = "true"): string =>
    `SELECT '', ${object}, ${acl}, coalesce(${initial("0")}, acldefault(${kind}, ${owner})), ${owner}, ${kind},
       ${namespace ?? "0"}, (NOT foreign_made OR ${owner} = ${LOGIN}) AND i.objid >= 16384
         AND (i.classid <> 'pg_type'::regclass OR NOT ${depends("i.classid", "i.objid", "i")})
     FROM ${each(catalog, undefined, "subject")} WHERE ${filter}`;
  return `${inside}, subject (classid, objid, foreign_made) AS (
      SELECT classid, objid, false FROM inside
      UNION ALL SELECT classid, objid, true FROM pg_depend WHERE ${scratch} AND deptype = 'e' AND objid >= 16384
        AND refclassid = 'pg_extension'::regclass
      UNION ALL SELECT tableoid, oid, true FROM pg_proc
        WHERE ${scratch} AND proacl IS NOT NULL AND oid < 16384 AND pronamespace = 11 AND ${isNamed("proname")}
      UNION ALL SELECT tableoid, oid, true FROM pg_class WHERE ${scratch} AND oid < 16384 AND relnamespace = 11 AND ${isNamed("relname")}
      UNION ALL SELECT tableoid, oid, true FROM pg_language WHERE ${scratch} AND ${isNamed("lanname")}),
    secured (columns, object, acl, usual, owner, kind, namespace, by_default) AS (
      ${objects("pg_class", "CASE relkind WHEN 'S' THEN 'SEQUENCE ' ELSE 'TABLE ' END || oid::regclass", ["relacl", `CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char"`, "relowner", "relnamespace"], "relkind IN ('r', 'p', 'v', 'm', 'f', 'S')")}
      UNION ALL ${objects("pg_proc", "'ROUTINE ' || oid::regprocedure", ["proacl", `'f'::"char"`, "proowner", "pronamespace"])}
      UNION ALL ${objects("pg_type", "'TYPE ' || oid::regtype", ["typacl", `'T'::"char"`, "typowner", "typnamespace"])}
      UNION ALL ${objects("pg_language", "'LANGUAGE ' || quote_ident(lanname)", ["lanacl", `'l'::"char"`, "lanowner"])}
      UNION ALL SELECT format(' (%I)', attname), 'TABLE ' || attrelid::regclass, attacl, ${initial("attnum")}, 0, 'c', 0, false
      FROM ${each("pg_attribute", "attrelid = i.objid AND i.classid = 'pg_class'::regclass AND NOT attisdropped", "subject")}
      UNION ALL SELECT '', 'SCHEMA ' || ${schemaName}, nspacl,
        coalesce((SELECT initprivs FROM pg_init_privs WHERE objoid = n.oid AND classoid = n.tableoid), acldefault('n', nspowner)),
        nspowner, 'n', 0, pg_has_role(nspowner, 'USAGE')
      FROM covered, pg_namespace n WHERE n.oid = ANY (schemas))`;
}

/** A query for the GRANT and REVOKE statements that take new objects to the privileges that they have. */
export function grantsQuery(coverage: Coverage, scope: PrivilegeScope): string {
  // Whoever runs the statements owns the copy, unless the owner is written too.
  const isRunner = `grantee = owner AND ${scope.scratch ? `owner = ${LOGIN}` : "prefix NOT LIKE '% FOR ROLE %'"}`;
  const rights = (acl: string): string =>
    `SELECT CASE WHEN ${isRunner} THEN 'CURRENT_USER' ELSE ${roleName("grantee")} END AS role, privilege_type, is_grantable
     FROM aclexplode(nullif(${acl}, '{}'))`;
  return `${secured(coverage, scope)}, listed (prefix, columns, object, acl, usual, owner) AS (
      SELECT '', columns, object, acl, usual, owner FROM secured
      UNION ALL SELECT 'ALTER DEFAULT PRIVILEGES '
          || CASE WHEN defaclrole = ${LOGIN} THEN '' ELSE 'FOR ROLE ' || defaclrole::regrole || ' ' END
          || coalesce('IN SCHEMA ' || ${coverage.schemaName} || ' ', ''), '', ${KINDS}, defaclacl,
        CASE WHEN n.oid IS NULL THEN acldefault(${KIND}, defaclrole) END, defaclrole
      FROM covered, pg_default_acl LEFT JOIN pg_namespace n ON n.oid = defaclnamespace
      WHERE defaclnamespace = ANY (schemas) OR defaclnamespace = 0 AND ${scope.wholeDatabase})
    SELECT prefix || format(form, string_agg(privilege_type || columns, ', ' ORDER BY privilege_type, columns COLLATE "C"), object, role)
      || CASE WHEN is_grantable THEN ' WITH GRANT OPTION' ELSE '' END
    FROM listed, LATERAL (
      SELECT 'GRANT %s ON %s TO %s' AS form, * FROM (${rights("acl")} EXCEPT ${rights("usual")}) added
      UNION ALL
      SELECT 'REVOKE %s ON %s FROM %s', role, privilege_type, false FROM (${rights("usual")} EXCEPT ${rights("acl")}) taken) change
    WHERE acl IS NOT NULL GROUP BY prefix, form, object, role, is_grantable
    ORDER BY prefix COLLATE "C", object COLLATE "C", form DESC, role COLLATE "C", is_grantable`;
}

/** A query for the statements that give objects to their owners, where that is not the login. */
export function ownersQuery({ inside, schemaName }: Coverage): string {
  const followsAnother = depends("i.classid", "i.objid", "i");
  const ownedByColumn =
    "EXISTS (SELECT FROM pg_depend WHERE classid = i.classid AND objid = i.objid AND deptype = 'a')";
  return `${inside}, owned (place, object, owner) AS (
      SELECT 0, CASE relkind WHEN 'S' THEN 'SEQUENCE ' WHEN 'v' THEN 'VIEW ' WHEN 'm' THEN 'MATERIALIZED VIEW ' ELSE 'TABLE ' END
        || oid::regclass, relowner FROM ${each("pg_class")}
      WHERE relkind IN ('r', 'p', 'v', 'm', 'f') OR relkind = 'S' AND NOT ${followsAnother} AND NOT ${ownedByColumn}
      UNION ALL SELECT 0, 'ROUTINE ' || oid::regprocedure, proowner FROM ${each("pg_proc")} WHERE NOT ${followsAnother}
      UNION ALL SELECT 0, 'TYPE ' || oid::regtype, typowner FROM ${each("pg_type")} WHERE NOT ${followsAnother}
      UNION ALL SELECT 0, 'COLLATION ' || oid::regcollation, collowner FROM ${each("pg_collation")}
      UNION ALL SELECT -1, 'SCHEMA ' || ${schemaName}, nspowner FROM covered, pg_namespace WHERE oid = ANY (schemas) AND nspname <> 'public')
    SELECT format('ALTER %s OWNER TO %s', object, owner::regrole) FROM owned WHERE owner <> ${LOGIN} ORDER BY place, object COLLATE "C"`;
}

/** Roles that get every privilege by default on a probe's database: in all schemas, or in the home schema alone. */
export interface Probe {
  readonly roles: readonly string[];
  readonly inSchema: boolean;
}

/**
 * A query for the statements that take from each role what the migrations took from it on a probe's database. A new
 * database gives a role nothing, so no dump shows them, but on a real one default privileges may give it all.
 */
export function revokesQuery(coverage: Coverage, { roles, inSchema }: Probe): string {
  const home = `(SELECT oid FROM pg_namespace WHERE ${coverage.isHome})`;
  const kinds = inSchema ? "r,S,f,T" : "r,S,f,T,n";
  return `${secured(coverage, { wholeDatabase: true, scratch: true, named: [] })}, listed (prefix, object, acl, owner, kind) AS (
      SELECT '', object, coalesce(acl, usual), owner, kind FROM secured WHERE by_default AND ${inSchema ? `namespace = ${home}` : "true"}
      UNION ALL SELECT 'ALTER DEFAULT PRIVILEGES ' || ${inSchema ? `(SELECT 'IN SCHEMA ' || ${coverage.schemaName} || ' ' FROM pg_namespace WHERE oid = ${home})` : "''"},
        ${KINDS}, coalesce(defaclacl, ${inSchema ? "NULL" : `acldefault(${KIND}, ${LOGIN})`}), ${LOGIN}, ${KIND}
      FROM unnest('{${kinds}}'::"char"[]) k (defaclobjtype) LEFT JOIN (
        SELECT * FROM pg_default_acl WHERE defaclrole = ${LOGIN} AND defaclnamespace = ${inSchema ? home : 0}) d USING (defaclobjtype)),
    role (id) AS (SELECT oid FROM pg_roles WHERE rolname = ANY (${nameList(roles)})
      UNION ALL SELECT 0 WHERE ${roles.includes("public")})
    SELECT prefix || format('REVOKE %s ON %s FROM %s',
      CASE WHEN bool_or(kept) THEN string_agg(privilege_type, ', ' ORDER BY privilege_type) FILTER (WHERE NOT kept) ELSE 'ALL' END,
      object, ${roleName("id")})
    FROM listed, role, LATERAL (
      SELECT privilege_type, privilege_type IN (SELECT privilege_type FROM aclexplode(nullif(acl, '{}')) WHERE grantee = id) AS kept
      FROM aclexplode(acldefault(kind, owner)) WHERE grantee = owner) p
    WHERE id <> owner GROUP BY prefix, object, id HAVING NOT bool_and(kept)
    ORDER BY prefix COLLATE "C", object COLLATE "C", ${roleName("id")} COLLATE "C"`;
}
