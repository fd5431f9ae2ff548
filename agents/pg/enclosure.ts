import { failureOf, fault } from "../../protocol/errors.ts";
import { type Access, escapedTransaction } from "../kit/driver.ts";
import type { Connection } from "./connection.ts";

const TRIPWIRE = "flotilla forbids this commit";
/** A commit runs a held cursor to its end. This one fails, so a commit that is not ours rolls back instead. */
const ARM = `DECLARE flotilla_code NO SCROLL CURSOR WITH HOLD FOR SELECT current_setting('${TRIPWIRE}')`;

/** Calls a code migration inside the open transaction, which it could end through the driver's own connection. */
export async function callEnclosed(connection: Connection, code: (access: Access) => Promise<unknown>): Promise<void> {
  // The savepoint is gone only if the transaction is, even when the code has begun another.
  const leave = (...statements: string[]): Promise<unknown> =>
    connection.run(statements, "never").catch((error) => {
      const { engineCode } = failureOf(error);
      if (engineCode === "25P01" || engineCode === "3B001") throw escapedTransaction();
      if (engineCode !== "25P02") throw error;
      throw fault("migration_failed", "A query failed, and the migration went on as if it had not.", {
        hint: "To carry on after an error, use a savepoint.",
      });
    });
  await connection.run([ARM, "SAVEPOINT flotilla_code"]);
  try {
    await code(connection.access("cancel"));
  } catch (error) {
    if (failureOf(error).message.includes(TRIPWIRE))
      throw fault("migration_failed", "The migration tried to commit by itself.");
    await leave("ROLLBACK TO flotilla_code");
    throw error;
  }
  await leave("RELEASE flotilla_code", "CLOSE flotilla_code");
}
