import type { Sql } from "../../kit/driver.ts";
import { tokensOf } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";

type Statement = Pick<Sql, "text" | "traits">;

/** The name that follows the first such keyword, as written. It is empty if there is none. */
export function nameAfter(text: string, keyword: RegExp): string {
  const words = tokensOf(text, lexicon, 40).map(({ value }) => value);
  let at = words.findIndex((each) => keyword.test(each)) + 1;
  if (/^concurrently$/i.test(words[at] ?? "")) at += 1;
  if (/^if$/i.test(words[at] ?? "")) at += /^not$/i.test(words[at + 1] ?? "") ? 3 : 2;
  if (/^only$/i.test(words[at] ?? "")) at += 1;
  let name = words[at] ?? "";
  for (; words[at + 1] === "."; at += 2) name += `.${words[at + 2]}`;
  return /^on$/i.test(name) ? "" : name;
}

/** The names in `CREATE INDEX CONCURRENTLY` or `DROP INDEX CONCURRENTLY`. */
export function namesIn({ text }: Statement): { index: string; table: string } {
  return { index: nameAfter(text, /^index$/i), table: nameAfter(text, /^on$/i) };
}

/** The relation that a concurrent statement changes. */
export function subjectOf(sql: Statement): string | undefined {
  const { tag } = sql.traits;
  if (tag === "builds-index") return namesIn(sql).table;
  if (tag === "drops-index") return namesIn(sql).index;
  return tag === "detaches" ? nameAfter(sql.text, /^table$/i) : undefined;
}
