import { type FlotillaError, failureOf, fault } from "../../../protocol/errors.ts";
import { type Access, escapedTransaction, type Task } from "../../kit/driver.ts";
import type { Connection } from "../connection/connection.ts";
import type { HookChain } from "../guard/hooks.ts";
import { closedCursors } from "../guard/schema-guard.ts";
import { COMMIT_FORBIDDEN, forbidCommit } from "../guard/transaction-sql.ts";
import { type Statement, statementsIn } from "../sql/split-query.ts";
import { type Gate, LentClient } from "./lent-client.ts";
import { sendGuarded } from "./queries.ts";

const HINT = "Use a savepoint, or write the line `// flotilla: transaction off`.";

/**
 * Calls code inside the open transaction, which it may not end. A query that would is refused before it is sent. Should
 * one get past that, the server fails its commit, and no query follows it. With `discard`, its work is rolled back.
 */
export async function callInTransaction<T>(
  connection: Connection,
  task: Task,
  hooks: HookChain,
  code: (access: Access) => Promise<T>,
  discard = false,
): Promise<T> {
  // The savepoint is gone only if the transaction is, even when the code has begun another.
  const leave = (...statements: string[]): Promise<unknown> =>
    connection.run(statements, "never").catch((error) => {
      const { engineCode } = failureOf(error);
      if (engineCode === "25P01" || engineCode === "3B001") throw escapedTransaction();
      if (engineCode === "34000") throw closedCursors();
      if (engineCode !== "25P02") throw error;
      throw fault("migration_failed", "A query failed, and the migration went on as if it had not.", {
        hint: "To carry on after an error, use a savepoint.",
      });
    });
  await connection.run([forbidCommit("flotilla_code"), "SAVEPOINT flotilla_code"]);
  const client = new LentClient(connection, task, true, transactionGate(hooks));
  let result: T;
  try {
    result = await client.lend(code);
  } catch (error) {
    if (failureOf(error).message.includes(COMMIT_FORBIDDEN)) throw triedToCommit();
    await leave("ROLLBACK TO flotilla_code");
    throw error;
  }
  await leave(...(discard ? ["ROLLBACK TO flotilla_code"] : []), "RELEASE flotilla_code", "CLOSE flotilla_code");
  return result;
}

function transactionGate(hooks: HookChain): Gate {
  return async (request, client) => {
    if (client.status === "I") throw client.refuse(escapedTransaction());
    const statements = statementsIn(request.text, client.backslashes);
    const refusal = statements.map(refusalOf).find((each) => each !== undefined);
    if (refusal) throw client.refuse(refusal);
    return sendGuarded(request, statements, true, client, hooks);
  };
}

function refusalOf({ effect }: Statement): FlotillaError | undefined {
  if (effect === "commits") return triedToCommit();
  if (effect === "closes-cursors") return closedCursors();
  if (effect !== "rolls-back") return undefined;
  return fault("migration_failed", "The migration tried to roll back its own transaction.", { hint: HINT });
}

function triedToCommit(): FlotillaError {
  return fault("migration_failed", "The migration tried to commit by itself.", { hint: HINT });
}
