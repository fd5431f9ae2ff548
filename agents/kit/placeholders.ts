import { fault } from "../../protocol/errors.ts";
import type { Lexicon } from "./dialect.ts";
import { Tokens } from "./tokens.ts";

const PLACEHOLDER = /\$\{([^{}\s]+)\}/g;
/** What cannot open or close a quote, a comment or a statement, wherever it stands. */
const INERT = /^(?!.*(?:--|\/\*|\*\/))(?![*/]|-(?!\d))[\p{L}\p{N}_ .,:@+/=-]*(?<![/-])$/u;
/** Two characters that mean something else side by side, as in `1-${n}` with a negative number. */
const JOINS = /^(?:--|\/\*|\*\/|\$.)/;

/**
 * Replaces declared `${names}` in one statement. A value stays text: between quotes it is escaped, and anywhere else
 * it is refused unless it is inert.
 */
export function fillPlaceholders(sql: string, values: Readonly<Record<string, string>>, lexicon: Lexicon): string {
  if (!sql.includes("${")) return sql;
  const tokens = new Tokens(sql, lexicon);
  // Where the last placeholder ended, and the character that the filled text has there.
  let filledTo = 0;
  let before = "";
  return sql.replace(PLACEHOLDER, (written, name: string, at: number) => {
    const value = Object.hasOwn(values, name) ? values[name] : undefined;
    if (value === undefined) return written;
    while (tokens.end <= at && tokens.next());
    const opener = tokens.start < at && at < tokens.end ? sql.charAt(tokens.start) : "";
    const backslashed = opener !== "" && lexicon.backslashQuotes?.includes(opener);
    const inEscapeString =
      backslashed || (opener !== "" && (opener !== "'" || lexicon.backslashStrings) && tokens.kind === "string");
    if (at > filledTo) before = sql.charAt(at - 1);
    if (value.includes("\0") || (inEscapeString && endsInEscape(sql.slice(filledTo, at)))) throw unsafe(name);
    filledTo = at + written.length;
    if (tokens.inExecutable && /\*\/|\/\*/.test(before + value + sql.charAt(filledTo))) throw unsafe(name);

    if (backslashed) return value.replaceAll("\\", "\\\\").replaceAll(opener, `\\${opener}`);
    if (inEscapeString) {
      const doubled = value.replace(opener === '"' ? /["\\]/g : /['\\]/g, "$&$&");
      return doubled.replaceAll("\n", "\\n").replaceAll("\r", "\\r");
    }
    if (opener === "'" || lexicon.nameQuotes[opener] === opener) return value.replaceAll(opener, opener + opener);
    const after = sql.charAt(filledTo);
    const seam = before + (value.charAt(0) || after);
    const prefixesString = !opener && after === "'" && /(^|\W)e$/i.test(before + value);
    const opensComment = lexicon.lineComment && new RegExp(lexicon.lineComment.source).test(before + value + after);
    if (JOINS.test(seam) || prefixesString || opensComment) throw unsafe(name);
    before = value.at(-1) ?? before;
    return inertValue(name, value);
  });
}

function endsInEscape(text: string): boolean {
  let count = 0;
  while (text[text.length - 1 - count] === "\\") count += 1;
  return count % 2 === 1;
}

/** Replaces declared `${names}` in rows of inline data. */
export function fillData(data: string, values: Readonly<Record<string, string>>): string {
  return data.replace(PLACEHOLDER, (written, name: string) =>
    Object.hasOwn(values, name) ? inertValue(name, values[name] ?? "") : written,
  );
}

function inertValue(name: string, value: string): string {
  if (!INERT.test(value)) throw unsafe(name, "has characters that are only safe between quotes");
  return value;
}

function unsafe(name: string, why = "would change the SQL around it"): Error {
  return fault("migration_failed", `The value of \${${name}} ${why}.`, {
    hint: `Write '\${${name}}' or "\${${name}}", outside any dollar-quoted body. Put a space before a number.`,
  });
}
