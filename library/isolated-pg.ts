import type pg from "pg";
import type { Connection } from "../agents/pg/connection/connection.ts";
import { homeOf } from "../agents/pg/connection/home.ts";
import { serverBehind } from "../agents/pg/connection/server.ts";
import { locate } from "../agents/pg/history/locate.ts";
import { ScratchSession } from "../agents/pg/scratch/session.ts";
import type { Observer } from "../agents/pg/scratch/shared-catalogs.ts";
import { resetTo } from "../agents/pg/settings/session-state.ts";
import { borrowPostgres } from "./borrowed-pg.ts";
import type { Borrowed } from "./migrator.ts";

/** Borrows a connection to a scratch database, for migrations that may change nothing outside it. */
export function borrowIsolated(connection: Connection, observe: Observer): Borrowed {
  const borrowed = borrowPostgres(connection.access("cancel").connection as pg.Client, undefined);
  return {
    ...borrowed,
    lend: (use) =>
      borrowed.lend(({ review }) =>
        use({
          review,
          async open(_target, _create, task) {
            const reset = await resetTo(connection.serve(task));
            const server = await serverBehind(connection, task.settings);
            const { home } = await locate(connection, homeOf(undefined), task.settings.table, true);
            return new ScratchSession(observe, { connection, server, reset, release: async () => {} }, home, task);
          },
        }),
      ),
  };
}
