import { type Token, tokensOf } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";

/** What stands between the dollar quotes of a body. */
export function codeOf(body: string): string {
  const quote = body.indexOf("$", 1) + 1;
  return body.slice(quote, -quote);
}

/**
 * Where some statements of a PL/pgSQL body lie in the text that has the body, without their semicolons. `opening` picks
 * them by the token before, a space and their first word, such as `then drop`.
 */
export function statementSpans(body: Token, opening: RegExp): [start: number, end: number][] {
  const code = codeOf(body.value);
  const offset = body.start + (body.value.length - code.length) / 2;
  const spans: [number, number][] = [];
  let start: number | undefined;
  let previous = "";
  for (const { value, start: at } of tokensOf(code, lexicon)) {
    if (start !== undefined && value === ";") {
      spans.push([offset + start, offset + at]);
      start = undefined;
    } else if (opening.test(`${previous} ${value}`)) start ??= at;
    previous = value;
  }
  return spans;
}
