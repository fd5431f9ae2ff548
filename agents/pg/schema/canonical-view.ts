import { findTopLevel, type Token, tokensOf } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";

/** What may follow the one table of a query. */
const AFTER_TABLE = /^(WHERE|GROUP|HAVING|WINDOW|ORDER|LIMIT|OFFSET|FETCH|FOR|;)$/;
const isName = (token: Token | undefined): token is Token => token?.kind === "word" || token?.kind === "name";

/** One text for a view that servers print in several ways. `sql` is as the server printed it, on one line. */
export function canonicalView(sql: string): string {
  const tokens = tokensOf(sql, lexicon);
  const dropped = new Set([...needlessQualifiers(tokens), ...needlessAliases(tokens)]);
  if (dropped.size === 0) return sql;
  const kept = tokens.map((token, at) => (dropped.has(token) ? "" : sql.slice(token.start, tokens[at + 1]?.start)));
  return kept.join("").replace(/ ;$/, ";");
}

/** Before PostgreSQL 16, the columns of a query over one table are printed with that table's name. */
function needlessQualifiers(tokens: readonly Token[]): Token[] {
  if (tokens.filter(({ value }) => value === "SELECT").length !== 1) return [];
  const from = findTopLevel(tokens, ({ value }, at) => value === "FROM" && tokens[at - 1]?.value !== "DISTINCT");
  const end = tokens.findIndex(({ value }, at) => at > from && AFTER_TABLE.test(value));
  const source = tokens.slice(from + 1, end);
  const isOneTable = source.every((token) => token.value === "." || (isName(token) && token.value !== "JOIN"));
  const table = from >= 0 && isOneTable ? source.at(-1)?.value : undefined;
  return tokens.flatMap((token, at) => {
    const [dot, column, after] = tokens.slice(at + 1, at + 4);
    const isColumn = dot?.value === "." && isName(column) && after?.value !== "(" && (at < from || at > end);
    return token.value === table && isColumn ? [token, dot] : [];
  });
}

/**
 * A value with no name is printed with none, or as "?column?", and once the server has read its own text, with the name of
 * its type. Only the first query of a union names the columns.
 */
function needlessAliases(tokens: readonly Token[]): Token[] {
  /** For each depth of parentheses: whether this is the select list of a later query of a union. */
  const later: boolean[] = [false];
  return tokens.flatMap((token, at) => {
    const { value } = token;
    if (value === "(") later.push(false);
    else if (value === ")") later.pop();
    else if (/^(UNION|INTERSECT|EXCEPT)$/.test(value)) later[later.length - 1] = true;
    else if (value === "FROM" && tokens[at - 1]?.value !== "DISTINCT") later[later.length - 1] = false;
    const alias = tokens[at + 1];
    if (value !== "AS" || !isName(alias)) return [];
    return later.at(-1) || alias.value === '"?column?"' ? [token, alias] : [];
  });
}
