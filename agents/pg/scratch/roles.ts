import { failureOf } from "../../../protocol/errors.ts";
import type { Connection } from "../connection.ts";
import { quoteText } from "../dialect.ts";

export const THIS_DATABASE = "(SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())";

/**
 * A role that a replay has made carries this setting for the scratch database. So the server knows which they are,
 * whatever becomes of the agent, and forgets it with that database.
 */
export const MARK = "application_name=made by a replay";
/** A query: the oids of those roles. */
export const MADE_ROLES = `SELECT setrole FROM pg_catalog.pg_db_role_setting
  WHERE setdatabase = ${THIS_DATABASE} AND '${MARK}' = ANY (setconfig)`;

export async function markRoles(connection: Connection, oids: readonly string[]): Promise<void> {
  if (oids.length === 0) return;
  const [name, value] = MARK.split("=");
  const statements = await connection.rows(
    `SELECT format('ALTER ROLE %I IN DATABASE %I SET ${name} = %L', rolname, current_database(), '${value}')
     FROM pg_catalog.pg_roles WHERE oid IN (${oids.join()})`,
  );
  await connection.run(statements.map(([statement]) => statement ?? ""));
}

/** The oids of the roles that replays in the connection's database have made. */
export async function rolesMadeIn(connection: Connection): Promise<string[]> {
  return (await connection.rows(MADE_ROLES)).map(([oid]) => oid ?? "");
}

/** Call it once their database is gone. A role stays if somebody is logged in as it, or another database has come to use it. */
export async function dropRoles(connection: Connection, oids: readonly string[]): Promise<void> {
  if (oids.length === 0) return;
  const names = await connection.rows(
    `SELECT quote_ident(rolname) FROM pg_catalog.pg_roles r WHERE oid = ANY (${quoteText(`{${oids.join()}}`)}::oid[])
       AND NOT EXISTS (SELECT FROM pg_catalog.pg_stat_activity WHERE usesysid = r.oid)
       AND NOT EXISTS (SELECT FROM pg_catalog.pg_db_role_setting WHERE setrole = r.oid AND setdatabase <> 0)
     ORDER BY oid DESC`,
  );
  for (const [name] of names) {
    await connection.run([`DROP ROLE ${name}`]).catch((error) => {
      if (!/^(2BP01|42501|42704)$/.test(failureOf(error).engineCode ?? "")) throw error;
    });
  }
}
