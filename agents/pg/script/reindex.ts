import type { Sql, Task } from "../../kit/driver.ts";
import { warn } from "../../kit/driver.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteText } from "../dialect.ts";
import { nameAfter } from "../sql/statement-names.ts";

const KIND = /^(index|table|schema|database)$/i;

/**
 * A REINDEX CONCURRENTLY that fails leaves its half-built copies, or the old indexes, behind as invalid, and a second try
 * passes over them. So they are dropped before it runs, and after a failure where that is quick.
 */
export async function rebuildIndexes(connection: Connection, sql: Sql, task: Task): Promise<void> {
  await dropLeftovers(connection, sql, task, "force");
  try {
    await connection.run([sql], "force");
  } catch (error) {
    await connection
      .run([`SET lock_timeout = ${task.settings.lockTimeoutMs || 1000}`], "never")
      .then(() => dropLeftovers(connection, sql, task, "never"))
      .catch(() => {});
    throw error;
  }
}

async function dropLeftovers(
  connection: Connection,
  sql: Sql,
  task: Task,
  interruption: "force" | "never",
): Promise<void> {
  // Somebody else's REINDEX that is still running has such indexes too, and a lock on their table.
  const leftovers = await connection.rows(
    `SELECT c.relnamespace::regnamespace || '.' || quote_ident(c.relname),
       pg_has_role(c.relowner, 'USAGE') AND has_schema_privilege(c.relnamespace, 'USAGE')
     FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid
       JOIN pg_catalog.pg_class t ON i.indrelid IN (t.oid, t.reltoastrelid) AND t.relkind <> 't'
     WHERE NOT i.indisvalid AND c.relkind = 'i' AND c.relname ~ '_cc(new|old)[0-9]*$' AND ${scopeOf(sql)}
       AND NOT EXISTS (SELECT FROM pg_catalog.pg_locks l JOIN pg_catalog.pg_database d ON d.oid = l.database
         WHERE relation = c.oid AND datname = current_database() AND mode = 'ShareUpdateExclusiveLock' AND pid <> pg_backend_pid())`,
    interruption,
  );
  for (const [name, allowed] of leftovers) {
    const drop = `DROP INDEX CONCURRENTLY IF EXISTS ${name}`;
    if (allowed === "t") await connection.run([{ ...sql, text: drop }], interruption);
    else warn(task, `A failed REINDEX left an invalid index that only a superuser can drop: ${drop}`);
  }
}

/** A condition on `t`, a row of pg_class: the statement rebuilds indexes of this table. */
function scopeOf({ text }: Sql): string {
  const name = quoteText(nameAfter(text, KIND));
  const kind = /\b(index|table|schema|database)\b/i
    .exec(text.replace(/\([^)]*\)|\/\*.*?\*\/|--.*/g, " "))?.[1]
    ?.toLowerCase();
  const tree = `SELECT to_regclass(${name}) UNION ALL SELECT relid FROM pg_partition_tree(to_regclass(${name}))`;
  if (kind === "index") return `t.oid IN (SELECT indrelid FROM pg_catalog.pg_index WHERE indexrelid IN (${tree}))`;
  if (kind === "table") return `t.oid IN (${tree})`;
  return kind === "schema" ? `t.relnamespace = to_regnamespace(${name})` : "true";
}
