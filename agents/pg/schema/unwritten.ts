import { MADE_ROLES, MARK, THIS_DATABASE } from "../scratch/roles.ts";
import { type Coverage, each } from "./survey.ts";

const digest = (value: string): string => `left(md5(string_agg(${value}, ' ' ORDER BY ${value} COLLATE "C")), 12)`;
const MEMBERS = "pg_depend d WHERE deptype = 'e' AND refclassid = x.tableoid AND refobjid = x.oid";
const MEMBER = `concat_ws(' ', pg_describe_object(classid, objid, 0),
  (SELECT description FROM pg_description WHERE objoid = objid AND classoid = classid AND objsubid = 0),
  (SELECT concat_ws(' ', prosrc, proconfig, prosecdef, proleakproof, proowner::regrole) FROM pg_proc WHERE oid = objid AND tableoid = classid),
  (SELECT concat_ws(' ', relnatts, relrowsecurity, relhastriggers, relowner::regrole) FROM pg_class WHERE oid = objid AND tableoid = classid))`;

/**
 * A query for sentences about what migrations have done on a scratch database and a dump does not write. A checkpoint is
 * held against them, so that none of it is lost in silence.
 */
export function unwrittenQuery({ inside, schemaName }: Coverage): string {
  return `${inside}
    SELECT format('The role %I is made, with %s.', rolname, to_jsonb(r) - '{oid,rolname,rolconfig,rolpassword}'::text[])
    FROM pg_roles r WHERE oid IN (${MADE_ROLES})
    UNION ALL
    SELECT format('The role %s is a member of %s, with %s.', member::regrole, roleid::regrole, to_jsonb(m) - '{oid,roleid,member,grantor}'::text[])
    FROM pg_auth_members m WHERE roleid IN (${MADE_ROLES}) OR member IN (${MADE_ROLES})
    UNION ALL
    SELECT format('%s has the setting %s.', coalesce('The role ' || nullif(setrole, 0)::regrole, 'The database'), setting)
    FROM pg_db_role_setting, unnest(setconfig) setting
    WHERE NOT starts_with(setting, '${MARK}') AND (setdatabase = ${THIS_DATABASE} OR setdatabase = 0 AND setrole IN (${MADE_ROLES}))
    UNION ALL
    SELECT format('The database has the owner %s, the privileges %L, the limit %s and the comment %L.',
      datdba::regrole, datacl, datconnlimit, shobj_description(oid, 'pg_database'))
    FROM pg_database WHERE oid = ${THIS_DATABASE}
    UNION ALL
    SELECT format('The schema %s has the owner %s and the comment %L.', ${schemaName}, nspowner::regrole, obj_description(oid, 'pg_namespace'))
    FROM covered, pg_namespace WHERE oid = ANY (schemas)
    UNION ALL
    SELECT format('The extension %I has objects with the digest %s.', extname, (SELECT ${digest(MEMBER)} FROM ${MEMBERS}))
    FROM pg_extension x
    UNION ALL
    SELECT format('The table %s of the extension %I has rows with the digest %s.', c.oid::regclass, extname,
      left(md5(query_to_xml(format('SELECT t::text COLLATE "C" FROM %s t ORDER BY 1', c.oid::regclass), true, false, '')::text), 12))
    FROM pg_extension x, LATERAL (SELECT classid, objid FROM ${MEMBERS}) m, pg_class c
    WHERE c.tableoid = classid AND c.oid = objid AND relkind = 'r' AND has_table_privilege(c.oid, 'SELECT')
    UNION ALL
    SELECT format('The column %I of %s has the statistics target %s, the storage %s and the options %L.',
      attname, attrelid::regclass, attstattarget, attstorage, attoptions)
    FROM ${each("pg_class")}, pg_attribute
    WHERE attrelid = x.oid AND attnum > 0 AND (relkind = 'm' OR relkind IN ('i', 'I') AND attstattarget >= 0)`;
}
