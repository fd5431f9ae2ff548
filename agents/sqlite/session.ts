import type { CommandOf } from "../../protocol/commands.ts";
import { failureOf, fault, messageOf } from "../../protocol/errors.ts";
import type { Foreign, ForeignTable, Rows } from "../../protocol/model.ts";
import { type Access, leftOpen, type Session, type Sql, StatementError, type Task, type Work } from "../kit/driver.ts";
import type { StoredHistory } from "../kit/ledger.ts";
import type { Program } from "../kit/program.ts";
import { throwIfCancelled, waitForLock } from "../kit/waiting.ts";
import { Loan } from "./code/code-scope.ts";
import { callEnclosed, savepointName } from "./code/savepoint-guard.ts";
import { type Connection, whenFree } from "./connection/connection.ts";
import { describe, translate } from "./connection/errors.ts";
import { readRows } from "./connection/query.ts";
import { RunnerLock } from "./connection/runner-lock.ts";
import { ScriptChecks } from "./guard/script-checks.ts";
import { readForeign } from "./history/foreign-tables.ts";
import { HistoryTable } from "./history/history-table.ts";
import { ConnectionState } from "./script/connection-state.ts";
import { rewriteDoubleQuotes } from "./script/double-quotes.ts";

/** Migrations share a commit, each in a savepoint, until the write lock has been held for this long. */
const GROUP_MS = 250;
const SYNCHRONOUS_FULL = 2;
const LONGEST_BUSY_TIMEOUT_MS = 0x7fffffff;
const STEP = savepointName("step");

/** The lock on a SQLite target is its write lock, so it is taken again, and the history reread, after each commit. */
export class SqliteSession implements Session {
  readonly #db: Connection;
  readonly #ownership: "owned" | "borrowed";
  readonly #setUpFromNothing: boolean;
  readonly #task: Task;
  readonly #table: HistoryTable;
  readonly #checks: ScriptChecks;
  /** What the session changed about the connection, and what the current script did. */
  readonly #own: ConnectionState;
  readonly #script: ConnectionState;
  #runnerLock: RunnerLock | undefined;
  #loan: Loan | undefined;
  /** A script has been entered, and has not been recorded as finished. */
  #unfinished = false;
  #lockTimeoutMs: number | undefined;
  #enforcing = false;
  #rehearsing = false;
  #tracked = false;
  #configured = false;
  #lockedAt = 0;
  /** The open transaction holds finished steps. */
  #grouped = false;
  /** Finished steps were rolled back with the whole transaction, as happens for `OR ROLLBACK` or a full disk. */
  #lost = false;
  /** The open transaction holds work that must not be committed before the run ends. */
  #withheld = false;

  /** With `setUpFromNothing`, any tables in the file are those that the setup module has just made. */
  constructor(db: Connection, task: Task, ownership: "owned" | "borrowed", setUpFromNothing = false) {
    this.#setUpFromNothing = setUpFromNothing;
    this.#db = db;
    this.#ownership = ownership;
    this.#task = task;
    this.#table = new HistoryTable(db, task.settings.table);
    this.#checks = new ScriptChecks(db, task);
    this.#own = new ConnectionState(db);
    this.#script = new ConnectionState(db);
  }

  expect(_programs: readonly Program[], mode: CommandOf<"Apply">["mode"]): void {
    this.#rehearsing = mode === "rehearse";
  }

  async lock(): Promise<StoredHistory | undefined> {
    if (this.#db.inTransaction) return undefined;
    try {
      await whenFree(this.#task, () => {
        this.#configure();
        return this.#db.exec("BEGIN IMMEDIATE");
      });
      this.#lockedAt = performance.now();
      this.#checks.forget();
      const history = this.#table.read();
      this.#tracked = history.kind === "tracked";
      return this.#setUpFromNothing && !this.#tracked ? { ...history, kind: "empty" } : history;
    } catch (error) {
      throw translate(error);
    }
  }

  /** The write lock, which is held by now, keeps every other tool out. */
  async readForeign(tables: readonly ForeignTable[]): Promise<Foreign | undefined> {
    return readForeign(this.#db, tables, this.#task.settings.table);
  }

  async enter(program: Program | undefined): Promise<void> {
    this.#unfinished = true;
    this.#lockTimeoutMs = program?.options.lockTimeoutMs;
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

  async transact({ statements, change, ifEscaped, last, commit }: Work): Promise<boolean> {
    if (this.#lost) throw fault("internal", "The session has lost steps that it took for done.");
    const started = performance.now();
    this.#withheld = commit === "never";
    try {
      this.#db.exec(`SAVEPOINT ${STEP}`);
      if (!this.#tracked) this.#table.create();
      // After this write, SQLite also no longer lets code turn the journal off.
      if (ifEscaped) this.#table.write(ifEscaped, 0);
      await this.#runChecked(statements, last);
      if (ifEscaped) this.#table.write({ remove: ifEscaped.add?.id }, 0);
      this.#table.write(change, performance.now() - started);
      this.#db.exec(`RELEASE ${STEP}`);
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
    const db = this.#db;
    this.#checks.beforeCode();
    const state = new ConnectionState(db);
    // Only outside a transaction can code change these, and what follows relies on them.
    state.keepPragma("foreign_keys");
    state.keepPragma("synchronous");
    // The code holds no lock, and cannot repeat a statement that meets another writer as we would.
    if (this.#ownership === "owned") state.set("busy_timeout", this.#patienceMs);
    try {
      await this.#lent().lend(sql.code);
      if (db.inTransaction) throw leftOpen();
    } finally {
      if (db.inTransaction) db.exec("ROLLBACK");
      state.restore();
    }
  }

  wraps({ code }: Sql): boolean {
    return !code;
  }

  async probe<T>(code: (access: Access) => Promise<T>): Promise<T> {
    this.#db.exec("PRAGMA query_only = ON");
    try {
      return await this.#callEnclosed(code, "discard");
    } catch (error) {
      if (!this.#db.inTransaction || failureOf(error).code === "interrupted") this.#abandon();
      throw error;
    } finally {
      this.#db.exec("PRAGMA query_only = OFF");
    }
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
    // What unfinished code has left running must never write, however long the connection lives.
    const finished = !this.#unfinished && !this.#lost && !this.#db.inTransaction;
    if (this.#ownership === "borrowed" && finished) this.#loan?.end();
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

  get #patienceMs(): number {
    const { lockTimeoutMs, lockWaitMs } = this.#task.settings;
    const set = Number(this.#db.pragma("busy_timeout", { simple: true }));
    return Math.min(Math.max(set, (this.#lockTimeoutMs ?? lockTimeoutMs) || lockWaitMs), LONGEST_BUSY_TIMEOUT_MS);
  }

  async #runChecked(statements: Iterable<Sql>, last: boolean): Promise<void> {
    let ran = false;
    for (const sql of statements) {
      throwIfCancelled(this.#task);
      ran = true;
      this.#checks.before(sql, this.#enforcing, this.#withheld);
      if (sql.code) await this.#callEnclosed(sql.code, "keep");
      else this.#run(sql);
      if (!this.#db.inTransaction) {
        throw new StatementError({ code: "migration_failed", message: "This statement ended the transaction." }, sql);
      }
    }
    // A record of what has happened outside a transaction is written even after a cancel.
    if (ran) throwIfCancelled(this.#task);
    this.#checks.after(last);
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

  #callEnclosed<T>(code: (access: Access) => Promise<T>, changes: "keep" | "discard"): Promise<T> {
    const terms = { task: this.#task, changes, rehearsing: this.#rehearsing };
    const loan = this.#lent();
    return callEnclosed(this.#db, terms, () => loan.lend(code));
  }

  #lent(): Loan {
    this.#loan ??= new Loan(this.#db, this.#task);
    return this.#loan;
  }

  #undoStep(): void {
    this.#checks.forget();
    try {
      this.#db.exec(`ROLLBACK TO ${STEP}; RELEASE ${STEP}`);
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
    this.#unfinished = false;
    this.#script.restore();
    this.#runnerLock?.release();
    this.#runnerLock = undefined;
  }
}

/** The driver gives no position. A syntax error quotes a token, which is as good if it stands only once. */
function offsetOf(message: string, sql: string): number | undefined {
  const token = /^near "(.+)": syntax error$/s.exec(message)?.[1];
  return token && sql.includes(token) && sql.indexOf(token) === sql.lastIndexOf(token) ? sql.indexOf(token) : undefined;
}
