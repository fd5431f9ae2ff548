import { FlotillaError, fault } from "../../../protocol/errors.ts";
import type { HookChain } from "../guard/hooks.ts";
import type { Statement } from "../sql/split-query.ts";
import type { LentClient, Request } from "./lent-client.ts";

/** No hook needs to come between two such statements, so they keep their one round trip. */
const PLAIN =
  /^(INSERT|UPDATE|DELETE|DROP|COMMENT|GRANT|(CREATE|ALTER)\s+(TABLE|INDEX|UNIQUE|TYPE|VIEW))\s(?!.*\bdeferr)/is;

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
