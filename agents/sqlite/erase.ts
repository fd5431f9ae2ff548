import type { Task } from "../kit/driver.ts";
import { quoteName } from "../kit/tokens.ts";
import { throwIfCancelled } from "../kit/waiting.ts";
import { type Connection, whenFree } from "./connection.ts";
import { RunnerLock } from "./runner-lock.ts";

/** A virtual table goes before the tables that hold its data, and takes them with it. */
const DROPPABLE = `
  SELECT type, name FROM main.sqlite_schema WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'
  ORDER BY rootpage > 0, rowid DESC`;

/** Drops everything, the history too, in one transaction. After an error, closing the connection rolls that back. */
export async function eraseDatabase(db: Connection, task: Task): Promise<void> {
  await whenFree(task, () => {
    db.exec("PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE");
    if (!RunnerLock.isHeld(db.name)) return true;
    // A runner is between two transactions of one migration.
    db.exec("ROLLBACK");
    return undefined;
  });
  for (const { type, name } of db.prepare<[], { type: string; name: string }>(DROPPABLE).all()) {
    throwIfCancelled(task);
    db.exec(`DROP ${type} IF EXISTS main.${quoteName(name)}`);
  }
  db.exec("PRAGMA user_version = 0; PRAGMA application_id = 0");
  await whenFree(task, () => db.exec("COMMIT"));
}
