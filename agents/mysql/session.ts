import { cancelled, failureOf, fault } from "../../protocol/errors.ts";
import type { Foreign, ForeignTable, Rows } from "../../protocol/model.ts";
import type { Access, Session, Sql, Task, Work } from "../kit/driver.ts";
import { leftOpen, StatementError, UnsentError } from "../kit/driver.ts";
import type { StoredHistory } from "../kit/ledger.ts";
import type { Program } from "../kit/program.ts";
import { throwIfCancelled } from "../kit/waiting.ts";
import { callGuarded } from "./code/code-gate.ts";
import type { Address } from "./connection/address.ts";
import { Connection } from "./connection/connection.ts";
import { offsetOf } from "./connection/errors.ts";
import { qualifiersIn, quoteText, singleQuery } from "./dialect.ts";
import { admit, type Boundary, checkAfter } from "./guard/boundary.ts";
import { StoredPrograms } from "./guard/stored-programs.ts";
import { type HistoryTable, takeLock } from "./history/history-table.ts";
import { changesTransactions, OwnSettings } from "./script/own-settings.ts";
import { checkBackslashes, keepUtf8, withRowCount, withUniqueChecks } from "./script/statement-text.ts";
import { StorageEngines } from "./script/storage-engines.ts";

/** Spelt out, since a server can be set to chain or disconnect by default. */
const PLAINLY = "AND NO CHAIN NO RELEASE";
const INCOMPLETE_ROLLBACK = "1196";

/** What is known of one connection, and is void when that is replaced. */
interface ConnectionState {
  locked?: true;
  /** A script may have left something in the session. */
  used?: true;
  /** Undefined where a script may have changed it. */
  autocommit?: boolean;
}

/**
 * The connection that does the work holds the lock, so a statement that outlives its client keeps other runners out.
 * Between two calls, nothing but changes of history is left uncommitted.
 */
export class MysqlSession implements Session {
  readonly #address: Address;
  readonly #table: HistoryTable;
  readonly #boundary: Boundary;
  readonly #task: Task;
  readonly #settings = new OwnSettings();
  readonly #engines = new StorageEngines();
  #connection: Connection;
  #state: ConnectionState = {};
  #tracked = false;
  #uncommitted = false;
  /** The rows that the script's last statement changed. */
  #changedRows = 0;
  #sharedScript = false;

  constructor(connection: Connection, address: Address, table: HistoryTable, boundary: Boundary, task: Task) {
    this.#boundary = boundary;
    this.#connection = connection;
    this.#address = address;
    this.#table = table;
    this.#task = task;
  }

  async lock(): Promise<StoredHistory | undefined> {
    if (this.#state.locked) return undefined;
    await this.#setAutocommit(true);
    const history = await this.#asOurs(async () => {
      await takeLock(this.#connection, this.#table.lockName, this.#task);
      this.#state.locked = true;
      return this.#table.read(this.#connection);
    });
    this.#tracked = history.kind === "tracked";
    return history;
  }

  async readForeign(tables: readonly ForeignTable[], locks: readonly string[]): Promise<Foreign | undefined> {
    for (const name of locks) await takeLock(this.#connection, name, this.#task, "the other tool");
    return this.#table.readForeign(this.#connection, tables);
  }

  /** Every way to reset a session drops its lock, so the writer takes that again and rereads the history. */
  async enter(program: Program | undefined): Promise<void> {
    if (this.#state.used) {
      await this.#connection.close();
      this.#state = {};
      this.#engines.forget();
      this.#settings.reset();
      this.#connection = await Connection.open(this.#address, this.#task);
    }
    this.#changedRows = 0;
    this.#sharedScript = program?.options.shared === true;
    // Code may pause between its queries for as long as it likes.
    await this.#connection.limitIdleTime(!program?.options.module);
    this.#boundary.enter(this.#sharedScript);
    if (program) {
      // The collation that the mysql client gets. Under another, a variable cannot be compared with a column.
      await this.#connection.run("SET NAMES utf8mb4");
      await this.#boundary.prepare(this.#connection);
    }
    const { initCommand } = this.#address;
    if (program && initCommand) {
      this.#state.autocommit = undefined;
      await this.#settings.lend(this.#connection, initCommand);
      await this.#connection.run(await this.#boundary.admit(initCommand, this.#connection));
      await keepUtf8(initCommand, this.#connection);
    }
    await this.#connection.limitWaits(program?.options.lockTimeoutMs ?? this.#task.settings.lockTimeoutMs);
  }

  async transact({ statements, change, commit }: Work): Promise<boolean> {
    const started = performance.now();
    const connection = this.#connection;
    let ran = false;
    let mayHaveCommitted = false;
    await this.#track();
    try {
      for (const sql of statements) {
        throwIfCancelled(this.#task);
        await this.#setAutocommit(false);
        ran = true;
        mayHaveCommitted ||= sql.traits.commits === true;
        await this.#send(sql, "cancel");
      }
      // A killed statement can end without an error, and with part of its work done.
      if (ran) throwIfCancelled(this.#task);
      const record = this.#table.write(change, performance.now() - started);
      const apart = await this.#settings.needOwnTransaction(connection);
      if (ran && apart) {
        mayHaveCommitted = true;
        await connection.run(`COMMIT ${PLAINLY}`);
      }
      if (!ran || apart) await this.#setAutocommit(commit !== "never");
      if (record) await this.#asOurs(() => connection.run(record));
      this.#uncommitted = !this.#state.autocommit;
      return commit !== "never" && (await this.commit());
    } catch (error) {
      this.#uncommitted = false;
      const undone = await this.#rollBack();
      const nothingRemains = !ran || (undone && !mayHaveCommitted);
      if (nothingRemains || failureOf(error).code === "connection_lost") throw error;
      const failure = { ...failureOf(error), code: "interrupted", detail: "Some of its work may remain." } as const;
      throw error instanceof StatementError
        ? new StatementError(failure, error.sql, error.offset)
        : fault(failure.code, failure.message, failure);
    }
  }

  async commit(): Promise<boolean> {
    if (this.#uncommitted) await this.#connection.run(`COMMIT ${PLAINLY}`);
    this.#uncommitted = false;
    return true;
  }

  async execute(sql: Sql): Promise<void> {
    await this.#setAutocommit(true);
    const locks = sql.traits.tag === "locks";
    // Under LOCK TABLES, a session can write only to the tables that it named.
    if (locks) await this.#track();
    const text = locks
      ? sql.text.replace(/\block\s+tables?\b/i, (verb) => `${verb} ${this.#table.qualified} WRITE,`)
      : sql.text;
    try {
      await this.#send({ ...sql, text }, "force");
      if (sql.traits.commits && (await this.#connection.inTransaction())) throw leftOpen();
    } catch (error) {
      await this.#rollBack();
      throw error;
    }
  }

  wraps({ traits }: Sql): boolean {
    return traits.tag === "rows";
  }

  /** One MyISAM table in a database that a statement may reach is enough. So are rows that the binary log is not to have. */
  async mayLeak(statements: Iterable<Sql>): Promise<boolean> {
    const connection = this.#connection;
    const databases = new Set<string | undefined>();
    for (const { text, traits } of statements) {
      const changesScope = traits.setting && (/use/i.test(text.slice(0, 20)) || changesTransactions(text));
      if (traits.commits || changesScope) return true;
      const behind = await this.#boundary.databasesBehind(text, connection);
      for (const name of [undefined, ...qualifiersIn(text), ...behind]) databases.add(name);
    }
    if (databases.size > 0 && (await this.#settings.needOwnTransaction(connection))) return true;
    return !(await this.#engines.allRollBack(databases, (query) => this.#asOurs(() => connection.value(query))));
  }

  setByPrograms(): Promise<string[]> {
    return new StoredPrograms().variablesSetIn(this.#table.database, this.#connection);
  }

  /** No statement of this dialect can be looked up afterwards. */
  async isDone(): Promise<boolean> {
    return false;
  }

  async query(sql: string): Promise<Rows> {
    const connection = this.#connection;
    const admitted = await this.#boundary.admit(singleQuery(sql), connection);
    return connection.interruptible(this.#task, "cancel", () => connection.query(admitted));
  }

  /** The whole session is read-only meanwhile, since a procedure can end a transaction. */
  async probe<T>(code: (access: Access) => Promise<T>): Promise<T> {
    const connection = this.#connection;
    await this.#lend(undefined);
    await connection.run("SET SESSION TRANSACTION READ ONLY");
    const result = await connection.readOnly(() => this.#call(code, "cancel", true));
    await connection.run("SET SESSION TRANSACTION READ WRITE");
    return result;
  }

  async close(): Promise<void> {
    // The server would do this too, but perhaps only after the next command has come.
    if (this.#state.locked)
      await this.#connection.run(`DO RELEASE_LOCK(${quoteText(this.#table.lockName)})`).catch(() => {});
    await this.#connection.close();
    await this.#boundary.close();
  }

  async #send(sql: Sql, interruption: "cancel" | "force"): Promise<void> {
    const connection = this.#connection;
    const { tag, remembers = [] } = sql.traits;
    if (tag !== "rows") this.#engines.forget();
    if (tag !== "rows" && tag !== "defines") await this.#lend(sql.code ? undefined : sql.text);
    if (remembers.some((name) => name.startsWith("@"))) this.#state.used = true;
    if (sql.code) return void (await this.#call(sql.code, interruption, false));
    let sent = false;
    try {
      await checkBackslashes(sql.text, connection);
      const { warnings, changed } = await connection.interruptible(this.#task, interruption, async () => {
        const text = await admit(this.#boundary, withRowCount(sql.text, this.#changedRows), connection);
        sent = true;
        return connection.run(withUniqueChecks(text), "migration_failed");
      });
      if (sql.traits.commits && connection.wasKilled) throw cancelled();
      this.#changedRows = changed;
      if (warnings > 0) await this.#forwardWarnings();
      if (sql.traits.commits) await checkAfter(this.#boundary, sql.text, connection);
      if (sql.traits.setting) await keepUtf8(sql.text, connection);
    } catch (error) {
      const failure = failureOf(error);
      throw sent ? new StatementError(failure, sql, offsetOf(failure, sql.text)) : new UnsentError(failure, sql);
    }
  }

  #call<T>(code: (access: Access) => Promise<T>, interruption: "cancel" | "force", probing: boolean): Promise<T> {
    const relock = (): Promise<void> => takeLock(this.#connection, this.#table.lockName, this.#task);
    const rules = { connection: this.#connection, boundary: this.#boundary, task: this.#task, probing, relock };
    return this.#connection.interruptible(this.#task, interruption, () =>
      callGuarded({ ...rules, shared: this.#sharedScript }, code),
    );
  }

  /** Call before a statement that may change the session, or with no statement before code. */
  async #lend(sql: string | undefined): Promise<void> {
    this.#state = { ...this.#state, used: true, autocommit: undefined };
    await this.#settings.lend(this.#connection, sql);
  }

  #asOurs<T>(work: () => Promise<T>): Promise<T> {
    return this.#settings.around(this.#connection, work);
  }

  /** The statement has succeeded, and must be recorded whatever happens here. */
  async #forwardWarnings(): Promise<void> {
    for (const [level, , message] of await this.#connection.rows("SHOW WARNINGS LIMIT 10").catch(() => [])) {
      this.#task.report({ kind: "notice", level: level === "Note" ? "info" : "warning", message: message ?? "" });
    }
  }

  /** Says whether the server has undone everything. */
  async #rollBack(): Promise<boolean> {
    const complete = async (): Promise<boolean> =>
      !(await this.#connection.rows("SHOW WARNINGS LIMIT 1024")).some(([, code]) => code === INCOMPLETE_ROLLBACK);
    try {
      // A statement's own rollback may warn, as may the transaction's.
      const statement = await complete();
      await this.#connection.run(`ROLLBACK ${PLAINLY}`);
      return statement && (await complete());
    } catch {
      return false;
    }
  }

  /** Creating the table commits, so it comes before any transaction. */
  async #track(): Promise<void> {
    if (!this.#tracked) await this.#asOurs(() => this.#connection.run(this.#table.create));
    this.#tracked = true;
  }

  /** Transactions start this way because START TRANSACTION would release a script's table locks. */
  async #setAutocommit(on: boolean): Promise<void> {
    if (this.#state.autocommit !== on) await this.#connection.run(`SET SESSION autocommit = ${Number(on)}`);
    this.#state.autocommit = on;
  }
}
