import { SCRATCH_PREFIX } from "../../../protocol/tables.ts";
import { ignoring } from "../../kit/attempts.ts";
import type { Connection } from "../connection/connection.ts";

export const THIS_DATABASE = "(SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())";

/**
 * A role that a replay has made carries a setting for the scratch database that starts so. So the server knows which
 * they are, whatever becomes of the agent, and forgets it with that database. A test in the library uses its roles
 * itself, so those keep their names, and their marks end in their digests.
 */
export const MARK = "application_name=made by a replay ";
/** The mark of a role that is hidden under an alias ends in its name. */
export const HIDDEN_MARK = { setting: "application_name", start: "made by a replay as " };
const HIDDEN = `${HIDDEN_MARK.setting}=${HIDDEN_MARK.start}`;

/** A query: the `id` and `name` of each hidden role. */
export const HIDDEN_ROLES = `SELECT setrole AS id, substr(mark, ${HIDDEN.length + 1}) AS name
  FROM pg_catalog.pg_db_role_setting, unnest(setconfig) mark WHERE setdatabase = ${THIS_DATABASE} AND starts_with(mark, '${HIDDEN}')`;

/** Of a row `r` of pg_roles: its attributes, password if that can be read, memberships, and settings outside this database. */
const DIGEST = `md5(concat(to_jsonb(r) - 'rolvaliduntil', extract(epoch FROM rolvaliduntil),
  CASE WHEN has_table_privilege('pg_catalog.pg_authid', 'SELECT')
    THEN query_to_xml('SELECT rolpassword FROM pg_catalog.pg_authid WHERE oid = ' || r.oid, true, true, '') END,
  ARRAY(SELECT m::text FROM pg_catalog.pg_auth_members m WHERE r.oid IN (roleid, member) ORDER BY 1),
  ARRAY(SELECT s::text FROM pg_catalog.pg_db_role_setting s WHERE setrole = r.oid AND setdatabase <> ${THIS_DATABASE} ORDER BY 1)))`;

/**
 * A query: the oids of the marked roles that are the replay's alone. A real target's migration may have found one that
 * is not hidden, and taken it for its own. Then it has been changed, has a session, or has rights in a real database, and the
 * roles that it is a member of are needed too.
 */
export const MADE_ROLES = `WITH RECURSIVE
  marked AS (SELECT setrole AS id, mark FROM pg_catalog.pg_db_role_setting, unnest(setconfig) mark
    WHERE setdatabase = ${THIS_DATABASE} AND starts_with(mark, '${MARK}') AND NOT starts_with(mark, '${HIDDEN}')),
  others AS (SELECT oid FROM pg_catalog.pg_database WHERE oid <> ${THIS_DATABASE} AND datname !~ '^${SCRATCH_PREFIX}'),
  taken AS (
    SELECT id FROM marked JOIN pg_catalog.pg_roles r ON r.oid = id WHERE mark <> '${MARK}' || ${DIGEST}
      OR EXISTS (SELECT FROM pg_catalog.pg_stat_activity WHERE usesysid = id AND datid IN (TABLE others))
      OR EXISTS (SELECT FROM pg_catalog.pg_shdepend WHERE refobjid = id
        AND (dbid IN (TABLE others) OR classid = 'pg_catalog.pg_database'::regclass AND objid IN (TABLE others)))
    UNION SELECT roleid FROM taken JOIN pg_catalog.pg_auth_members ON member = id)
  SELECT id FROM marked EXCEPT TABLE taken UNION SELECT id FROM (${HIDDEN_ROLES}) hidden`;

/** Records that these roles, as they are now, are the replay's doing. */
export async function markRoles(connection: Connection, oids: readonly string[]): Promise<void> {
  const [name, value] = MARK.split("=");
  const statements = await connection.column(
    `SELECT format('ALTER ROLE %I IN DATABASE %I SET ${name} = %L', rolname, current_database(), '${value}' || ${DIGEST})
     FROM pg_catalog.pg_roles r WHERE oid IN (${oids.join()})`,
  );
  if (statements.length > 0) await connection.run(statements);
}

/** The oids of the roles that replays in the connection's database have made, and that nothing real has come to use. */
export async function rolesMadeIn(connection: Connection): Promise<string[]> {
  return connection.column(MADE_ROLES);
}

/** Call it once their database is gone. A role stays if another scratch database has come to use it. */
export async function dropRoles(connection: Connection, oids: readonly string[]): Promise<void> {
  if (oids.length === 0) return;
  const names = await connection.column(
    `SELECT quote_ident(rolname) FROM pg_catalog.pg_roles WHERE oid IN (${oids.join()}) ORDER BY oid DESC`,
  );
  for (const name of names) await connection.run([`DROP ROLE ${name}`]).catch(ignoring(["2BP01", "42501", "42704"]));
}
