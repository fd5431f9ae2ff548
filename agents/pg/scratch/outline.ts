import { type Token, tokensOf, unquote } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";
import { codeOf } from "../sql/bodies.ts";
import { executesUnseenSql, UNSEEN_SQL } from "./dynamic-sql.ts";

/** In an outline, what comes before the first word of a statement, at the top or in a body or a string. */
export const START = "(?:^|(?:;|'|\\b(?:begin|then|else|loop|atomic)) )";
/** In an outline, a name that may have a schema. Its group is the last part. */
export const NAME = "(?:\\S+ \\. )?(\\S+)";

const LOOSE_TOKEN = /[\p{L}\p{N}_]+|[^\s"|\\]/gu;
const OPENING_WORDS = 4;
const MESSAGE_WORDS = /^(raise|debug|log|info|notice|warning|exception)$/i;

/**
 * A statement as patterns can read it: its tokens in lower case, one space apart, without comments or the quotes of
 * names. A string is `'`. Where it is a body, or `dynamic` SQL may be made of it, its own words follow, and then another `'`.
 */
export function outlineOf(sql: string, dynamic = false): string {
  const tokens = tokensOf(sql, lexicon);
  const hasBody = /^(do|create (or replace )?(function|procedure))\b/i.test(textOf(tokens.slice(0, 4)));
  return tokens
    .map((token, index) => {
      if (!isText(token)) return wordOf(token);
      const isBody = hasBody && /^(do|as|plpgsql)$/i.test(tokens[index - 1]?.value ?? "");
      if (isBody) return `' ${bodyOutline(contentOf(token), dynamic)} '`;
      return dynamic ? `' ${looseOutline(contentOf(token))} '` : "'";
    })
    .join(" ");
}

/** The outline of text that need not be SQL, nor whole. */
export function looseOutline(text: string): string {
  const words = text.replace(/\\[nrt]/g, " ").toLowerCase();
  return (words.replaceAll("`", "'").match(LOOSE_TOKEN) ?? []).join(" ");
}

export function bodyOutline(body: string, dynamic = false): string {
  let tokens: Token[];
  try {
    tokens = tokensOf(body, lexicon);
  } catch {
    return looseOutline(body);
  }
  const executes = dynamic || tokens.some(({ value }) => /^execute$/i.test(value));
  const outline = tokens
    .map((token, index) => {
      if (!isText(token)) return wordOf(token);
      const isMessage = MESSAGE_WORDS.test(tokens[index - 1]?.value ?? "");
      return executes && !isMessage ? `' ${looseOutline(contentOf(token))} '` : "'";
    })
    .join(" ")
    .replaceAll(" ' | | ' ", " ");
  return executes && executesUnseenSql(skeletonOf(tokens)) ? `${outline} ${UNSEEN_SQL}` : outline;
}

function skeletonOf(tokens: readonly Token[]): string {
  const opening = (token: Token): string => {
    const text = contentOf(token)
      .replace(/^\s*(--.*\s*)*/, "")
      .replaceAll(";", "");
    return looseOutline(text).split(" ", OPENING_WORDS).join(" ");
  };
  return tokens.map((token) => (isText(token) ? `' ${opening(token)} '` : wordOf(token))).join(" ");
}

/** A name from the catalogue, as an outline has it. */
export function outlineName(name: string): string {
  return name.toLowerCase().replace(/[\s;']/g, "_");
}

const textOf = (tokens: readonly Token[]): string => tokens.map(({ value }) => value).join(" ");
const isText = ({ kind }: Token): boolean => kind === "string" || kind === "body";
const wordOf = (token: Token): string => (token.kind === "symbol" ? token.value : outlineName(unquote(token)));

function contentOf({ kind, value }: Token): string {
  return kind === "string" ? value.slice(value.indexOf("'") + 1, -1).replaceAll("''", "'") : codeOf(value);
}
