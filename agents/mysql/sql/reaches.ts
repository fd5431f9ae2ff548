import { failureOf } from "../../../protocol/errors.ts";
import { type Reference, referencesIn } from "./references.ts";
import { hasDynamicSql } from "./scratch-rules.ts";
import { type Word, wordsOf } from "./words.ts";

/** A database that a statement switches to, drops or writes to. */
export interface Reach extends Pick<Reference, "database" | "role"> {
  /** The view, trigger or routine that names it, such as `trigger audit`, if the statement does not. */
  readonly through?: string;
}

/** Enough for the table of an INSERT, whose rows may be many megabytes. */
const INSERT_HEAD_WORDS = 12;
const LONG_INSERT = 4096;

/** None for text that does not scan: code may send such, and the server has the better message for it. */
export function wordsToCheck(sql: string): Word[] {
  const isLongInsert = sql.length > LONG_INSERT && /^\s*(insert|replace)\s/i.test(sql);
  try {
    return wordsOf(sql, isLongInsert ? INSERT_HEAD_WORDS : undefined);
  } catch (error) {
    if (failureOf(error).code === "invalid_migration") return [];
    throw error;
  }
}

export function reachesIn(words: readonly Word[]): Reach[] {
  const named = referencesIn(words).filter(({ role }) => role !== "read" && role !== "unsure");
  return hasDynamicSql(words) ? [...named, ...writesInStrings(words)] : named;
}

/** What the strings would write to, if they are SQL or the start of it. */
function writesInStrings(words: readonly Word[]): Reach[] {
  return words
    .filter(({ key, text }) => key === "'" && text.includes("."))
    .flatMap(({ text }) => referencesIn(wordsToCheck(text)))
    .filter(({ role, object }) => role === "write" && object !== undefined);
}
