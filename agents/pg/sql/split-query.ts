import { fault, messageOf } from "../../../protocol/errors.ts";
import type { Dialect, Traits } from "../../kit/dialect.ts";
import { scan } from "../../kit/scanner.ts";
import { tokensOf } from "../../kit/tokens.ts";
import { dialect, lexicon } from "../dialect.ts";

/** One statement of a query that code sends. */
export interface Statement {
  readonly text: string;
  readonly traits: Traits;
  /** What it does to the transaction. */
  readonly effect: "begins" | "commits" | "rolls-back" | "closes-cursors" | undefined;
}

const EFFECTS: readonly (readonly [RegExp, Statement["effect"]])[] = [
  [/^(BEGIN|START TRANSACTION)\b/, "begins"],
  [/^(COMMIT|END|PREPARE TRANSACTION ')/, "commits"],
  [/^(ROLLBACK|ABORT)\b(?!.* TO\b)/, "rolls-back"],
  [/^(CLOSE|DISCARD) ALL$/, "closes-cursors"],
];

/** How the server reads with standard_conforming_strings off. */
const ESCAPING: Dialect = {
  ...dialect,
  lexicon: { ...lexicon, ownTokens: [[/'(?:[^'\\]+(?![^'\\])|\\.|'')*'/sy, "string"]] },
};

export function statementsIn(sql: string, backslashes = false): Statement[] {
  // The rows of a COPY come through a stream, and not after the statement as the scanner expects.
  const source =
    /\bstdin\b/i.test(sql) && /^\s*copy\s/i.test(sql) ? `${sql.trimEnd().replace(/;$/, "")}\n;\n\\.\n` : sql;
  const reading = backslashes ? ESCAPING : dialect;
  try {
    return [...scan(source, reading)].map(({ start, end, traits, data }) => {
      if (data && data.end > data.start) throw new Error("A COPY from a stream must be a query by itself.");
      const text = source.slice(start, end);
      const head = tokensOf(text, reading.lexicon, 4)
        .map(({ kind, value }) => (kind === "word" ? value.toUpperCase() : "'"))
        .join(" ");
      return { text, traits, effect: EFFECTS.find(([pattern]) => pattern.test(head))?.[1] };
    });
  } catch (error) {
    throw fault("migration_failed", messageOf(error));
  }
}
