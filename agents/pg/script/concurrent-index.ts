import { fault } from "../../../protocol/errors.ts";
import type { Sql } from "../../kit/driver.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteText } from "../dialect.ts";
import { namesIn } from "../sql/statement-names.ts";

interface Index {
  /** Qualified and quoted. */
  readonly name: string;
  readonly valid: boolean;
  /** It has the name that the statement gives. */
  readonly named: boolean;
}

const FULL_NAME = "c.relnamespace::regnamespace || '.' || quote_ident(c.relname)";

async function indexesOn(connection: Connection, sql: Sql): Promise<Index[]> {
  const { index, table } = namesIn(sql);
  const named = index ? `c.relname = (parse_ident(${quoteText(index)}))[1]::name` : "false";
  // The index of a partitioned table is rightly invalid until every partition has one, so only kind 'i' counts.
  const rows = await connection.rows(
    `SELECT ${FULL_NAME}, i.indisvalid, ${named} FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid
     WHERE i.indrelid = to_regclass(${quoteText(table)}) AND c.relkind = 'i'`,
    "never",
  );
  return rows.map(([name, valid, isNamed]) => ({ name: name ?? "", valid: valid === "t", named: isNamed === "t" }));
}

export async function isDone(connection: Connection, sql: Sql): Promise<boolean> {
  if (sql.traits.tag === "builds-index")
    return (await indexesOn(connection, sql)).some(({ named, valid }) => named && valid);
  const [gone] = await connection.rows(`SELECT to_regclass(${quoteText(namesIn(sql).index)}) IS NULL`);
  return gone?.[0] === "t";
}

/**
 * A build that fails leaves an invalid index, which IF NOT EXISTS would then accept. So one is dropped before the
 * build, and after a failure where that is quick.
 */
export async function buildIndex(connection: Connection, sql: Sql, lockTimeoutMs: number): Promise<void> {
  const before = await indexesOn(connection, sql);
  const stale = before.find(({ named, valid }) => named && !valid);
  if (stale) await connection.run([`DROP INDEX CONCURRENTLY ${stale.name}`], "force");
  try {
    await connection.run([sql], "force");
  } catch (error) {
    const known = new Set(before.filter((index) => index !== stale).map(({ name }) => name));
    await dropLeftover(connection, sql, known, lockTimeoutMs).catch(() => {});
    throw error;
  }
  const invalid = (await indexesOn(connection, sql)).find(({ named, valid }) => named && !valid);
  if (invalid) throw fault("migration_failed", `The index ${invalid.name} is not valid.`);
}

async function dropLeftover(
  connection: Connection,
  sql: Sql,
  known: ReadonlySet<string>,
  timeoutMs: number,
): Promise<void> {
  const unnamed = namesIn(sql).index === "";
  const left = (await indexesOn(connection, sql)).filter(
    ({ name, valid, named }) => !valid && !known.has(name) && (named || unnamed),
  );
  // Of two new ones with no name to go by, one is somebody else's build.
  if (left.length !== 1) return;
  await connection.run([`SET lock_timeout = ${timeoutMs || 1000}`], "never");
  await connection.run([`DROP INDEX CONCURRENTLY ${left[0]?.name}`], "never");
}
