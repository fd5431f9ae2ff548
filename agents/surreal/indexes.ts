import type { Sql } from "../kit/driver.ts";
import { tokensOf } from "../kit/tokens.ts";
import { lexicon, outline } from "./lexicon.ts";

/**
 * The engine builds an index in transactions of its own. The build misses what the defining transaction has written,
 * and that transaction does not see what was built: it finds nothing through the index, and can break its uniqueness.
 * All of that passes without an error, so statements are tagged, and those that clash never share a transaction.
 *
 * `records`: it may read or write records. `index`: it builds an index. `empty-index`: it does so on a table that its
 * transaction has just made. `analyzer`: a build may need it. `use`: it is USE.
 */
export type Tag = "records" | "index" | "empty-index" | "analyzer" | "use";

export const INDEX_REASON = "SurrealDB builds an index apart from the transaction that defines it.";

const CANNOT_FOLLOW: Readonly<Record<Tag, readonly Tag[]>> = {
  records: ["index"],
  index: ["records", "analyzer"],
  "empty-index": ["records"],
  analyzer: [],
  use: [],
};

export function clashes(earlier: ReadonlySet<string | undefined>, tag: string | undefined): boolean {
  return tag !== undefined && CANNOT_FOLLOW[tag as Tag].some((each) => earlier.has(each));
}

export function buildsIndex(sql: string): boolean {
  return /\bINDEX\b/i.test(sql) && /\b(DEFINE|REBUILD) INDEX /.test(outline(sql));
}

/** The names in a DEFINE INDEX, as they are written. */
export function readIndex(sql: string): { name: string; table: string; overwrites: boolean } {
  const tokens = tokensOf(sql, lexicon);
  const word = (at: number): string | undefined => tokens[at]?.value.toUpperCase();
  const between = (from: number, to: number): string => sql.slice(tokens[from]?.start, tokens[to]?.start).trim();
  const overwrites = word(2) === "OVERWRITE";
  const afterCondition = word(2) === "IF" ? 5 : 2;
  const name = overwrites ? 3 : afterCondition;
  const on = tokens.findIndex((_, at) => at > name && word(at) === "ON");
  const table = on + (word(on + 1) === "TABLE" ? 2 : 1);
  const end = tokens.findIndex((_, at) => at > table && CLAUSE.test(word(at) ?? ""));
  return { name: between(name, on), table: between(table, end), overwrites };
}

const CLAUSE = /^(FIELDS|COLUMNS|UNIQUE|COUNT|FULLTEXT|SEARCH|HNSW|MTREE|COMMENT|CONCURRENTLY)$/;

/**
 * OVERWRITE builds over the old index's entries, and a rollback does not bring them back. Once the old index is
 * removed, the new one is built beside them.
 */
export function removalBefore({ text, traits }: Sql): string | undefined {
  if (traits.tag !== "index" && traits.tag !== "empty-index") return undefined;
  if (tokensOf(text, lexicon, 1)[0]?.value.toUpperCase() !== "DEFINE") return undefined;
  const { name, table, overwrites } = readIndex(text);
  return overwrites ? `REMOVE INDEX IF EXISTS ${name}\nON TABLE ${table}` : undefined;
}
