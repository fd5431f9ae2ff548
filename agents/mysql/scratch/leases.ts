import type { Socket } from "node:net";
import type { Connection as Client } from "mysql2/promise";
import { getOrInsert } from "../../../protocol/collections.ts";
import { SCRATCH_PREFIX } from "../../../protocol/tables.ts";
import { succeeds } from "../../kit/attempts.ts";
import type { Address } from "../connection/address.ts";
import type { Connection } from "../connection/connection.ts";
import { logIn } from "../connection/login.ts";
import { quoteName, quoteText } from "../dialect.ts";
import { type HistoryTable, SUBSTITUTES_TABLE } from "../history/history-table.ts";
import { clientHost, dropAccount } from "./account.ts";
import { createSubstitutesTable, dropSubstitutes } from "./grants.ts";

export const SCRATCH_DATABASE = new RegExp(`^${SCRATCH_PREFIX}[0-9a-f]{16}$`);
const LONGEST_IDLE_S = 2_147_483;

/** For each server and login, the connection that holds the leases. It ends with this process. */
const holders = new Map<string, Promise<Client>>();

/**
 * A replay is several jobs, with no connection between them. So it holds a lease, the named lock of its database's name,
 * for as long as this process lives. Only a database that has had one gets the table by which `clearAbandoned` knows it.
 */
export async function lease(login: Connection, address: Address): Promise<void> {
  const key = JSON.stringify({ ...address, database: "" });
  const holder = getOrInsert(holders, key, () => openHolder(address));
  const held = await succeeds(holder.then((client) => client.query("DO GET_LOCK(?, 0)", [address.database])));
  const isLeased = held || !holders.delete(key);
  if (isLeased) await createSubstitutesTable(login, address.database, await clientHost(login));
}

async function openHolder(address: Address): Promise<Client> {
  let socket: Socket | undefined;
  const client = await logIn({ ...address, database: "" }, (made) => {
    socket = made;
  });
  await client.query(`SET SESSION wait_timeout = ${LONGEST_IDLE_S}`);
  socket?.unref();
  return client;
}

export async function endLeases(): Promise<void> {
  for (const holder of holders.values()) void holder.then((client) => client.end()).catch(() => {});
  holders.clear();
}

/** Drops the scratch databases of runs that were killed, and their accounts. What it cannot drop waits for the next run. */
export async function clearAbandoned(login: Connection, own: HistoryTable): Promise<void> {
  const marked = await login.rows(`SELECT table_schema, table_comment FROM information_schema.tables
    WHERE table_schema LIKE '${SCRATCH_PREFIX}%' AND table_name = '${SUBSTITUTES_TABLE}'`);
  for (const [database, host] of marked) {
    const isOtherScratch = database && SCRATCH_DATABASE.test(database) && !own.isIn(database);
    if (!isOtherScratch || !host) continue;
    // A killed run's last statement may go on, and holds the history's lock until it ends.
    const isIdle = `IS_FREE_LOCK(${quoteText(own.lockNameIn(database))})`;
    if ((await login.value(`SELECT ${isIdle} AND GET_LOCK('${database}', 0)`)) !== "1") continue;
    await dropScratch(login, database, host).catch(() => {});
    await login.run(`DO RELEASE_LOCK('${database}')`);
  }
}

/** Removes a database, and the accounts that a run on this host has made for it, if any. */
export async function dropScratch(login: Connection, database: string, host: string): Promise<void> {
  await dropSubstitutes(login, database);
  await dropAccount(login, database, host);
  await login.run(`DROP DATABASE ${quoteName(database)}`);
  // MySQL 8 may keep an account for as long as it is the definer of anything.
  await dropAccount(login, database, host);
}
