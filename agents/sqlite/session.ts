import { fault, messageOf } from "../../protocol/errors.ts";
import type { Foreign, ForeignTable, Rows } from "../../protocol/model.ts";
import {
  type Access,
  escapedTransaction,
  leftOpen,
  type Session,
  type Sql,
  StatementError,
  type Task,
  type Work,
} from "../kit/driver.ts";
import type { StoredHistory } from "../kit/ledger.ts";
import type { Program } from "../kit/program.ts";
import { throwIfCancelled, waitForLock } from "../kit/waiting.ts";
import { type Connection, whenFree } from "./connection.ts";
import { ConnectionState } from "./connection-state.ts";
import { rewriteDoubleQuotes } from "./double-quotes.ts";
import { describe, translate } from "./errors.ts";
import { type Breaches, cascadesOf, checkBreaches, checkCascades, findBreaches } from "./foreign-keys.ts";
import { readForeign } from "./foreign-tables.ts";
import { HistoryTable } from "./history-table.ts";
import { accessTo, readRows } from "./query.ts";
import { RebuildWatch } from "./rebuild-watch.ts";
import { RunnerLock } from "./runner-lock.ts";

/** Migrations share a commit, each in a savepoint, until the write lock has been held for this long. */
const GROUP_MS = 250;
const SYNCHRONOUS_FULL = 2;

/** The lock on a SQLite target is its write lock, so it is taken again, and the history reread, after each commit. */
export class SqliteSession implements Session {
  readonly #db: Connection;
  readonly #ownership: "owned" | "borrowed";
  readonly #task: Task;
  readonly #table: HistoryTable;
  /** What the session changed about the connection, and what the current script did. */
  readonly #own: ConnectionState;
  readonly #script: ConnectionState;
  #runnerLock: RunnerLock | undefined;
  #rebuild: RebuildWatch | undefined;
  /** Foreign key faults as of the last check, while the write lock has been held ever since. */
  #breaches: Breaches | undefined;
  /** Faults from before a script whose checks cannot end until its last transaction. */
  #scriptBreaches: Breaches | undefined;
  #enforcing = false;
  #tracked = false;
  #configured = false;
  #lockedAt = 0;
  /** The open transaction holds finished steps. */
  #grouped = false;
  /** Finished steps were rolled back with the whole transaction, as happens for `OR ROLLBACK` or a full disk. */
  #lost = false;
  /** The open transaction holds work that must not be committed before the run ends. */
  #withheld = false;

  constructor(db: Connection, task: Task, ownership: "owned" | "borrowed") {
    this.#db = db;
    this.#ownership = ownership;
    this.#task = task;
    this.#table = new HistoryTable(db, task.settings.table);
    this.#own = new ConnectionState(db);
    this.#script = new ConnectionState(db);
  }

  async lock(): Promise<StoredHistory | undefined> {
    if (this.#db.inTransaction) return undefined;
    try {
      await whenFree(this.#task, () => {
        this.#configure();
        return this.#db.exec("BEGIN IMMEDIATE");
      });
      this.#lockedAt = performance.now();
      this.#breaches = undefined;
      const history = this.#table.read();
      this.#tracked = history.kind === "tracked";
      return history;
    } catch (error) {
      throw translate(error);
    }
  }

  /** The write lock, which is held by now, keeps every other tool out. */
  async readForeign(tables: readonly ForeignTable[]): Promise<Foreign | undefined> {
    return readForeign(this.#db, tables, this.#task.settings.table);
  }

  async enter(program: Program | undefined): Promise<void> {
    const enforce = program ? program.options.foreignKeys === true : this.#enforcing;
    if (enforce !== this.#enforcing) {
      if (this.#withheld) throw fault("unsupported", "Foreign keys cannot be switched inside a transaction.");
      await this.commit();
      this.#db.exec(`PRAGMA foreign_keys = ${enforce ? "ON" : "OFF"}`);
      this.#enforcing = enforce;
    }
    if (program && !program.atomic && !this.#db.memory) {
      this.#runnerLock = await waitForLock(
        this.#task,
        () => RunnerLock.tryTake(this.#db.name),
        () => "another runner",
      );
    }
  }

  async transact({ statements, change, last, commit }: Work): Promise<boolean> {
    const started = performance.now();
    this.#withheld = commit === "never";
    try {
      this.#db.exec("SAVEPOINT flotilla_step");
      if (!this.#tracked) this.#table.create();
      await this.#runChecked(statements, last);
      this.#table.write(change, performance.now() - started);
      this.#db.exec("RELEASE flotilla_step");
    } catch (error) {
      this.#undoStep();
      throw translate(error);
    }
    this.#tracked = true;
    // With foreign keys on, a deferred violation shows only at the commit, which must then be this script's alone.
    const alone = this.#enforcing || this.#script.changed;
    const due = commit === "now" || (commit === "soon" && (alone || performance.now() - this.#lockedAt > GROUP_MS));
    if (due) await this.commit();
    else this.#grouped = true;
    if (last) this.#leave();
    return due;
  }

  async commit(): Promise<boolean> {
    if (this.#lost) return false;
    if (!this.#db.inTransaction) return true;
    try {
      // While it waits for readers, a commit keeps new ones out. So it waits no longer than a statement may.
      const settings = { ...this.#task.settings, lockWaitMs: this.#task.settings.lockTimeoutMs || Infinity };
      await whenFree({ ...this.#task, settings }, () => this.#db.exec("COMMIT"));
      this.#grouped = false;
      return true;
    } catch (error) {
      this.#abandon();
      const failure = translate(error, "migration_failed");
      if (failure.code !== "locked") throw failure;
      throw fault("lock_timeout", "Another connection kept reading, so nothing could be committed.");
    }
  }

  async execute(sql: Sql): Promise<void> {
    if (!sql.code) return this.#run(sql);
    this.#scriptBreaches ??= findBreaches(this.#db);
    try {
      await sql.code(accessTo(this.#db));
      if (this.#db.inTransaction) throw leftOpen();
    } finally {
      if (this.#db.inTransaction) this.#db.exec("ROLLBACK");
    }
  }

  wraps({ code }: Sql): boolean {
    return !code;
  }

  async probe<T>(code: (access: Access) => Promise<T>): Promise<T> {
    this.#db.exec("PRAGMA query_only = ON");
    return code(accessTo(this.#db)).finally(() => this.#db.exec("PRAGMA query_only = OFF"));
  }

  async isDone(): Promise<boolean> {
    return false;
  }

  async query(sql: string): Promise<Rows> {
    try {
      return readRows(this.#db, sql);
    } catch (error) {
      throw translate(error);
    }
  }

  async close(): Promise<void> {
    try {
      if (this.#db.inTransaction) this.#db.exec("ROLLBACK");
      if (this.#ownership === "borrowed") {
        this.#script.restore();
        this.#own.restore();
      }
    } catch {
      // The error that brought us here is the one to report.
    }
    if (this.#ownership === "owned") this.#db.close();
    this.#runnerLock?.release();
  }

  #configure(): void {
    if (this.#configured) return;
    this.#own.set("foreign_keys", "OFF");
    // The driver's build syncs less often in WAL mode. A step that was reported must survive a power cut.
    if (Number(this.#db.pragma("synchronous", { simple: true })) < SYNCHRONOUS_FULL)
      this.#own.set("synchronous", "FULL");
    this.#configured = true;
  }

  async #runChecked(statements: Iterable<Sql>, last: boolean): Promise<void> {
    let ran = false;
    let risky = false;
    const cascades: string[] = [];
    // SQLite's own check of deferred keys waits for a commit, which a rehearsal never reaches.
    const checking = !this.#enforcing || this.#withheld;
    for (const sql of statements) {
      throwIfCancelled(this.#task);
      ran = true;
      const { tag } = sql.traits;
      if (tag !== "inert" && checking) {
        risky = true;
        this.#breaches ??= findBreaches(this.#db);
        this.#scriptBreaches ??= this.#breaches;
      } else if (this.#breaches?.size) {
        // A new table or index can mend a fault, which must not excuse a later one.
        this.#breaches = undefined;
      }
      if (tag === "reshapes" && this.#enforcing) cascades.push(...cascadesOf(this.#db, sql.text));
      if (tag === "reshapes") this.#rebuild ??= new RebuildWatch(this.#db);
      if (tag === "detaches") this.#rebuild?.noteDrop(sql.text);
      if (sql.code) await this.#callEnclosed(sql.code);
      else this.#run(sql);
      if (!this.#db.inTransaction) {
        throw new StatementError({ code: "migration_failed", message: "This statement ended the transaction." }, sql);
      }
    }
    checkCascades(this.#db, cascades);
    // A record of what has happened outside a transaction is written even after a cancel.
    if (ran) throwIfCancelled(this.#task);
    if (this.#scriptBreaches && (risky || last)) {
      this.#breaches = findBreaches(this.#db);
      checkBreaches(this.#db, this.#scriptBreaches, this.#breaches, last);
    }
    if (!last) return;
    for (const message of this.#rebuild?.warnings() ?? [])
      this.#task.report({ kind: "notice", level: "warning", message });
  }

  #run(sql: Sql): void {
    try {
      this.#script.watch(sql);
      const lenient = this.#task.settings.options.doubleQuotedStrings === true && sql.text.includes('"');
      this.#db.exec(lenient && !sql.traits.setting ? rewriteDoubleQuotes(this.#db, sql.text) : sql.text);
    } catch (error) {
      throw new StatementError(describe(error, "migration_failed"), sql, offsetOf(messageOf(error), sql.text));
    }
  }

  /** The savepoint is gone only if the transaction is, even when the code has begun another. */
  async #callEnclosed(code: (access: Access) => Promise<unknown>): Promise<void> {
    this.#db.exec("SAVEPOINT flotilla_code");
    await code(accessTo(this.#db)).finally(() => {
      try {
        this.#db.exec("RELEASE flotilla_code");
      } catch {
        throw escapedTransaction();
      }
    });
  }

  #undoStep(): void {
    this.#breaches = undefined;
    try {
      this.#db.exec("ROLLBACK TO flotilla_step; RELEASE flotilla_step");
    } catch {
      this.#abandon();
    }
  }

  /** Gives up the open transaction. Until it is known to be gone, nothing may be committed. */
  #abandon(): void {
    try {
      if (this.#db.inTransaction) this.#db.exec("ROLLBACK");
      this.#lost = this.#grouped;
    } catch {
      this.#lost = true;
    }
  }

  #leave(): void {
    this.#script.restore();
    this.#runnerLock?.release();
    this.#runnerLock = this.#rebuild = this.#scriptBreaches = undefined;
  }
}

/** The driver gives no position. A syntax error quotes a token, which is as good if it stands only once. */
function offsetOf(message: string, sql: string): number | undefined {
  const token = /^near "(.+)": syntax error$/s.exec(message)?.[1];
  return token && sql.includes(token) && sql.indexOf(token) === sql.lastIndexOf(token) ? sql.indexOf(token) : undefined;
}
