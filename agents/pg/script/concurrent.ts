import type { Sql, Task } from "../../kit/driver.ts";
import { oldTransaction } from "../connection/blockers.ts";
import type { Connection } from "../connection/connection.ts";
import { buildIndex } from "./concurrent-index.ts";
import { rebuildIndexes } from "./reindex.ts";

const TAGS: ReadonlySet<string | undefined> = new Set(["builds-index", "drops-index", "rebuilds-index", "detaches"]);

export function isConcurrent({ traits }: Sql): boolean {
  return TAGS.has(traits.tag);
}

/** Such a statement blocks nobody while it waits, and a timeout would waste its work. Only the file's own counts. */
export async function runConcurrent(
  connection: Connection,
  sql: Sql,
  task: Task,
  lockTimeoutMs: number | undefined,
): Promise<void> {
  const blocker = await oldTransaction(connection);
  if (blocker) task.report({ kind: "waiting", message: `waiting for the transaction of ${blocker}` });
  const [shown] = await connection.run(["SHOW lock_timeout", `SET lock_timeout = ${lockTimeoutMs ?? 0}`]);
  if (sql.traits.tag === "builds-index") await buildIndex(connection, sql, task.settings.lockTimeoutMs);
  else if (sql.traits.tag === "rebuilds-index") await rebuildIndexes(connection, sql, task);
  else await connection.run([sql], "force");
  await connection.run([`SET lock_timeout = '${shown?.rows[0]?.[0]}'`], "never");
}
