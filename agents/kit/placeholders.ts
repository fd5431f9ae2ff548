import { fault } from "../../protocol/errors.ts";
import type { Lexicon } from "./dialect.ts";
import { Tokens } from "./tokens.ts";

const PLACEHOLDER = /\$\{([^{}\s]+)\}/g;
/** What cannot open or close a quote, a comment or a statement, wherever it stands. */
const INERT = /^(?!.*(?:--|\/\*|\*\/))(?![*/]|-(?!\d))[\p{L}\p{N}_ .,:@+/=-]*(?<![/-])$/u;

/**
 * Replaces declared `${names}` in one statement. A value stays text: between quotes it is escaped, and anywhere else
 * it is refused unless it is inert.
 */
export function fillPlaceholders(sql: string, values: Readonly<Record<string, string>>, lexicon: Lexicon): string {
  if (!sql.includes("${")) return sql;
  const tokens = new Tokens(sql, lexicon);
  return sql.replace(PLACEHOLDER, (written, name: string, at: number) => {
    const value = Object.hasOwn(values, name) ? values[name] : undefined;
    if (value === undefined) return written;
    while (tokens.end <= at && tokens.next());
    const opener = tokens.start < at && at < tokens.end ? sql.charAt(tokens.start) : "";
    if (!value.includes("\0")) {
      if (opener && tokens.kind === "string") return value.replace(opener === "'" ? /'/g : /['\\]/g, "$&$&");
      if (lexicon.nameQuotes[opener] === opener) return value.replaceAll(opener, opener + opener);
    }
    return inertValue(name, value);
  });
}

/** Replaces declared `${names}` in rows of inline data. */
export function fillData(data: string, values: Readonly<Record<string, string>>): string {
  return data.replace(PLACEHOLDER, (written, name: string) =>
    Object.hasOwn(values, name) ? inertValue(name, values[name] ?? "") : written,
  );
}

function inertValue(name: string, value: string): string {
  if (INERT.test(value)) return value;
  throw fault("migration_failed", `The value of \${${name}} has characters that are only safe between quotes.`, {
    hint: `Write '\${${name}}' or "\${${name}}", outside any dollar-quoted body.`,
  });
}
