import { quoteName, type Token, tokensOf, unquote } from "../../kit/tokens.ts";
import { lexicon, quoteText } from "../dialect.ts";

/** A token, or what stands between a pair of parentheses. */
export type Part = Token | Phrase;
export type Phrase = Part[];

const PLAIN_NAME = /^[a-z_\u0080-\uffff][\w$\u0080-\uffff]*$/;
const LONG_OPERATOR = /^(<[=><]|>[=>]|[!=]=|\|\||->>?)$/;

const BEFORE_VALUE = /^([=<>|]|is|like|glob|then|else)$/;

export function phraseOf(sql: string): Phrase {
  const outer: Phrase[] = [];
  let phrase: Phrase = [];
  for (const token of tokensOf(sql, lexicon)) {
    if (token.value === "(") {
      const inner: Phrase = [];
      phrase.push(inner);
      outer.push(phrase);
      phrase = inner;
    } else if (token.value === ")") phrase = outer.pop() ?? phrase;
    else phrase.push(token);
  }
  return phrase;
}

export function isGroup(part: Part | undefined): part is Phrase {
  return Array.isArray(part);
}

/** A bare word in lower case, or "" for anything else. */
export function wordOf(part: Part | undefined): string {
  return part && !isGroup(part) && part.kind === "word" ? fold(part.value) : "";
}

export function splitAtCommas(phrase: Phrase): Phrase[] {
  const items: Phrase[] = [[]];
  for (const part of phrase) {
    if (!isGroup(part) && part.value === ",") items.push([]);
    else items.at(-1)?.push(part);
  }
  return items;
}

/** For a place where only a name can stand, and SQLite takes a 'string' for one too. */
export function asName(part: Part): Part {
  return !isGroup(part) && part.kind === "string" ? { ...part, kind: "name" } : part;
}

/**
 * Makes a 'string' of each "double-quoted" word that is none of `names` and stands where a value does, as SQLite itself
 * does. Its case then counts.
 */
export function withStrings(phrase: Phrase, names: ReadonlySet<string>, inList = false): Phrase {
  return phrase.map((part, at) => {
    const [before, after] = [phrase[at - 1], phrase[at + 1]];
    if (isGroup(part))
      return withStrings(part, names, /^(in|values|coalesce|ifnull|nullif|iif|raise)$/.test(wordOf(before)));
    const text = (other: Part | undefined): string => (other && !isGroup(other) ? fold(other.value) : "");
    const isQualified = text(before) === "." || text(after) === ".";
    const isValue = (inList || BEFORE_VALUE.test(text(before))) && !isGroup(after) && !isQualified;
    if (!isValue || !part.value.startsWith('"') || names.has(fold(unquote(part)))) return part;
    return { ...part, kind: "string", value: quoteText(unquote(part)) };
  });
}

/** The one spelling of a phrase, whatever its spacing, comments, case and quoting. */
export function spell(phrase: Phrase): string {
  let text = "";
  let previous = "";
  for (const part of phrase) {
    const next = isGroup(part) ? `(${spell(part)})` : spellToken(part);
    const operator = LONG_OPERATOR.test(previous + next);
    const isFirstOrSigned = /^[-+]?$/.test(text);
    const joined = isFirstOrSigned || operator || /^[,.;]$/.test(next) || previous === ".";
    const blob = previous === "x" && next.startsWith("'");
    const call = isGroup(part) && /\w$/.test(previous) && !/^(and|as|in|not|on|or|values|when|where)$/.test(previous);
    text += joined || blob || call ? next : ` ${next}`;
    previous = operator ? previous + next : next;
  }
  return text;
}

function spellToken(token: Token): string {
  if (token.kind !== "name") return token.kind === "word" ? fold(token.value) : token.value;
  const name = fold(unquote(token));
  return PLAIN_NAME.test(name) ? name : quoteName(name);
}

/** SQLite ignores the case of ASCII letters only. */
export function fold(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
