import { quoteName } from "../../kit/tokens.ts";
import { quoteText } from "../dialect.ts";

/** SQL for what the server knows about the open transaction. pg_lock_status is pg_locks, and quicker to plan. */

/** The transaction's locks, of any mode, on relations that users made. */
export const LOCKED_RELATIONS =
  "SELECT relation FROM pg_lock_status() WHERE pid = pg_backend_pid() AND relation >= 16384";

/** Its locks that are for more than reading, on relations and other objects that users made. */
export const STRONG_LOCKS = `FROM pg_lock_status() pg_locks WHERE pid = pg_backend_pid() AND mode <> ALL ('{AccessShareLock,RowShareLock,SIReadLock}')
  AND (relation >= 16384 OR locktype = 'object' AND database <> 0)`;

/**
 * A row that we can see, written by a transaction that is still in progress, is our own. Its id is that of the transaction
 * or of a subtransaction, which is a little higher. The server raises an error for one that it has not given out yet.
 */
export function isOurs(row: string): string {
  const ahead = `((${row}.xmin::text::bigint - txid_current()) & 4294967295)`;
  return `CASE WHEN age(${row}.xmin) > 0 THEN false
    WHEN ${ahead} > 100000 + txid_snapshot_xmax(txid_current_snapshot()) - txid_current() THEN false
    ELSE txid_status(txid_current() + ${ahead}) = 'in progress' END`;
}

export function namespaceOf(schema: string): string {
  return `${quoteText(quoteName(schema))}::regnamespace`;
}

/** Temporary schemas and TOAST belong with whatever uses them, so they are outside nothing. */
export function isOutside(namespace: string, home: string): string {
  return `(${namespace} <> ${home} AND ${namespace}::regnamespace::text !~ '^pg_(toast|temp_)')`;
}

export function nameOf(relation: string): string {
  return `${relation}.relnamespace::regnamespace || '.' || ${relation}.relname`;
}

type Write = "inserted" | "updated" | "deleted";

/** How many rows of a table this backend has lately written. It only compares with itself inside one transaction. */
export function countOf(table: string, ...writes: readonly Write[]): string {
  return writes.map((write) => `pg_stat_get_xact_tuples_${write}(${table})`).join(" + ");
}

export function block(body: string): string {
  return `DO ${quoteText(body)}`;
}

export const COMMIT_FORBIDDEN = "flotilla forbids this commit";

/** A commit runs a held cursor to its end. This one fails, so a commit that is not ours rolls back instead. */
export function forbidCommit(cursor: string): string {
  return `DECLARE ${cursor} NO SCROLL CURSOR WITH HOLD FOR SELECT current_setting('${COMMIT_FORBIDDEN}')`;
}
