import { FlotillaError, fault, messageOf } from "../../protocol/errors.ts";
import type { Dialect, Traits } from "../kit/dialect.ts";
import { scan } from "../kit/scanner.ts";
import { tokensOf } from "../kit/tokens.ts";
import { dialect, lexicon } from "./dialect.ts";
import type { HookChain } from "./guard/hooks.ts";
import type { LentClient, Request } from "./lent-client.ts";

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

/** No hook needs to come between two such statements, so they keep their one round trip. */
const PLAIN =
  /^(INSERT|UPDATE|DELETE|DROP|COMMENT|GRANT|(CREATE|ALTER)\s+(TABLE|INDEX|UNIQUE|TYPE|VIEW))\s(?!.*\bdeferr)/is;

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

/** Runs each statement by itself, and gives the results as the driver would for the whole query. */
export async function oneByOne<T>(items: readonly T[], run: (item: T) => Promise<unknown>): Promise<unknown> {
  const results: unknown[] = [];
  for (const item of items) results.push(await run(item));
  return results.flat().length === 1 ? results.flat()[0] : results.flat();
}

/**
 * Sends statements of a request that leave the transaction as it is, with the hooks around each. `whole` says that
 * they are all that the request has.
 */
export function sendGuarded(
  request: Request,
  statements: readonly Statement[],
  whole: boolean,
  client: LentClient,
  hooks: HookChain,
): Promise<unknown> {
  const { buffer } = client;
  const step = async (text: string, piece: string | undefined): Promise<unknown> => {
    // In a failed transaction the server runs nothing but a rollback.
    if (client.status !== "E") await orRefuse(client, () => hooks.before(text, buffer));
    return request.send(piece).finally(async () => {
      if (client.status !== "E") await orRefuse(client, () => hooks.after(text, buffer));
    });
  };
  if (whole && staysTogether(request, statements))
    return step(statements.map(({ text }) => text).join(";\n"), undefined);
  const { backslashes } = client;
  return oneByOne(statements, ({ text }) => {
    // The server would have read the whole query under the setting that it began with.
    if (client.backslashes !== backslashes && text.includes("\\")) throw client.refuse(changedMidQuery());
    return step(text, text);
  });
}

function changedMidQuery(): FlotillaError {
  return fault("migration_failed", "A function changed standard_conforming_strings in the middle of a query.", {
    hint: "Call it in a query of its own.",
  });
}

/** Whether `sendGuarded` sends a whole request as it is. */
export function staysTogether(request: Request, statements: readonly Statement[]): boolean {
  if (statements.length <= 1 || !request.divisible) return true;
  const changesStrings = /standard_conforming_strings\W*(=|to|,)\W*(off|false)/i.test(request.text);
  return (changesStrings && request.text.includes("\\")) || statements.every(({ text }) => PLAIN.test(text));
}

/** A hook's objection ends the migration, whatever the code makes of it. */
export async function orRefuse(client: LentClient, check: () => Promise<unknown>): Promise<void> {
  try {
    await check();
    await client.buffer.send();
  } catch (error) {
    throw error instanceof FlotillaError ? client.refuse(error) : error;
  }
}
