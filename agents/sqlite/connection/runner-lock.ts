import { lchownSync, realpathSync, rmSync, statSync } from "node:fs";
import Database from "better-sqlite3";
import { unlessBusy } from "./errors.ts";

/**
 * Holds a target across several transactions, which its own write lock cannot. It is a lock on an empty file beside
 * the database, so it ends with the process, and a file left behind by a crash means nothing.
 */
export class RunnerLock {
  readonly #path: string;
  readonly #db: Database.Database;

  static tryTake(database: string): RunnerLock | undefined {
    const path = lockPath(database);
    const seen = inodeOf(path);
    const db = new Database(path, { timeout: 0 });
    if (seen === undefined) giveToOwner(path, database);
    // The last holder unlinks the file. A lock on a file that has lost its name keeps nobody out.
    const locked = unlessBusy(() => db.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE"));
    if (locked && seen !== undefined && seen === inodeOf(path)) return new RunnerLock(path, db);
    db.close();
    return undefined;
  }

  /** Looks without writing. */
  static isHeld(database: string): boolean {
    let db: Database.Database;
    try {
      db = new Database(lockPath(database), { readonly: true, timeout: 0 });
    } catch {
      return false;
    }
    try {
      return unlessBusy(() => db.exec("SELECT 1 FROM sqlite_schema")) === undefined;
    } finally {
      db.close();
    }
  }

  private constructor(path: string, db: Database.Database) {
    this.#path = path;
    this.#db = db;
  }

  release(): void {
    try {
      rmSync(this.#path, { force: true });
    } catch {
      // Windows does not unlink an open file. Left behind, it is harmless.
    }
    this.#db.close();
  }
}

function lockPath(database: string): string {
  return `${realpathSync(database)}-flotilla-lock`;
}

/** If root's run is killed, the file that it leaves must not keep the database's owner from locking it. */
function giveToOwner(path: string, database: string): void {
  if (process.geteuid?.() !== 0) return;
  try {
    const { uid, gid } = statSync(database);
    lchownSync(path, uid, gid);
  } catch {
    // Another runner has removed it, or this root may not give files away.
  }
}

function inodeOf(path: string): bigint | undefined {
  return statSync(path, { bigint: true, throwIfNoEntry: false })?.ino;
}
