import { fault } from "../../../protocol/errors.ts";
import { edited } from "../../kit/edits.ts";
import type { Connection } from "../connection/connection.ts";
import { HAS_BODY } from "../dialect.ts";
import { textOf } from "../guard/boundary.ts";
import { wordsToCheck } from "../sql/reaches.ts";
import { outlineOf } from "../sql/words.ts";

const SKIPS_DUPLICATES = /^(INSERT (\w+ )?IGNORE|LOAD (DATA|XML)) /;

/** The script was split, and its placeholders were filled, as if a backslash escapes. */
export async function checkBackslashes(sql: string, connection: Connection): Promise<void> {
  if (!sql.includes("\\") || !(await textOf(connection, "@@sql_mode"))?.includes("NO_BACKSLASH_ESCAPES")) return;
  throw fault("migration_failed", "A statement with a backslash cannot run under NO_BACKSLASH_ESCAPES.", {
    hint: "Take that out of sql_mode at the top of the file, and double each backslash.",
  });
}

/** The driver follows the session's character set, and turns what that cannot hold into other characters, quotes too. */
export async function keepUtf8(setting: string, connection: Connection): Promise<void> {
  if (!/names|char/i.test(setting)) return;
  if ((await textOf(connection, "@@character_set_client")) !== "utf8mb4") await connection.run("SET NAMES utf8mb4");
}

/** The history is written between a script's statements, so the server's ROW_COUNT() would tell of that. */
export function withRowCount(sql: string, count: number): string {
  const words = /row_count/i.test(sql) ? wordsToCheck(sql) : [];
  if (/^(CREATE|ALTER) /.test(outlineOf(words.slice(0, 2))) || HAS_BODY.test(outlineOf(words.slice(0, 4)))) return sql;
  const edits = words.flatMap(({ start }, at) =>
    outlineOf(words.slice(at, at + 3)) === "ROW_COUNT ( )"
      ? [{ start, end: words[at + 2]?.end ?? start, text: `(${count})` }]
      : [],
  );
  return edited(sql, edits);
}

/**
 * With unique_checks and foreign_key_checks both off, as in a dump, MariaDB fills an empty table in bulk. A duplicate
 * that is meant to be skipped then undoes the whole transaction, with no error. MySQL takes this for a comment.
 */
export function withUniqueChecks(sql: string): string {
  const skips =
    /^(?:[^(]{0,200}ignore|\s*load\s)/i.test(sql) && SKIPS_DUPLICATES.test(outlineOf(wordsToCheck(sql).slice(0, 4)));
  return skips ? `/*M!100102 SET STATEMENT unique_checks = 1 FOR */ ${sql}` : sql;
}
