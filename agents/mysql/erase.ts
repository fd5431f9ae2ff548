import { fault } from "../../protocol/errors.ts";
import type { Task } from "../kit/driver.ts";
import type { Connection } from "./connection.ts";
import { quoteName } from "./dialect.ts";
import { type HistoryTable, takeLock } from "./history-table.ts";

export const SYSTEM_DATABASE = /^(mysql|sys|information_schema|performance_schema)$/i;

const OBJECTS = [
  "SELECT 'EVENT', event_name FROM information_schema.events WHERE event_schema = BINARY DATABASE()",
  `SELECT routine_type, routine_name FROM information_schema.routines
    WHERE routine_schema = BINARY DATABASE() AND routine_type <> 'PACKAGE BODY'`,
  `SELECT IF(table_type = 'VIEW', 'VIEW', 'TABLE'), table_name FROM information_schema.tables
    WHERE table_schema = DATABASE()`,
];

/** Without `drop`, the database stays, with its character set and its grants. */
export async function erase(connection: Connection, table: HistoryTable, drop: boolean, task: Task): Promise<void> {
  if (SYSTEM_DATABASE.test(table.database)) throw fault("unsupported", `${table.database} belongs to the server.`);
  await takeLock(connection, table.lockName, task);
  if (drop) return void (await connection.run(`DROP DATABASE ${quoteName(table.database)}`));
  await connection.run("SET SESSION foreign_key_checks = 0");
  // The history goes first. If this is cut off, what is left is untracked, and cannot pass for migrated.
  await connection.run(`DROP TABLE IF EXISTS ${table.qualified}`);
  for (const query of OBJECTS) {
    for (const [kind, name] of await connection.rows(query)) {
      await connection.run(`DROP ${kind} IF EXISTS ${quoteName(table.database)}.${quoteName(name ?? "")}`);
    }
  }
}
