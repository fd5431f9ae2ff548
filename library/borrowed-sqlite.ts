import type { Connection } from "../agents/sqlite/connection/connection.ts";
import { translate } from "../agents/sqlite/connection/errors.ts";
import { dialect } from "../agents/sqlite/dialect.ts";
import { readHistory } from "../agents/sqlite/history/review.ts";
import { SqliteSession } from "../agents/sqlite/session.ts";
import { fault } from "../protocol/errors.ts";
import { type Borrowed, inTurn } from "./migrator.ts";

export function borrowSqlite(db: Connection, options: Record<string, unknown>): Borrowed {
  return {
    engine: "sqlite",
    dialect,
    options,
    lend: (use) =>
      inTurn(db, async () => {
        if (!db.open) throw fault("invalid_usage", "The connection is closed.");
        if (db.inTransaction)
          throw fault("invalid_usage", "The connection is inside a transaction, which a migration would commit.");
        return use({
          review: async (request, task) => [await readHistory(db, request, task).catch(translate)],
          open: async (_target, _create, task) => new SqliteSession(db, task, "borrowed"),
        });
      }),
  };
}
