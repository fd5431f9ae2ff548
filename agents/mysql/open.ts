import { failureOf, fault } from "../../protocol/errors.ts";
import type { Target } from "../../protocol/model.ts";
import { ignoring } from "../kit/attempts.ts";
import type { Task } from "../kit/driver.ts";
import { type Address, addressOfTarget } from "./connection/address.ts";
import { Connection } from "./connection/connection.ts";
import { quoteName } from "./dialect.ts";
import { TargetBoundary } from "./guard/target-boundary.ts";
import { HistoryTable } from "./history/history-table.ts";
import { hasDefined, openAccount } from "./scratch/account.ts";
import { ScratchBoundary } from "./scratch/boundary.ts";
import { clearAbandoned, lease, SCRATCH_DATABASE } from "./scratch/leases.ts";
import { MysqlSession } from "./session.ts";

const UNKNOWN_COLLATION = "1273";

export async function openSession(target: Target, create: boolean, task: Task): Promise<MysqlSession> {
  const address = addressOfTarget(target, task.settings);
  const login = await Connection.open(address, task).catch(async (error) => {
    if (!create || failureOf(error).code !== "missing") throw error;
    await createDatabase(address, target.standsFor?.defaults?.collation, task);
    return Connection.open(address, task);
  });
  const lockWaitMs = Math.max(task.settings.lockWaitMs, 1);
  let connection: Connection | undefined;
  try {
    await login.limitWaits(lockWaitMs);
    const table = await HistoryTable.of(login, task.settings.table);
    if (target.scratch && SCRATCH_DATABASE.test(table.database)) {
      await lease(login, address);
      await clearAbandoned(login, table);
    }
    if (!target.scratch || task.settings.options.scratchIsolation === false) {
      return new MysqlSession(login, address, table, new TargetBoundary(table, task, target.scratch === true), task);
    }
    const account = await openAccount(login, address, task);
    if (!account && (await hasDefined(login, address.database)))
      throw fault("access_denied", "The account that has run this replay so far can no longer be used.");
    connection = account?.connection ?? (await Connection.open(address, task));
    await connection.limitWaits(lockWaitMs);
    const { database, foldsCase } = table;
    const boundary = await ScratchBoundary.open({
      login,
      database,
      foldsCase,
      account: account?.name,
      user: (account?.address ?? address).user,
      standsFor: target.standsFor,
    });
    return new MysqlSession(connection, account?.address ?? address, table, boundary, task);
  } catch (error) {
    await connection?.close();
    await login.close();
    throw error;
  }
}

/** A server that does not know the collation takes its own. */
function createDatabase(address: Address, collation: string | undefined, task: Task): Promise<unknown> {
  const statement = `CREATE DATABASE IF NOT EXISTS ${quoteName(address.database)}`;
  const collated = collation ? `${statement} COLLATE ${quoteName(collation)}` : statement;
  const create = async (server: Connection): Promise<unknown> =>
    (await server.run(collated).catch(ignoring([UNKNOWN_COLLATION]))) ?? server.run(statement);
  return Connection.use({ ...address, database: "" }, task, create);
}
