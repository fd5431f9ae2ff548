import { StatementError } from "../../kit/driver.ts";
import { tokensOf, unquote } from "../../kit/tokens.ts";
import { lexicon, quoteText } from "../dialect.ts";
import type { Connection } from "./connection.ts";

/** A session in words. Its query is left out, because it may hold other people's data. */
const SESSION = `'session ' || a.pid || coalesce(' (' || nullif(concat_ws(', ', a.usename, nullif(a.application_name, ''),
  a.state, 'since ' || to_char(a.xact_start AT TIME ZONE 'UTC', 'HH24:MI:SS "UTC"')), '') || ')', '')`;
const HERE = "(SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())";
const OLDEST = "AND a.pid <> pg_backend_pid() ORDER BY a.xact_start LIMIT 1";
const NAMES_SEARCHED = 500;

/** Who holds a target's lock. Looking takes no lock. */
export function lockHolder(connection: Connection, key: bigint): Promise<string | undefined> {
  return connection.value(`SELECT ${SESSION} FROM pg_catalog.pg_locks l JOIN pg_catalog.pg_stat_activity a USING (pid)
     WHERE l.locktype = 'advisory' AND l.granted AND l.database = ${HERE}
       AND l.classid = ${key >> 32n} AND l.objid = ${key & 0xffffffffn} AND l.objsubid = 1 ${OLDEST}`);
}

/** Adds to a statement's lock timeout who was in its way. Any other error is given back as it is. */
export async function withBlocker(connection: Connection, error: unknown, schema: string): Promise<unknown> {
  if (!(error instanceof StatementError) || error.code !== "lock_timeout") return error;
  const blocker = await tableHolder(connection, error.sql.text, schema).catch(() => undefined);
  const detail = blocker ? `It waited for ${blocker}.` : error.failure.detail;
  const hint =
    "Run the command again when that transaction has ended, or allow more with `-- flotilla: lock-timeout 30s`.";
  return new StatementError({ ...error.failure, detail, hint }, error.sql);
}

/**
 * After a lock timeout: the oldest transaction with a lock on a table that the statement names. Asking during the wait
 * would be exact, but would take a second connection.
 */
function tableHolder(connection: Connection, sql: string, schema: string): Promise<string | undefined> {
  const tokens = tokensOf(sql, lexicon, NAMES_SEARCHED).filter(({ kind }) => kind === "word" || kind === "name");
  const names = tokens.map((token) => (token.kind === "word" ? token.value.toLowerCase() : unquote(token)));
  return connection.value(`SELECT ${SESSION} || ', which has a lock on ' || c.relname
     FROM pg_catalog.pg_locks l JOIN pg_catalog.pg_stat_activity a USING (pid)
       JOIN pg_catalog.pg_class c ON c.oid = l.relation JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
     WHERE l.granted AND l.database = ${HERE} AND c.oid >= 16384 AND a.pid <> pg_backend_pid()
       AND c.relname = ANY (ARRAY[${names.map(quoteText).join()}]::name[])
     ORDER BY n.nspname = ${quoteText(schema)} DESC, a.xact_start LIMIT 1`);
}

/** A concurrent index build waits for older transactions, with no timeout. */
export function oldTransaction(connection: Connection): Promise<string | undefined> {
  return connection.value(`SELECT ${SESSION} FROM pg_catalog.pg_stat_activity a
     WHERE a.datname = current_database() AND a.backend_type = 'client backend'
       AND a.xact_start < clock_timestamp() - interval '1 second' ${OLDEST}`);
}
