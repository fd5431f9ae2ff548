import { FlotillaError, failureOf } from "../../protocol/errors.ts";
import type { Target } from "../../protocol/model.ts";
import type { Driver, Task } from "../kit/driver.ts";
import { mayHaveForeign } from "../kit/foreign.ts";
import { readSettled } from "../kit/ledger.ts";
import { throwIfCancelled } from "../kit/waiting.ts";
import { addressOf, addressOfTarget, noSchemas } from "./connection/address.ts";
import { Connection } from "./connection/connection.ts";
import { quoteName } from "./dialect.ts";
import { HistoryTable, lockHolder } from "./history/history-table.ts";
import { openSession } from "./open.ts";
import { dropDatabase, erase, previewErase, SYSTEM_DATABASE } from "./schema/erase.ts";
import { inspect } from "./schema/inspect.ts";
import { hasDefined, openAccount } from "./scratch/account.ts";
import { SCRATCH_DATABASE } from "./scratch/leases.ts";

type Visit<T> = (connection: Connection, table: HistoryTable, target: Target) => Promise<T>;

export const driver: Driver = {
  review: ({ targets, foreign }, task) =>
    visitEach(targets, task, async (connection, table) => {
      const history = await readSettled(
        () => table.read(connection),
        async () => (await lockHolder(connection, table.lockName)) !== undefined,
      );
      const wantsForeign = mayHaveForeign(history, foreign);
      const whole = wantsForeign ? { ...history, foreign: await table.readForeign(connection, foreign) } : history;
      return table.identity === undefined ? whole : { history: whole, identity: { database: table.identity } };
    }),

  health: (target, task) =>
    visit(target, task, async (connection) => {
      const [[version, readOnly] = []] = await connection.rows("SELECT VERSION(), @@read_only");
      return {
        serverVersion: /^[\d.]+(-MariaDB)?/.exec(version ?? "")?.[0] ?? "",
        writable: /^(0|OFF)$/.test(readOnly ?? ""),
      };
    }),

  open: openSession,

  query: (target, sql, task) => visit(target, task, (connection) => connection.query(sql)),

  async list(url, kind, task) {
    if (kind === "schemas") throw noSchemas();
    const address = { ...addressOf(url, task.settings), database: "" };
    const names = await Connection.use(address, task, (server) => server.column("SHOW DATABASES"));
    return names.filter((name) => !SYSTEM_DATABASE.test(name) && !SCRATCH_DATABASE.test(name));
  },

  inspect: (targets, task, include) =>
    visitEach(targets, task, async (connection, table, target) => {
      const { scratch = false } = target;
      const needsAccount = scratch && (await hasDefined(connection, table.database));
      const account = needsAccount
        ? await openAccount(connection, addressOfTarget(target, task.settings), task)
        : undefined;
      const definer = account?.connection;
      return inspect(connection, table, { include, scratch, definer }).finally(() => definer?.close());
    }),

  // It is left to finish, since it may have foreign keys to put back.
  erase: (target, drop, task) =>
    visit(target, task, (connection, table) => (drop ? dropDatabase : erase)(connection, table, task), "force"),

  previewErase: (target, task) => visit(target, task, previewErase),
};

async function visit<T>(target: Target, task: Task, work: Visit<T>, on?: "force"): Promise<T> {
  return Connection.use(
    addressOfTarget(target, task.settings),
    task,
    async (connection) => work(connection, await HistoryTable.of(connection, task.settings.table), target),
    on,
  );
}

/** Neighbours on one server and login share a connection. */
async function visitEach<T>(targets: readonly Target[], task: Task, work: Visit<T>): Promise<(T | FlotillaError)[]> {
  const results: (T | FlotillaError)[] = [];
  let shared: { server: string; connection: Connection } | undefined;
  for (const target of targets) {
    try {
      throwIfCancelled(task);
      const address = addressOfTarget(target, task.settings);
      const server = JSON.stringify({ ...address, database: "" });
      // If USE fails, a new connection says why, in the words that any other command would get.
      const moved =
        shared?.server === server &&
        (await shared.connection.run(`USE ${quoteName(address.database)}`).catch(() => false));
      if (!shared || !moved) {
        await shared?.connection.close();
        shared = undefined;
        shared = { server, connection: await Connection.open(address, task) };
        await shared.connection.limitWaits(Math.max(task.settings.lockWaitMs, 1));
        await shared.connection.run("SET SESSION autocommit = 1");
      }
      const { connection } = shared;
      const table = await HistoryTable.of(connection, task.settings.table);
      results.push(await connection.interruptible(task, "cancel", () => work(connection, table, target)));
    } catch (error) {
      results.push(new FlotillaError(failureOf(error)));
    }
  }
  await shared?.connection.close();
  return results;
}
