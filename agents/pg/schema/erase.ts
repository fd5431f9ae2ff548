import type { Dropped } from "../../../protocol/model.ts";
import type { Task } from "../../kit/driver.ts";
import { waitForLock } from "../../kit/waiting.ts";
import { lockHolder } from "../connection/blockers.ts";
import type { Connection } from "../connection/connection.ts";
import type { Home } from "../connection/home.ts";
import { HistoryTable } from "../history/history-table.ts";
import { type Erasure, findErased } from "./erased.ts";

/** Opens a transaction that holds the target against runners. */
export async function holdTarget(connection: Connection, home: Home, task: Task): Promise<void> {
  const { lockKey } = new HistoryTable(home, task.settings.table);
  const attempt = async (): Promise<true | undefined> => {
    const lock = `SELECT pg_catalog.pg_try_advisory_xact_lock(${lockKey})${connection.mark(true)}`;
    const [, taken] = await connection.run(["BEGIN ISOLATION LEVEL READ COMMITTED", lock]);
    if (taken?.rows[0]?.[0] === "t") return true;
    await connection.run(["ROLLBACK"]);
    return undefined;
  };
  const holder = async (): Promise<string> =>
    `another runner, ${(await lockHolder(connection, lockKey)) ?? "now gone"}`;
  await waitForLock(task, attempt, holder);
}

/** Empties a target in one transaction, which an error leaves open. `drop` also removes the home schema. */
export async function erasePlace(connection: Connection, erasure: Erasure, task: Task): Promise<void> {
  await holdTarget(connection, erasure.home, task);
  await connection.run([
    `SET LOCAL lock_timeout = ${task.settings.lockTimeoutMs}`,
    "SET LOCAL client_min_messages = warning",
  ]);
  // Once the tables are locked, nothing new can come to depend on them.
  const objects = await findErased(connection, erasure, task.settings.table, async (tables) => {
    if (tables.length > 0) await connection.run([`LOCK ${tables.map((name) => `ONLY ${name}`).join()}`]);
  });
  await connection.run(
    objects.map(({ kind, name }) => `DROP ${kind} IF EXISTS ${name} ${kind === "schema" ? "RESTRICT" : "CASCADE"}`),
  );
  await connection.run(["COMMIT"], "never");
}

/** What `erasePlace` would drop. It takes no lock, and an error leaves its transaction open. */
export async function previewErase(connection: Connection, erasure: Erasure, { settings }: Task): Promise<Dropped[]> {
  await connection.run(["BEGIN READ ONLY"]);
  const objects = await findErased(connection, erasure, settings.table);
  await connection.run(["ROLLBACK"], "never");
  return objects.filter(({ isOurs }) => !isOurs).map(({ kind, name }) => ({ kind, name }));
}
