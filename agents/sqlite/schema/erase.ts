import type { Dropped } from "../../../protocol/model.ts";
import { ownTables } from "../../../protocol/tables.ts";
import type { Task } from "../../kit/driver.ts";
import { sqliteReplicationName } from "../../kit/replication.ts";
import { quoteName } from "../../kit/tokens.ts";
import { throwIfCancelled } from "../../kit/waiting.ts";
import { type Connection, whenFree } from "../connection/connection.ts";
import { RunnerLock } from "../connection/runner-lock.ts";
import { readStored } from "./stored-schema.ts";

/** A virtual table goes before the tables that hold its data, and takes them with it. */
const DROPPABLE = `
  SELECT type AS kind, name FROM main.sqlite_schema
  WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*' AND NOT ${sqliteReplicationName("name")}
  ORDER BY rootpage > 0, rowid DESC`;

/** What `eraseDatabase` would drop, by name, but for our own tables and the parts of virtual ones. */
export function listErasable(db: Connection, historyTable: string): Dropped[] {
  const own = new Set(ownTables(historyTable).map((name) => name.toLowerCase()));
  const made = new Set(readStored(db, historyTable).map(({ name }) => name));
  return db
    .prepare<[], Dropped>(DROPPABLE)
    .all()
    .filter(({ name }) => made.has(name) && !own.has(name.toLowerCase()))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/**
 * Drops everything but replication tools' tables, the history too, in one transaction. After an error, closing the
 * connection rolls that back.
 */
export async function eraseDatabase(db: Connection, task: Task): Promise<void> {
  await whenFree(task, () => {
    db.exec("PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE");
    if (!RunnerLock.isHeld(db.name)) return true;
    // A runner is between two transactions of one migration.
    db.exec("ROLLBACK");
    return undefined;
  });
  for (const { kind, name } of db.prepare<[], Dropped>(DROPPABLE).all()) {
    throwIfCancelled(task);
    db.exec(`DROP ${kind} IF EXISTS main.${quoteName(name)}`);
  }
  db.exec("PRAGMA user_version = 0; PRAGMA application_id = 0");
  await whenFree(task, () => db.exec("COMMIT"));
}
