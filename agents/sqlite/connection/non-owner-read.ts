import { type BigIntStats, existsSync, realpathSync, statSync } from "node:fs";
import { pathToFileURL } from "node:url";
import Database from "better-sqlite3";
import { fault, systemCodeOf } from "../../../protocol/errors.ts";
import type { Task } from "../../kit/driver.ts";
import { type Connection, IMMUTABLE, isWritable, whenFree } from "./connection.ts";

/**
 * SQLite makes `-wal` and `-shm` files for whoever reads a WAL database first. They are that user's, and while they are
 * there the database's owner may be unable to write. Only an owner who may write can be sure to do no such harm.
 */
export function isNonOwner({ uid, mode }: BigIntStats): boolean {
  const user = process.geteuid?.();
  return user !== undefined && (user !== Number(uid) || (mode & 0o200n) === 0n);
}

/** Calls `read`, perhaps twice, with a name under which the file can be opened without making any file beside it. */
export async function readAsNonOwner<T>(path: string, task: Task, read: (name: string) => Promise<T>): Promise<T> {
  const { pin } = await whenFree(task, () => ({ pin: pinIfWal(path) }));
  if (!pin) return read(path);
  try {
    const file = realpathSync(path);
    if (isSelfContained(file)) {
      const [outcome] = await Promise.allSettled([read(immutableName(file))]);
      // A connection that came meanwhile could have written. It has then left its own files, to be read through.
      if (isSelfContained(file)) return outcome.status === "fulfilled" ? outcome.value : Promise.reject(outcome.reason);
    }
    if (!existsSync(`${file}-shm`)) {
      if (!isWritable(file)) throw needsRecovery(file);
      // Whoever may write removes the files again, if nobody else has the database open.
      pin.close();
    }
    return await read(path);
  } finally {
    pin.close();
  }
}

/** Under this name SQLite reads the file alone: it takes no lock, and looks for no journal. */
export function immutableName(file: string): string {
  return pathToFileURL(file).href + IMMUTABLE;
}

/** Whether all of a WAL database is in its main file, and nobody has it open. */
export function isSelfContained(file: string): boolean {
  const log = statSync(`${file}-wal`, { throwIfNoEntry: false });
  return !log || (log.size === 0 && !existsSync(`${file}-shm`));
}

/**
 * For a WAL database, a connection that holds a shared lock on it, so that no other can remove its `-wal` and `-shm`.
 * In exclusive locking mode SQLite asks for a write lock before it opens those. On a file that is open for reading that
 * fails, and the shared lock stays.
 */
function pinIfWal(path: string): Connection | undefined {
  const db = new Database(path, { readonly: true, timeout: 0 });
  try {
    db.exec("PRAGMA locking_mode = EXCLUSIVE; PRAGMA schema_version");
  } catch (error) {
    if (systemCodeOf(error) === "SQLITE_IOERR_LOCK") return db;
    db.close();
    // Another thread of ours may have the database open for long. Whoever may write can do without the lock.
    const busy = systemCodeOf(error).startsWith("SQLITE_BUSY");
    if (busy && !isWritable(path)) throw error;
  }
  db.close();
  return undefined;
}

function needsRecovery(file: string): Error {
  const message = `Reading would leave a file ${file}-shm that keeps the database's owner from writing.`;
  return fault("access_denied", message, {
    hint: "Run the command as a user who may write the database, or while its application has it open.",
  });
}
