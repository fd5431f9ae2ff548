import { setTimeout as sleep } from "node:timers/promises";
import { DEADLINES } from "../../../protocol/deadlines.ts";
import { type FlotillaError, fault } from "../../../protocol/errors.ts";
import { quoteText } from "../dialect.ts";
import { askOnce, MAINTENANCE_DATABASE, type Redial } from "./backend.ts";
import type { Connection } from "./connection.ts";
import { isLoginFailing } from "./refusals.ts";

/**
 * Waits until a server answers on a new connection. PgBouncer lets clients in to a database that it once served and that
 * has since been dropped. It then keeps the first waiting, and tells the others only that its own login fails.
 */
export async function reachServer(connection: Connection, database: string, redial: Redial): Promise<void> {
  const answered = new AbortController();
  const whileWaiting = async (): Promise<never> => {
    for (;;) {
      await sleep(DEADLINES.confirmMs, undefined, { signal: answered.signal });
      const failing = await countRows(redial, database, "SELECT").then(() => false, isLoginFailing);
      if (failing && (await isAbsent(redial, database))) throw dropped(database);
    }
  };
  try {
    await Promise.race([connection.rows("SELECT"), whileWaiting()]);
  } catch (error) {
    throw isLoginFailing(error) && (await isAbsent(redial, database)) ? dropped(database) : error;
  } finally {
    answered.abort();
  }
}

/** It is not `missing`: no client can tell a dropped database from the pooler's alias for one that has another name. */
function dropped(database: string): FlotillaError {
  const message = `The pooler cannot log in to "${database}", and the server has no database of that name.`;
  return fault("unreachable", message, {
    hint: "If the database was dropped, create it over a direct connection. If the name is the pooler's alias for another, the pooler's log says why its login fails.",
  });
}

function isAbsent(redial: Redial, database: string): Promise<boolean> {
  const query = `SELECT FROM pg_catalog.pg_database WHERE datname = ${quoteText(database)}`;
  return countRows(redial, MAINTENANCE_DATABASE, query).then(
    (count) => count === 0,
    () => false,
  );
}

async function countRows(redial: Redial, database: string, query: string): Promise<number> {
  const client = redial(database);
  return (await askOnce(client, () => client.query(query))).rows.length;
}
