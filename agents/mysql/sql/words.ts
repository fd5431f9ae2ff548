import { outlineToken, Tokens, unquote } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";

/** A token of a statement, with version comments read as if the server ran them. */
export interface Word {
  /** A bare word or a symbol in upper case, and `'` for all that is quoted. A word after `.` or `@` is no keyword, so `"`. */
  readonly key: string;
  /** Its text, without quotes. */
  readonly text: string;
  /** It can be a name. Under ANSI_QUOTES, a string in double quotes is one. */
  readonly isName: boolean;
  readonly start: number;
  readonly end: number;
}

export function wordsOf(sql: string, limit = Number.POSITIVE_INFINITY): Word[] {
  const words: Word[] = [];
  for (const tokens = new Tokens(sql, lexicon); words.length < limit && tokens.next(); ) {
    const { kind, value, start, end } = tokens;
    if (kind === "mark") continue;
    const last = words.at(-1);
    if (kind === "word" && last?.key === "$" && last.end === start) {
      words[words.length - 1] = { key: '"', text: `$${value}`, isName: true, start: last.start, end };
      continue;
    }
    const isName = kind === "name" || value.startsWith('"') || (kind === "word" && !/^\d+$/.test(value));
    const follows = kind === "word" && (last?.key === "@" || (last?.key === "." && words.at(-2)?.isName));
    const key = follows ? '"' : outlineToken(tokens);
    words.push({ key, text: unquote(tokens), isName, start, end });
  }
  return words;
}

/** The keys, joined by single spaces. */
export function outlineOf(words: readonly Word[]): string {
  return words.map(({ key }) => key).join(" ");
}

/** The outline of the first words, or nothing for text that does not scan. */
export function headOf(sql: string, limit = 8): string {
  try {
    return outlineOf(wordsOf(sql, limit));
  } catch {
    return "";
  }
}

/** The words that are in no parentheses, with `)` for each pair. The `@` of a variable is left out. */
export function outermost(words: readonly Word[]): Word[] {
  let depth = 0;
  return words.filter(({ key }) => {
    depth += Number(key === "(") - Number(key === ")");
    return depth === 0 && key !== "@";
  });
}

/** Cuts at the commas that are in no parentheses. */
export function itemsOf(words: readonly Word[]): Word[][] {
  const items: Word[][] = [[]];
  let depth = 0;
  for (const word of words) {
    depth += Number(word.key === "(") - Number(word.key === ")");
    if (word.key === "," && depth === 0) items.push([]);
    else items.at(-1)?.push(word);
  }
  return items;
}
