import type { Connection } from "../connection/connection.ts";
import { quoteText } from "../dialect.ts";

const ROLES = ["SET SESSION AUTHORIZATION DEFAULT", "RESET ROLE"];
const SET_IN_SESSION = "FROM pg_catalog.pg_settings WHERE source = 'session' AND name !~ '^transaction_[idr]'";
const TEMPORARY = "FROM pg_catalog.pg_class WHERE relnamespace = pg_my_temp_schema() AND relkind IN ('r', 'v')";

/** Everything that DISCARD ALL does, except releasing the lock. An open cursor would keep its temporary table. */
export const RESET = [
  ...ROLES,
  "RESET ALL",
  "CLOSE ALL",
  "DISCARD TEMP",
  "DISCARD SEQUENCES",
  "DEALLOCATE ALL",
  "UNLISTEN *",
];

/** A query for statements that bring back the session's settings and role as they are now. */
export const CURRENT_SETTINGS = `SELECT format('SELECT pg_catalog.set_config(%L, %L, false)', name, current_setting(name))
  FROM (SELECT name ${SET_IN_SESSION} UNION ALL VALUES ('session_authorization'), ('role')) names`;

/**
 * A reset for a connection that is somebody else's. It undoes the settings and temporary tables that come after now, and
 * spares the owner's own, with its prepared statements, cursors and channels.
 */
export async function resetTo(connection: Connection): Promise<string[]> {
  const [settings, tables] = await connection.run([CURRENT_SETTINGS, `SELECT oid ${TEMPORARY}`]);
  const dropNew = `DECLARE it record; BEGIN
    FOR it IN SELECT relname, relkind ${TEMPORARY} AND oid NOT IN (${[0, ...(tables?.rows ?? [])].join()}) ORDER BY relkind DESC LOOP
      EXECUTE format('DROP %s IF EXISTS pg_temp.%I CASCADE', CASE it.relkind WHEN 'v' THEN 'VIEW' ELSE 'TABLE' END, it.relname);
    END LOOP; END`;
  return [
    ...ROLES,
    `DO ${quoteText(dropNew)}`,
    `SELECT pg_catalog.set_config(name, NULL, false) ${SET_IN_SESSION}`,
    ...(settings?.rows.map(([statement]) => statement ?? "") ?? []),
  ];
}
