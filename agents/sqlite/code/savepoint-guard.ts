import { randomBytes } from "node:crypto";
import type Database from "better-sqlite3";
import { cancelled, type FlotillaError, fault, messageOf } from "../../../protocol/errors.ts";
import { controlRefused } from "../../kit/code-call.ts";
import { escapedTransaction, type Task, warn } from "../../kit/driver.ts";
import { override } from "../../kit/override.ts";
import type { Connection } from "../connection/connection.ts";
import { intercept } from "../connection/intercept.ts";
import { instructionsOf } from "../connection/opcodes.ts";

const SECRET = randomBytes(8).toString("hex");

/** A name for a savepoint of ours that no migration can release, roll back to or hide with one of its own. */
export function savepointName(purpose: string): string {
  return `flotilla_${purpose}_${SECRET}`;
}

const SAVEPOINT = savepointName("code");
/** Statements that are known not to end a transaction. A transaction function runs the same few for every call. */
const harmless = new WeakSet<Database.Statement>();

interface GuardOptions {
  readonly task: Task;
  readonly changes: "keep" | "discard";
  readonly rehearsing: boolean;
}

/**
 * Calls code inside the open transaction, and lets no statement end that, or run once SQLite has rolled it back. Either
 * fails the call, even if the code catches the error. Throws `interrupted` if work may have been committed all the same.
 */
export async function callInTransaction<T>(db: Connection, options: GuardOptions, code: () => Promise<T>): Promise<T> {
  const { task, changes } = options;
  db.exec(`SAVEPOINT ${SAVEPOINT}`);
  const guard = new Guard(db, task);
  const stop = intercept(db, (statement, run) => guard.admit(statement, run));
  const restoreBackup = watchBackups(db, options);
  const [outcome] = await Promise.allSettled([code()]);
  restoreBackup();
  stop();
  if (!guard.sawCleanRollback()) {
    try {
      // The savepoint is gone only if the transaction is, even when another has begun.
      db.exec(`${changes === "discard" ? `ROLLBACK TO ${SAVEPOINT};` : ""} RELEASE ${SAVEPOINT}`);
    } catch {
      throw escapedTransaction();
    }
  }
  if (outcome.status === "rejected") throw outcome.reason;
  if (guard.refusal) throw guard.refusal;
  return outcome.value;
}

/** A backup is a file that no rollback removes. Of a database that is being written, the driver makes none, in silence. */
function watchBackups(db: Connection, { task, rehearsing }: GuardOptions): () => void {
  return override(db, "backup", (backup) => async (...args) => {
    if (rehearsing) throw fault("unsupported", "It makes a backup, which a rollback does not undo.");
    const progress = (await backup.apply(db, args)) as Database.BackupMetadata;
    if (progress.totalPages === 0) {
      warn(task, "No backup was made, since SQLite makes none inside a transaction. Use --backup.");
    }
    return progress;
  });
}

class Guard {
  /** Why no further statement may run. */
  refusal: FlotillaError | undefined;
  readonly #db: Connection;
  readonly #task: Task;
  readonly #totalChanges: Database.Statement<[], bigint>;
  /** The connection's count of changed rows when a failed statement took the transaction with it. */
  #changesAtRollback: bigint | undefined;

  constructor(db: Connection, task: Task) {
    this.#db = db;
    this.#task = task;
    this.#totalChanges = db.prepare<[], bigint>("SELECT total_changes()").pluck().safeIntegers();
  }

  admit(statement: Database.Statement, run: () => unknown): unknown {
    if (statement === this.#totalChanges) return run();
    if (!this.#db.inTransaction) this.refusal ??= escapedTransaction();
    if (!this.refusal && endsTransaction(statement)) this.refusal = controlRefused();
    if (this.refusal) throw this.refusal;
    if (this.#task.cancelled()) throw cancelled();
    try {
      return run();
    } catch (error) {
      if (!this.#db.inTransaction) this.#noteRollback(error);
      throw error;
    }
  }

  /** SQLite has rolled the transaction back, and no row has changed since. */
  sawCleanRollback(): boolean {
    return (
      this.#changesAtRollback !== undefined && this.#db.open && this.#totalChanges.get() === this.#changesAtRollback
    );
  }

  #noteRollback(cause: unknown): void {
    this.#changesAtRollback = this.#totalChanges.get();
    const message = `An error rolled back the whole transaction, so the migration cannot go on: ${messageOf(cause)}`;
    this.refusal = fault("migration_failed", message, {
      hint: "ON CONFLICT ROLLBACK and RAISE(ROLLBACK) do that. Avoid the error, with INSERT OR IGNORE or a check beforehand.",
    });
  }
}

/**
 * SQLite says so: the statement's program switches autocommit on. RELEASE cannot, in a transaction that BEGIN began, and
 * a second BEGIN fails by itself.
 */
function endsTransaction(statement: Database.Statement): boolean {
  if (statement.reader || !statement.readonly || harmless.has(statement)) return false;
  // Transaction control has no parameters.
  if (instructionsOf(statement)?.some(({ opcode, p1 }) => opcode === "AutoCommit" && p1 === 1)) return true;
  harmless.add(statement);
  return false;
}
