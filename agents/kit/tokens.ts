import { fault } from "../../protocol/errors.ts";
import { positionAt } from "../../protocol/position.ts";
import type { Lexicon } from "./dialect.ts";

/**
 * `name` is a quoted name, `body` is dollar-quoted text, `mark` is either end of an executable comment, `delimiter` is
 * the script's own end for statements, and `symbol` is any other single character.
 */
export type TokenKind = "word" | "string" | "name" | "body" | "mark" | "delimiter" | "symbol";

const SPACE = /[ \t\n\r\f\v]*/y;
const WORD = /[\w\u0080-\uffff][\w$\u0080-\uffff]*/y;
const DOLLAR_TAG = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const COMMENT_MARK = /\/\*|\*\//g;
const QUOTE_OR_ESCAPE = /['\\]/g;
const ANY_QUOTE_OR_ESCAPE = /['"\\]/g;

/** A cursor over the tokens of SQL text. It passes over white space and comments, and allocates nothing per token. */
export class Tokens {
  kind: TokenKind = "symbol";
  start = 0;
  /** Where the next token is looked for. Set it to pass over text that is not SQL. */
  end = 0;
  /** Text that is a token wherever it stands outside quotes and comments, even at the end of a word. */
  delimiter: string | undefined;
  /** Where the executable comment that the cursor is in began. */
  #executableFrom: number | undefined;
  readonly #text: string;
  readonly #lexicon: Lexicon;

  constructor(text: string, lexicon: Lexicon) {
    this.#text = text;
    this.#lexicon = lexicon;
  }

  get value(): string {
    return this.#text.slice(this.start, this.end);
  }

  /** In a comment that the server runs. A server too old to run it sees no quotes there. */
  get inExecutable(): boolean {
    return this.#executableFrom !== undefined;
  }

  /** Moves to the next token, if there is one. Throws at a quote or comment that is never closed. */
  next(): boolean {
    const text = this.#text;
    const at = this.#afterBlanks(this.end);
    if (at >= text.length) {
      if (this.#executableFrom !== undefined) throw this.#unclosed("comment", this.#executableFrom);
      return false;
    }
    this.start = at;
    const own = this.#lexicon.ownTokens?.find(([pattern]) => this.#match(pattern, at));
    if (own) return this.#found(own[1], own[0].lastIndex);
    const char = text.charAt(at);
    const { delimiter } = this;
    if ((char === "/" || char === "*") && this.#foundMark(at)) return true;
    if (delimiter && text.startsWith(delimiter, at)) return this.#found("delimiter", at + delimiter.length);
    if (this.#lexicon.backslashStrings && (char === "'" || char === '"')) {
      return this.#found("string", this.#afterBackslashString(at));
    }
    const closer = this.#lexicon.nameQuotes[char];
    if (char === "'") return this.#found("string", this.#afterQuoted(at, "'"));
    if (closer) return this.#found("name", this.#afterQuoted(at, closer));
    if (this.#lexicon.escapeStrings && (char === "E" || char === "e") && text[at + 1] === "'") {
      return this.#found("string", this.#afterEscapeString(at));
    }
    if (char === "$" && this.#lexicon.dollarQuotes && this.#match(DOLLAR_TAG, at)) {
      const tag = text.slice(at, DOLLAR_TAG.lastIndex);
      return this.#found("body", this.#after(tag, DOLLAR_TAG.lastIndex, at, `${tag} quote`));
    }
    if (!this.#match(WORD, at)) return this.#found("symbol", at + 1);
    const cut = delimiter ? text.slice(at, WORD.lastIndex).indexOf(delimiter) : -1;
    return this.#found("word", cut === -1 ? WORD.lastIndex : at + cut);
  }

  #foundMark(at: number): boolean {
    const opener = this.#lexicon.executableComment;
    if (opener && this.#match(opener, at)) {
      this.#executableFrom = at;
      return this.#found("mark", opener.lastIndex);
    }
    if (this.#executableFrom === undefined || !this.#text.startsWith("*/", at)) return false;
    this.#executableFrom = undefined;
    return this.#found("mark", at + 2);
  }

  #found(kind: TokenKind, end: number): true {
    this.kind = kind;
    this.end = end;
    return true;
  }

  #match(pattern: RegExp, at: number): boolean {
    pattern.lastIndex = at;
    return pattern.test(this.#text);
  }

  #afterBlanks(from: number, blockComments = true): number {
    const { lineComment, executableComment } = this.#lexicon;
    for (let at = from; ; ) {
      if (this.#text.charCodeAt(at) <= 32 && this.#match(SPACE, at)) at = SPACE.lastIndex;
      if (lineComment ? this.#match(lineComment, at) : this.#text.startsWith("--", at)) at = endOfLine(this.#text, at);
      else if (executableComment && this.#match(executableComment, at)) return at;
      else if (blockComments && this.#text.startsWith("/*", at)) at = this.#afterComment(at);
      else if (this.#lexicon.blankMarks && this.#text[at] === "\ufeff") at += 1;
      else return at;
    }
  }

  #afterComment(start: number): number {
    if (!this.#lexicon.nestedComments) return this.#after("*/", start + 2, start, "comment");
    let at = start + 2;
    for (let depth = 1; depth > 0; at = COMMENT_MARK.lastIndex) {
      if (!this.#match(COMMENT_MARK, at)) throw this.#unclosed("comment", start);
      depth += this.#text[COMMENT_MARK.lastIndex - 1] === "*" ? 1 : -1;
    }
    return at;
  }

  #afterQuoted(start: number, closer: string): number {
    const doubles = closer === this.#text[start];
    let at = this.#after(closer, start + 1, start, "quote");
    while (doubles && this.#text[at] === closer) at = this.#after(closer, at + 1, start, "quote");
    return at;
  }

  #afterBackslashString(start: number): number {
    const quote = this.#text[start];
    for (let at = start + 1; this.#match(ANY_QUOTE_OR_ESCAPE, at); ) {
      at = ANY_QUOTE_OR_ESCAPE.lastIndex;
      const found = this.#text[at - 1];
      if (found === "\\" || (found === quote && this.#text[at] === quote)) at += 1;
      else if (found === quote) return at;
    }
    throw this.#unclosed("quote", start);
  }

  /** A string that goes on after a line break keeps its escapes. */
  #afterEscapeString(start: number): number {
    for (let at = start + 2; this.#match(QUOTE_OR_ESCAPE, at); ) {
      at = QUOTE_OR_ESCAPE.lastIndex;
      if (this.#text[at - 1] === "\\" || this.#text[at] === "'") {
        at += 1;
        continue;
      }
      const next = this.#afterBlanks(at, false);
      if (this.#text[next] !== "'" || !this.#text.slice(at, next).includes("\n")) return at;
      at = next + 1;
    }
    throw this.#unclosed("quote", start);
  }

  #after(closer: string, from: number, start: number, what: string): number {
    const at = this.#text.indexOf(closer, from);
    if (at === -1) throw this.#unclosed(what, start);
    return at + closer.length;
  }

  #unclosed(what: string, start: number): Error {
    return fault("invalid_migration", `The ${what} that opens here is never closed.`, positionAt(this.#text, start));
  }
}

export function endOfLine(text: string, from: number): number {
  const end = text.indexOf("\n", from);
  return end === -1 ? text.length : end;
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export interface Token {
  readonly kind: TokenKind;
  readonly value: string;
  readonly start: number;
}

/** The first tokens of a statement, for code that must look inside one. */
export function tokensOf(sql: string, lexicon: Lexicon, limit = Number.POSITIVE_INFINITY): Token[] {
  const found: Token[] = [];
  for (const tokens = new Tokens(sql, lexicon); found.length < limit && tokens.next(); ) {
    found.push({ kind: tokens.kind, value: tokens.value, start: tokens.start });
  }
  return found;
}

/** A name as it is meant, without its quotes. */
export function unquote({ kind, value }: Token): string {
  if (kind === "word" || kind === "symbol") return value;
  const quote = value.charAt(0);
  return value.slice(1, -1).replaceAll(quote + quote, quote);
}

/** The name that a `CREATE TEMP ...` statement gives, in lower case. */
export function temporaryName(sql: string, lexicon: Lexicon): string {
  const filler =
    /^(create|or|replace|global|local|temp|temporary|pg_temp|recursive|virtual|table|view|sequence|trigger|if|not|exists|\.)$/i;
  const name = tokensOf(sql, lexicon, 12).find((token) => !filler.test(token.value));
  return name ? unquote(name).toLowerCase() : "";
}

/** A word or a symbol in upper case, and `quoted` for any other token. */
export function outlineToken({ kind, value }: Token, quoted = "'"): string {
  return kind === "word" || kind === "symbol" ? value.toUpperCase() : quoted;
}

/** The index of the first token that is in no parentheses and passes the test, or -1. */
export function findTopLevel(tokens: readonly Token[], test: (token: Token, index: number) => boolean): number {
  let depth = 0;
  return tokens.findIndex((token, index) => {
    depth += Number(token.value === "(") - Number(token.value === ")");
    return depth === 0 && test(token, index);
  });
}
