import { FlotillaError, failureOf } from "../../protocol/errors.ts";
import type { Target } from "../../protocol/model.ts";
import type { Driver, Task } from "../kit/driver.ts";
import { mayHaveForeign } from "../kit/foreign.ts";
import { readSettled } from "../kit/ledger.ts";
import { throwIfCancelled } from "../kit/waiting.ts";
import { addressOf, addressOfTarget, noSchemas } from "./address.ts";
import { Connection } from "./connection.ts";
import { quoteName } from "./dialect.ts";
import { erase, SYSTEM_DATABASE } from "./erase.ts";
import { HistoryTable, lockHolder } from "./history-table.ts";
import { inspect } from "./inspect.ts";
import { MysqlSession } from "./session.ts";

type Visit<T> = (connection: Connection, table: HistoryTable) => Promise<T>;

export const driver: Driver = {
  review: ({ targets, foreign }, task) =>
    visitEach(targets, task, async (connection, table) => {
      const history = await readSettled(
        () => table.read(connection),
        async () => (await lockHolder(connection, table.lockName)) !== undefined,
      );
      if (foreign.length === 0 || !mayHaveForeign(history, foreign)) return history;
      return { ...history, foreign: await table.readForeign(connection, foreign) };
    }),

  health: (target, task) =>
    visit(target, task, async (connection) => {
      const [[version, readOnly] = []] = await connection.rows("SELECT VERSION(), @@read_only");
      return {
        serverVersion: /^[\d.]+(-MariaDB)?/.exec(version ?? "")?.[0] ?? "",
        writable: /^(0|OFF)$/.test(readOnly ?? ""),
      };
    }),

  async open(target, create, task) {
    const address = addressOfTarget(target, task.settings);
    const connection = await Connection.open(address).catch(async (error) => {
      if (!create || failureOf(error).code !== "missing") throw error;
      const statement = `CREATE DATABASE IF NOT EXISTS ${quoteName(address.database)}`;
      await Connection.use({ ...address, database: "" }, task, (server) => server.run(statement));
      return Connection.open(address);
    });
    try {
      await connection.limitWaits(Math.max(task.settings.lockWaitMs, 1));
      return new MysqlSession(connection, address, await HistoryTable.of(connection, task.settings.table), task);
    } catch (error) {
      await connection.close();
      throw error;
    }
  },

  query: (target, sql, task) => visit(target, task, (connection) => connection.query(sql)),

  async list(url, kind, task) {
    if (kind === "schemas") throw noSchemas();
    const address = { ...addressOf(url, task.settings), database: "" };
    const rows = await Connection.use(address, task, (server) => server.rows("SHOW DATABASES"));
    return rows.map(([name]) => name ?? "").filter((name) => !SYSTEM_DATABASE.test(name));
  },

  inspect: (targets, task) => visitEach(targets, task, inspect),

  erase: (target, drop, task) => visit(target, task, (connection, table) => erase(connection, table, drop, task)),
};

async function visit<T>(target: Target, task: Task, work: Visit<T>): Promise<T> {
  return Connection.use(addressOfTarget(target, task.settings), task, async (connection) =>
    work(connection, await HistoryTable.of(connection, task.settings.table)),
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
        shared = { server, connection: await Connection.open(address) };
        await shared.connection.limitWaits(Math.max(task.settings.lockWaitMs, 1));
        await shared.connection.run("SET SESSION autocommit = 1");
      }
      const { connection } = shared;
      const table = await HistoryTable.of(connection, task.settings.table);
      results.push(await connection.interruptible(task, "cancel", () => work(connection, table)));
    } catch (error) {
      results.push(new FlotillaError(failureOf(error)));
    }
  }
  await shared?.connection.close();
  return results;
}
