import type { CommandOf } from "../../protocol/commands.ts";
import { failureOf, fault, messageOf } from "../../protocol/errors.ts";
import type { Foreign, ForeignTable, Rows } from "../../protocol/model.ts";
import { type Access, leftOpen, type Session, type Sql, StatementError, type Task, type Work } from "../kit/driver.ts";
import type { StoredHistory } from "../kit/ledger.ts";
import type { Program } from "../kit/program.ts";
import { throwIfCancelled, waitForLock } from "../kit/waiting.ts";
import { CodeScope } from "./code/code-scope.ts";
import { callInTransaction, savepointName } from "./code/savepoint-guard.ts";
import type { Connection } from "./connection/connection.ts";
import { describe, translate } from "./connection/errors.ts";
import { readRows } from "./connection/query.ts";
import { RunnerLock } from "./connection/runner-lock.ts";
import { ScriptChecks } from "./guard/script-checks.ts";
import { HistoryTable } from "./history/history-table.ts";
import { readForeign } from "./history/user-tables.ts";
import { ConnectionState } from "./script/connection-state.ts";
import { rewriteDoubleQuotes } from "./script/double-quotes.ts";
import { WriteTransaction } from "./write-transaction.ts";

const SYNCHRONOUS_FULL = 2;
const LONGEST_BUSY_TIMEOUT_MS = 0x7fffffff;
const STEP = savepointName("step");

/** A script that has been entered, and has not been recorded as finished. */
interface CurrentScript {
  readonly lockTimeoutMs: number | undefined;
  /** Keeps other runners out between the transactions of a script that has several. */
  runnerLock?: RunnerLock;
}

/** The lock on a SQLite target is its write lock, so it is taken again, and the history reread, after each commit. */
export class SqliteSession implements Session {
  readonly #db: Connection;
  readonly #ownership: "owned" | "borrowed";
  readonly #setUpFromNothing: boolean;
  readonly #task: Task;
  readonly #table: HistoryTable;
  readonly #checks: ScriptChecks;
  /** What the session changed about the connection, and what the current script did. */
  readonly #ownChanges: ConnectionState;
  readonly #scriptChanges: ConnectionState;
  readonly #transaction: WriteTransaction;
  #script: CurrentScript | undefined;
  #scope: CodeScope | undefined;
  /** How the session has set the connection up. */
  readonly #pragmas = { configured: false, foreignKeys: false };
  #rehearsing = false;
  /** The history table exists. */
  #tracked = false;

  /** With `setUpFromNothing`, any tables in the file are those that the setup module has just made. */
  constructor(db: Connection, task: Task, ownership: "owned" | "borrowed", setUpFromNothing = false) {
    this.#setUpFromNothing = setUpFromNothing;
    this.#db = db;
    this.#ownership = ownership;
    this.#task = task;
    this.#table = new HistoryTable(db, task.settings.table);
    this.#transaction = new WriteTransaction(db, task);
    this.#checks = new ScriptChecks(db, task);
    this.#ownChanges = new ConnectionState(db);
    this.#scriptChanges = new ConnectionState(db);
  }

  expect(_programs: readonly Program[], mode: CommandOf<"Apply">["mode"]): void {
    this.#rehearsing = mode === "rehearse";
  }

  async lock(): Promise<StoredHistory | undefined> {
    if (this.#db.inTransaction) return undefined;
    try {
      await this.#transaction.begin(() => this.#configure());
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
    this.#script = { lockTimeoutMs: program?.options.lockTimeoutMs };
    if (program) await this.#setForeignKeys(program.options.foreignKeys === true);
    if (program && !program.atomic && !this.#db.memory) {
      this.#script.runnerLock = await waitForLock(
        this.#task,
        () => RunnerLock.tryTake(this.#db.name),
        () => "another runner",
      );
    }
  }

  async transact({ statements, change, ifEscaped, last, commit }: Work): Promise<boolean> {
    if (this.#transaction.state === "lost")
      throw fault("internal", "The session has lost steps that it took for done.");
    const started = performance.now();
    try {
      this.#db.exec(`SAVEPOINT ${STEP}`);
      if (!this.#tracked) this.#table.create();
      // After this write, SQLite also no longer lets code turn the journal off.
      if (ifEscaped) this.#table.write(ifEscaped, 0);
      await this.#runChecked(statements, last, commit === "never");
      if (ifEscaped) this.#table.write({ remove: ifEscaped.add?.id }, 0);
      this.#table.write(change, performance.now() - started);
      this.#db.exec(`RELEASE ${STEP}`);
    } catch (error) {
      this.#undoStep();
      throw translate(error);
    }
    this.#tracked = true;
    // With foreign keys on, a deferred violation shows only at the commit, which must then be this script's alone.
    const alone = this.#pragmas.foreignKeys || this.#scriptChanges.changed;
    const committed = await this.#transaction.finishStep(commit === "soon" && alone ? "now" : commit);
    if (last) this.#leave();
    return committed;
  }

  commit(): Promise<boolean> {
    return this.#transaction.commit();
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
    if (this.#ownership === "owned") state.set("busy_timeout", this.#busyTimeoutMs);
    try {
      await this.#openScope().lend(sql.code);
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
      return await this.#callInTransaction(code, "discard");
    } catch (error) {
      if (!this.#db.inTransaction || failureOf(error).code === "interrupted") this.#transaction.abandon();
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
    const finished = !this.#script && this.#transaction.state !== "lost" && !this.#db.inTransaction;
    if (this.#ownership === "borrowed" && finished) this.#scope?.end();
    try {
      if (this.#db.inTransaction) this.#db.exec("ROLLBACK");
      if (this.#ownership === "borrowed") {
        this.#scriptChanges.restore();
        this.#ownChanges.restore();
      }
    } catch {
      // The error that brought us here is the one to report.
    }
    if (this.#ownership === "owned") this.#db.close();
    this.#script?.runnerLock?.release();
  }

  #configure(): void {
    if (this.#pragmas.configured) return;
    this.#ownChanges.set("foreign_keys", "OFF");
    // The driver's build syncs less often in WAL mode. A step that was reported must survive a power cut.
    if (Number(this.#db.pragma("synchronous", { simple: true })) < SYNCHRONOUS_FULL)
      this.#ownChanges.set("synchronous", "FULL");
    this.#pragmas.configured = true;
  }

  async #setForeignKeys(enforce: boolean): Promise<void> {
    if (enforce === this.#pragmas.foreignKeys) return;
    if (this.#transaction.state === "withheld") {
      throw fault("unsupported", "Foreign keys cannot be switched inside a transaction.");
    }
    await this.commit();
    this.#db.exec(`PRAGMA foreign_keys = ${enforce ? "ON" : "OFF"}`);
    this.#pragmas.foreignKeys = enforce;
  }

  get #busyTimeoutMs(): number {
    const { lockTimeoutMs, lockWaitMs } = this.#task.settings;
    const set = Number(this.#db.pragma("busy_timeout", { simple: true }));
    const wanted = (this.#script?.lockTimeoutMs ?? lockTimeoutMs) || lockWaitMs;
    return Math.min(Math.max(set, wanted), LONGEST_BUSY_TIMEOUT_MS);
  }

  async #runChecked(statements: Iterable<Sql>, last: boolean, withheld: boolean): Promise<void> {
    let ran = false;
    for (const sql of statements) {
      throwIfCancelled(this.#task);
      ran = true;
      this.#checks.before(sql, this.#pragmas.foreignKeys, withheld);
      if (sql.code) await this.#callInTransaction(sql.code, "keep");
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
      this.#scriptChanges.watch(sql);
      const lenient = this.#task.settings.options.doubleQuotedStrings === true && sql.text.includes('"');
      this.#db.exec(lenient && !sql.traits.setting ? rewriteDoubleQuotes(this.#db, sql.text) : sql.text);
    } catch (error) {
      throw new StatementError(describe(error, "migration_failed"), sql, offsetOf(messageOf(error), sql.text));
    }
  }

  #callInTransaction<T>(code: (access: Access) => Promise<T>, changes: "keep" | "discard"): Promise<T> {
    const options = { task: this.#task, changes, rehearsing: this.#rehearsing };
    const scope = this.#openScope();
    return callInTransaction(this.#db, options, () => scope.lend(code));
  }

  #openScope(): CodeScope {
    this.#scope ??= new CodeScope(this.#db, this.#task);
    return this.#scope;
  }

  #undoStep(): void {
    this.#checks.forget();
    try {
      this.#db.exec(`ROLLBACK TO ${STEP}; RELEASE ${STEP}`);
    } catch {
      this.#transaction.abandon();
    }
  }

  #leave(): void {
    const runnerLock = this.#script?.runnerLock;
    this.#script = undefined;
    try {
      this.#scriptChanges.restore();
    } finally {
      runnerLock?.release();
    }
  }
}

/** The driver gives no position. A syntax error quotes a token, which is as good if it stands only once. */
function offsetOf(message: string, sql: string): number | undefined {
  const token = /^near "(.+)": syntax error$/s.exec(message)?.[1];
  return token && sql.includes(token) && sql.indexOf(token) === sql.lastIndexOf(token) ? sql.indexOf(token) : undefined;
}
