import type pg from "pg";
import type { Driver, Task } from "../agents/kit/driver.ts";
import { Connection } from "../agents/pg/connection/connection.ts";
import { type Home, homeOf } from "../agents/pg/connection/home.ts";
import { serverBehind } from "../agents/pg/connection/server.ts";
import { dialect } from "../agents/pg/dialect.ts";
import { HistoryTable } from "../agents/pg/history/history-table.ts";
import { locate } from "../agents/pg/history/locate.ts";
import { readHistories } from "../agents/pg/history/review.ts";
import { PgSession } from "../agents/pg/session.ts";
import { resetTo } from "../agents/pg/settings/session-state.ts";
import { fault } from "../protocol/errors.ts";
import type { Settings } from "../protocol/model.ts";
import { type Borrowed, inTurn } from "./migrator.ts";
import { withPoolClient } from "./pool-checkout.ts";

/** For a session on a connection that stays its owner's. */
export async function sessionArguments(
  connection: Connection,
  named: Home,
  task: Task,
): Promise<ConstructorParameters<typeof PgSession>> {
  const reset = await resetTo(connection.serve(task));
  const server = await serverBehind(connection, task.settings);
  const { home } = await locate(connection, named, task.settings.table, true);
  return [{ connection, server, reset, release: async () => {} }, home, task];
}

export function borrowPostgres(
  source: pg.Client | pg.Pool,
  schema: string | undefined,
  options: Settings["options"] = {},
): Borrowed {
  const named = { ...homeOf(schema), replicatedHistory: options.replicatedHistory === true };
  const withConnection = async <T>(
    connection: Connection,
    use: (driver: Pick<Driver, "review" | "open">) => Promise<T>,
  ): Promise<T> => {
    try {
      // A query would wait for ever.
      if (!connection.processId) throw fault("invalid_usage", "The client is not connected.");
      if (await connection.inTransaction())
        throw fault("invalid_usage", "The client is inside a transaction, which a migration would commit.");
      return await use({
        async review(request, task) {
          const { table, lockWaitMs } = task.settings;
          const { home } = await locate(connection.serve(task), named, table, true);
          return readHistories(connection, [new HistoryTable(home, table)], request, lockWaitMs);
        },
        open: async (_target, _create, task) => new PgSession(...(await sessionArguments(connection, named, task))),
      });
    } finally {
      connection.detach();
    }
  };
  return {
    engine: "postgres",
    dialect,
    schema,
    options,
    async lend(use) {
      if (!("totalCount" in source)) return inTurn(source, () => withConnection(new Connection(source), use));
      return withPoolClient(source, (client) => {
        const connection = new Connection(client as unknown as pg.Client);
        // A client that may still hold the lock, or a tenant's search path, must not go on to serve the application.
        return withConnection(connection, use).finally(() => client.release(connection.mustClose));
      });
    },
  };
}
