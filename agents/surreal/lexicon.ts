import type { Lexicon } from "../kit/dialect.ts";
import { outlineToken, tokensOf } from "../kit/tokens.ts";

export const lexicon: Lexicon = {
  nameQuotes: { "`": "`" },
  lineComment: /--|#|\/\//y,
  ownTokens: [
    [/'[^'\\]*(?:\\.[^'\\]*)*'|"[^"\\]*(?:\\.[^"\\]*)*"/sy, "string"],
    [/`[^`\\]*(?:\\.[^`\\]*)*`|⟨[^⟩]*⟩/sy, "name"],
    // A slash opens a regular expression where a value is due. After one, it divides.
    [/\/(?<=(?:[=~(,[{:]|\b(?:RETURN|VALUE|DEFAULT|THEN|ELSE|AND|OR))\s*\/)(?:[^/\\\n]|\\.)+\//iy, "body"],
  ],
  backslashQuotes: "'\"`",
};

export function quoteName(name: string): string {
  return `\`${name.replace(/[`\\]/g, "\\$&")}\``;
}

/** A statement's words and symbols in upper case, joined by single spaces, with `'` for all that is quoted. */
export function outline(sql: string): string {
  return tokensOf(sql, lexicon)
    .map((token) => outlineToken(token))
    .join(" ");
}
