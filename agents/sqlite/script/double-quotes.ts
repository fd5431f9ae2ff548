import { messageOf } from "../../../protocol/errors.ts";
import { type Edit, edited } from "../../kit/edits.ts";
import { type Token, tokensOf, unquote } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { lexicon, quoteText } from "../dialect.ts";

const NO_COLUMN = /^no such column: "(.*)" - should this be a string literal in single-quotes\?$/s;

/**
 * Rewrites each "text" that names no column as 'text', which is how most other builds of SQLite read it. SQLite itself
 * says which those are: a name is rewritten only where the statement does not compile with it.
 */
export function rewriteDoubleQuotes(db: Connection, sql: string): string {
  const candidates = tokensOf(sql, lexicon).filter(({ value }) => value.startsWith('"'));
  const rewritten = new Set<Token>();

  const asString = (token: Token): Edit => ({
    start: token.start,
    end: token.start + token.value.length,
    text: quoteText(unquote(token)),
  });
  const render = (): string => edited(sql, [...rewritten].map(asString));
  const complaint = (): string | undefined => {
    try {
      db.prepare(render());
      return undefined;
    } catch (error) {
      return messageOf(error);
    }
  };

  const ambiguous: Token[] = [];
  for (let error = complaint(); error !== undefined; error = complaint()) {
    const name = NO_COLUMN.exec(error)?.[1];
    const places = candidates.filter((token) => !rewritten.has(token) && unquote(token) === name);
    if (places.length === 0) return render();
    for (const token of places) rewritten.add(token);
    if (places.length > 1) ambiguous.push(...places);
  }
  // The same word can be text in one place and a column in another.
  for (const token of ambiguous) {
    rewritten.delete(token);
    if (complaint() !== undefined) rewritten.add(token);
  }
  return render();
}
