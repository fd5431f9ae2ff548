import type { LintStatement } from "../../kit/lint.ts";
import { outlineToken, type Token, tokensOf, unquote } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";

/** In an outline, `#` marks a name. Any word or quoted text may stand there, with a schema before it. */
const OUTLINES = {
  createTable: "CREATE (?:TEMP |TEMPORARY |VIRTUAL )?TABLE (?:IF NOT EXISTS )?#",
  createIndex: "CREATE (?:UNIQUE )?INDEX (?:IF NOT EXISTS )?#ON #",
  createTrigger: "CREATE TRIGGER (?:IF NOT EXISTS )?#.*?\\bON #",
  dropTable: "DROP TABLE (?:IF EXISTS )?#",
  dropAttached: "DROP (?:INDEX|TRIGGER) (?:IF EXISTS )?#",
  renameTable: "ALTER TABLE #RENAME TO #",
  renameColumn: "ALTER TABLE #RENAME (?:COLUMN )?#TO #",
  addColumn: "ALTER TABLE #ADD (?:COLUMN )?#",
  dropColumn: "ALTER TABLE #DROP (?:COLUMN )?#",
  insert: "(?:WITH .*?)?(?:INSERT (?:OR \\w+ )?|REPLACE )INTO #",
  update: "(?:WITH .*?)?UPDATE (?:OR \\w+ )?#",
  delete: "(?:WITH .*?)?DELETE FROM #",
} as const;
const PATTERNS = Object.entries(OUTLINES).map(
  ([kind, outline]) =>
    [kind as Change["kind"], new RegExp(`^${outline.replaceAll("#", "(?:\\S+ \\. )?(\\S+) ")}`, "d")] as const,
);

export interface Change {
  readonly statement: LintStatement;
  readonly at: number;
  readonly kind: keyof typeof OUTLINES;
  /** What its outline marks, without quotes. */
  readonly names: readonly string[];
  /** Its tokens with a space after each: words in upper case, and whatever is quoted as `"`. */
  readonly outline: string;
  /** The tokens after the last name, and their outline without anything that is in parentheses. */
  readonly rest: readonly Token[];
  readonly tail: string;
}

export function changeOf(statement: LintStatement): Change | undefined {
  const tokens = tokensOf(statement.text, lexicon);
  const outline = outlineOf(tokens);
  const tokenAt = (index: number): number => outline.slice(0, index).split(" ").length - 1;
  for (const [kind, pattern] of PATTERNS) {
    const [whole, ...marks] = pattern.exec(outline)?.indices ?? [];
    if (!whole) continue;
    const names = marks.map((mark) => unquote(tokens[tokenAt(mark?.[0] ?? 0)] as Token));
    const rest = tokens.slice(tokenAt(whole[1]));
    return { statement, at: 0, kind, names, outline, rest, tail: outlineOf(atDepth(rest, 0)) };
  }
  return undefined;
}

/** SQLite's names are the same in any case. */
export function keyOf(name = ""): string {
  return name.toLowerCase();
}

/** The first name of each item in the parentheses that follow: a table's columns, or an index's keys. */
export function listedNames({ rest }: Change): string[] {
  if (rest[0]?.value !== "(") return [];
  return atDepth(rest, 1)
    .filter((_, index, tokens) => index === 0 || tokens[index - 1]?.value === ",")
    .filter(({ value }) => !/^(constraint|primary|unique|check|foreign)$/i.test(value))
    .map(unquote);
}

/** Every name that a query may read, and `*` if it takes all columns. */
export function namesRead({ rest }: Change): Set<string> {
  const query = rest.findIndex(({ value }) => /^select$/i.test(value));
  return new Set(query === -1 ? [] : rest.slice(query).map((token) => keyOf(unquote(token))));
}

function outlineOf(tokens: readonly Token[]): string {
  return tokens.map((token) => `${outlineToken(token, '"')} `).join("");
}

/** A pair of parentheses counts as lying outside what it holds. */
function atDepth(tokens: readonly Token[], wanted: number): Token[] {
  let depth = 0;
  return tokens.filter(({ value }) => {
    if (value === ")") depth -= 1;
    const kept = depth === wanted;
    if (value === "(") depth += 1;
    return kept;
  });
}
