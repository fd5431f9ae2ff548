import { failureOf, fault } from "../../protocol/errors.ts";
import type { Foreign, ForeignTable, Rows } from "../../protocol/model.ts";
import { type Access, leftOpen, type Session, type Sql, StatementError, type Task, type Work } from "../kit/driver.ts";
import type { StoredHistory } from "../kit/ledger.ts";
import type { Program } from "../kit/program.ts";
import { throwIfCancelled } from "../kit/waiting.ts";
import type { Address } from "./address.ts";
import { Connection } from "./connection.ts";
import { qualifiersIn, quoteText } from "./dialect.ts";
import { offsetOf } from "./errors.ts";
import { type HistoryTable, takeLock } from "./history-table.ts";

/** Spelt out, since a server can be set to chain or disconnect by default. */
const PLAINLY = "AND NO CHAIN NO RELEASE";
const INCOMPLETE_ROLLBACK = "1196";

/**
 * The connection that does the work holds the lock, so a statement that outlives its client keeps other runners out.
 * Between two calls, nothing but changes of history is left uncommitted.
 */
export class MysqlSession implements Session {
  readonly #address: Address;
  readonly #table: HistoryTable;
  readonly #task: Task;
  /** Whether each database has only tables that roll back, until a statement may have changed that. */
  readonly #transactional = new Map<string, boolean>();
  #connection: Connection;
  #locked = false;
  #tracked = false;
  #open = false;
  /** A script may have left something in the session. */
  #used = false;
  #autocommit: boolean | undefined;

  constructor(connection: Connection, address: Address, table: HistoryTable, task: Task) {
    this.#connection = connection;
    this.#address = address;
    this.#table = table;
    this.#task = task;
  }

  async lock(): Promise<StoredHistory | undefined> {
    if (this.#locked) return undefined;
    await this.#setAutocommit(true);
    await takeLock(this.#connection, this.#table.lockName, this.#task);
    this.#locked = true;
    const history = await this.#table.read(this.#connection);
    this.#tracked = history.kind === "tracked";
    return history;
  }

  async readForeign(tables: readonly ForeignTable[], locks: readonly string[]): Promise<Foreign | undefined> {
    for (const name of locks) await takeLock(this.#connection, name, this.#task, "the other tool");
    return this.#table.readForeign(this.#connection, tables);
  }

  /** Every way to reset a session drops its lock, so the journal takes that again and rereads the history. */
  async enter(program: Program | undefined): Promise<void> {
    if (this.#used) {
      await this.#connection.close();
      this.#locked = this.#used = false;
      this.#autocommit = undefined;
      this.#transactional.clear();
      this.#connection = await Connection.open(this.#address);
    }
    if (program && this.#address.initCommand) {
      this.#autocommit = undefined;
      await this.#connection.run(this.#address.initCommand);
      await this.#keepUtf8(this.#address.initCommand);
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
      else await this.#setAutocommit(commit !== "never");
      const record = this.#table.write(change, performance.now() - started);
      if (record) await connection.run(record);
      this.#open = !this.#autocommit;
      return commit !== "never" && (await this.commit());
    } catch (error) {
      this.#open = false;
      const undone = await this.#rollBack();
      if (!ran || (undone && !mayHaveCommitted) || failureOf(error).code === "connection_lost") throw error;
      const failure = { ...failureOf(error), code: "interrupted", detail: "Some of its work may remain." } as const;
      throw error instanceof StatementError
        ? new StatementError(failure, error.sql, error.offset)
        : fault(failure.code, failure.message, failure);
    }
  }

  async commit(): Promise<boolean> {
    if (this.#open) await this.#connection.run(`COMMIT ${PLAINLY}`);
    this.#open = false;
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

  /** MyISAM and its like keep every row at once. One such table in a database that a statement may name is enough. */
  async mayLeak(statements: Iterable<Sql>): Promise<boolean> {
    const databases = new Set<string>();
    for (const { text, traits } of statements) {
      if (traits.commits || /^use\b/i.test(text)) return true;
      databases.add("DATABASE()");
      for (const name of qualifiersIn(text)) databases.add(quoteText(name));
    }
    for (const database of databases) {
      const query = `SELECT 1 FROM information_schema.tables WHERE table_schema = ${database} AND engine <> 'InnoDB' LIMIT 1`;
      const safe = this.#transactional.get(database) ?? (await this.#connection.value(query)) === undefined;
      this.#transactional.set(database, safe);
      if (!safe) return true;
    }
    return false;
  }

  /** No statement of this dialect can be looked up afterwards. */
  async isDone(): Promise<boolean> {
    return false;
  }

  query(sql: string): Promise<Rows> {
    return this.#connection.interruptible(this.#task, "cancel", () => this.#connection.query(sql));
  }

  probe<T>(code: (access: Access) => Promise<T>): Promise<T> {
    const connection = this.#connection;
    return connection.interruptible(this.#task, "cancel", () => connection.readOnly(() => code(connection.access)));
  }

  async close(): Promise<void> {
    // The server would do this too, but perhaps only after the next command has come.
    if (this.#locked) await this.#connection.run(`DO RELEASE_LOCK(${quoteText(this.#table.lockName)})`).catch(() => {});
    await this.#connection.close();
  }

  async #send(sql: Sql, interruption: "cancel" | "force"): Promise<void> {
    const connection = this.#connection;
    const { tag, remembers = [] } = sql.traits;
    if (tag !== "rows") this.#transactional.clear();
    if (tag !== "rows" && tag !== "defines") [this.#used, this.#autocommit] = [true, undefined];
    if (remembers.some((name) => name.startsWith("@"))) this.#used = true;
    const { code } = sql;
    if (code) return void (await connection.interruptible(this.#task, interruption, () => code(connection.access)));
    try {
      await this.#checkBackslashes(sql);
      const { warnings } = await connection.interruptible(this.#task, interruption, () =>
        connection.run(sql.text, "migration_failed"),
      );
      if (warnings > 0) await this.#reportWarnings();
      if (sql.traits.setting) await this.#keepUtf8(sql.text);
    } catch (error) {
      const failure = failureOf(error);
      throw new StatementError(failure, sql, offsetOf(failure, sql.text));
    }
  }

  /** The driver follows the session's character set, and turns what that cannot hold into other characters, quotes too. */
  async #keepUtf8(setting: string): Promise<void> {
    if (!/names|char/i.test(setting)) return;
    if ((await this.#connection.value("SELECT @@character_set_client")) === "utf8mb4") return;
    await this.#connection.run("SET NAMES utf8mb4");
  }

  /** The script was split, and its placeholders were filled, as if a backslash escapes. */
  async #checkBackslashes({ text }: Sql): Promise<void> {
    if (!text.includes("\\") || !(await this.#connection.value("SELECT @@sql_mode"))?.includes("NO_BACKSLASH_ESCAPES"))
      return;
    throw fault("migration_failed", "A statement with a backslash cannot run under NO_BACKSLASH_ESCAPES.", {
      hint: "Take that out of sql_mode at the top of the file, and double each backslash.",
    });
  }

  /** The statement has succeeded, and must be recorded whatever happens here. */
  async #reportWarnings(): Promise<void> {
    for (const [level, , message] of await this.#connection.rows("SHOW WARNINGS LIMIT 10").catch(() => [])) {
      this.#task.report({ kind: "notice", level: level === "Note" ? "info" : "warning", message: message ?? "" });
    }
  }

  /** Says whether the server has undone everything. */
  async #rollBack(): Promise<boolean> {
    const complete = async (): Promise<boolean> =>
      !(await this.#connection.rows("SHOW WARNINGS")).some(([, code]) => code === INCOMPLETE_ROLLBACK);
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
    if (!this.#tracked) await this.#connection.run(this.#table.create);
    this.#tracked = true;
  }

  /** Transactions start this way because START TRANSACTION would release a script's table locks. */
  async #setAutocommit(on: boolean): Promise<void> {
    if (this.#autocommit !== on) await this.#connection.run(`SET SESSION autocommit = ${Number(on)}`);
    this.#autocommit = on;
  }
}
