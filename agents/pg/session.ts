import { FlotillaError, fault } from "../../protocol/errors.ts";
import type { Foreign, ForeignTable, Rows, TableLock } from "../../protocol/model.ts";
import { type Access, leftOpen, type Session, type Sql, StatementError, type Task, type Work } from "../kit/driver.ts";
import type { StoredHistory } from "../kit/ledger.ts";
import type { Program } from "../kit/program.ts";
import { quoteName } from "../kit/tokens.ts";
import { throwIfCancelled, waitForLock } from "../kit/waiting.ts";
import type { Place } from "./address.ts";
import { lockHolder, oldTransaction, tableHolder } from "./blockers.ts";
import { buildIndex, isDone } from "./concurrent-index.ts";
import type { Connection, Part } from "./connection.ts";
import { singleQuery } from "./dialect.ts";
import { callEnclosed } from "./enclosure.ts";
import { readForeign } from "./foreign-tables.ts";
import { glance, HistoryTable, kindsOf } from "./history-table.ts";
import { LockWatch } from "./lock-watch.ts";
import { SchemaGuard, TRESPASS, trespass } from "./schema-guard.ts";
import type { Server } from "./server.ts";
import { CURRENT_SETTINGS, RESET } from "./session-state.ts";

const BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED";
/** Statements go to the server together, up to about this many characters at a time. */
const BATCH_LENGTH = 1 << 16;
/** For the rest of the transaction only, so that a script that goes on keeps its role. */
const AS_CONFIGURED = ["SET LOCAL SESSION AUTHORIZATION DEFAULT", "SET LOCAL role TO DEFAULT"];

/** How a session came by its connection, and what it owes the owner. */
export interface Lease {
  readonly connection: Connection;
  readonly server: Server;
  /** How to put the session back after a script, where a full reset would take too much. */
  readonly reset?: readonly string[];
  release(): Promise<void>;
}

/**
 * On a direct connection the target's lock is held by the session, and a small migration takes one round trip. Behind a
 * pooler nothing outlives a transaction, so each one takes the lock and rereads the history.
 */
export class PgSession implements Session {
  locks: TableLock[] | undefined;
  readonly #lockWatch: LockWatch;
  readonly #lease: Lease;
  readonly #connection: Connection;
  readonly #place: Omit<Place, "address">;
  readonly #task: Task;
  readonly #table: HistoryTable;
  #locked = false;
  #tracked = false;
  #open = false;
  /** The open transaction holds earlier work, so its start says nothing about how long this work takes. */
  #shared = false;
  #failed = false;
  /** The current script's settings, until they have been sent. */
  #settings: string[] = [];
  #poolerSettings: string[] = [];
  #lockTimeoutMs: number | undefined;
  #guard: SchemaGuard | undefined;

  constructor(lease: Lease, place: Omit<Place, "address">, task: Task) {
    this.#lease = lease;
    this.#connection = lease.connection;
    this.#place = place;
    this.#task = task;
    this.#table = new HistoryTable(place, task.settings.table);
    this.#lockWatch = new LockWatch(this.#table);
  }

  async lock(): Promise<StoredHistory | undefined> {
    if (this.#locked) return undefined;
    const key = this.#table.lockKey;
    const { pooled } = this.#lease.server;
    const attempt = async (): Promise<Rows | undefined> => {
      this.#open = pooled;
      const lock = `SELECT pg_try_advisory_${pooled ? "xact_lock" : "lock"}(${key})`;
      const [, taken, found, set] = await this.#run([
        BEGIN,
        lock,
        glance([this.#table]),
        // What a pooler has set on its backend must be there again when that goes on to serve the application.
        pooled ? CURRENT_SETTINGS : "COMMIT",
      ]);
      this.#poolerSettings = set?.rows.map(([statement]) => statement ?? "") ?? [];
      this.#locked = taken?.rows[0]?.[0] === "t";
      if (this.#locked) return found;
      await this.#rollBack();
      return undefined;
    };
    const holder = async (): Promise<string> =>
      `another runner, ${(await lockHolder(this.#connection, key)) ?? "now gone"}`;
    const found = await waitForLock(this.#task, attempt, holder);
    const [kind] = await kindsOf(this.#connection, [this.#table], found.rows);
    const history = await this.#table.read(this.#connection, kind, this.#task.settings.lockWaitMs);
    this.#tracked = history.kind === "tracked";
    return history;
  }

  async readForeign(tables: readonly ForeignTable[], locks: readonly string[]): Promise<Foreign | undefined> {
    if (!this.#open) await this.#run([BEGIN]);
    this.#open = true;
    for (const key of locks.map(BigInt)) {
      const attempt = async (): Promise<true | undefined> =>
        (await this.#run([`SELECT pg_try_advisory_xact_lock(${key})`]))[0]?.rows[0]?.[0] === "t" || undefined;
      await waitForLock(
        this.#task,
        attempt,
        async () => `the other tool, ${(await lockHolder(this.#connection, key)) ?? "now gone"}`,
      );
    }
    return (await readForeign(this.#connection, [this.#table], tables, this.#task.settings.lockWaitMs))[0];
  }

  async enter(program: Program | undefined): Promise<void> {
    const { schema, confined, searchPath } = this.#place;
    const { pooled, checksClient } = this.#lease.server;
    if (program && !program.atomic && pooled) {
      throw fault(
        "unsupported",
        "This migration is not one transaction, so it needs a lock that a pooler cannot keep.",
        {
          hint: "Connect to the server directly. If the pooler works in session mode, set `session_pooling = true` under [postgres].",
        },
      );
    }
    this.#lockTimeoutMs = program?.options.lockTimeoutMs;
    this.#guard =
      program && confined && !program.options.shared ? new SchemaGuard(schema, program, this.#shared) : undefined;
    this.#settings = [
      `SET lock_timeout = ${this.#lockTimeoutMs ?? this.#task.settings.lockTimeoutMs}`,
      ...(searchPath ? [`SET search_path = ${searchPath.map(quoteName).join()}`] : []),
      // Without this, the server finishes a dead client's statement, and keeps its locks until then.
      ...(checksClient ? ["SET client_connection_check_interval = 250"] : []),
    ];
  }

  async transact({ statements, change, last, commit }: Work): Promise<boolean> {
    const started = performance.now();
    let parts: Part[] = [...(this.#open ? [] : [BEGIN]), ...this.#settings.splice(0)];
    this.#open = true;
    let length = 0;
    let ran = false;
    let watching = false;
    const watches = [this.#guard, commit === "never" ? this.#lockWatch : undefined].filter(
      (watch) => watch !== undefined,
    );
    this.locks = undefined;
    try {
      for (const sql of statements) {
        // SET TRANSACTION must come before any query.
        if (!watching && !/^SET\s/i.test(sql.text)) {
          watching = true;
          parts.push(...watches.flatMap(({ before }) => before));
        }
        if (commit === "never") this.#lockWatch.note(sql);
        ran = true;
        if (sql.code || sql.data !== undefined || length > BATCH_LENGTH) {
          await this.#run(parts);
          [parts, length] = [[], 0];
        }
        if (sql.code) await callEnclosed(this.#connection, sql.code);
        else if (sql.data === undefined) parts.push(sql);
        else await this.#connection.copy(sql, "cancel");
        length += sql.text.length;
      }
      // Deferred triggers must fire while the script's role and search path are still in force.
      if (ran) parts.push("SET CONSTRAINTS ALL IMMEDIATE");
      if (watching && this.#guard?.assertion) parts.push(this.#guard.assertion);
      const after = watching ? watches.flatMap((watch) => watch.after) : [];
      if (after.length > 0 || this.#shared) {
        const results = (await this.#run([...parts, ...after])).slice(parts.length);
        if (watching) this.#guard?.check(results.splice(0, this.#guard.after.length));
        if (watching && commit === "never") this.locks = this.#lockWatch.read(results);
        parts = [];
      }
      const elapsed = this.#shared ? Math.round(performance.now() - started) : undefined;
      parts.push(...(last ? this.#reset : AS_CONFIGURED));
      if (!this.#tracked) parts.push(this.#table.create);
      parts.push(...this.#table.write(change, elapsed));
      // IMMEDIATE lasts as long as the transaction, and would fail a later script that relies on a deferred check.
      if (commit === "never") parts.push("SET CONSTRAINTS ALL DEFERRED");
      await this.#run(commit === "never" ? parts : [...parts, "COMMIT"], ran ? "cancel" : "never");
    } catch (error) {
      throw await this.#afterFailure(error, commit === "never");
    }
    this.#tracked = true;
    this.#shared = commit === "never";
    if (commit !== "never") this.#ended();
    return commit !== "never";
  }

  async commit(): Promise<boolean> {
    if (this.#failed) return false;
    if (this.#open) await this.#run(["COMMIT"], "never");
    this.#ended();
    return true;
  }

  async execute(sql: Sql): Promise<void> {
    const connection = this.#connection;
    const { tag } = sql.traits;
    try {
      await this.#sendSettings();
      if (tag === "builds-index" || tag === "drops-index") await this.#guard?.checkIndex(connection, sql);
      if (sql.code) await this.#callBare(sql.code);
      else if (tag) await this.#patiently(() => this.#runConcurrent(sql));
      else if (sql.data !== undefined) await connection.copy(sql, "force");
      else await connection.run([sql], "force");
    } catch (error) {
      throw await this.#withBlocker(error);
    }
  }

  /** The guard works by rolling back, so in a tenant's schema every statement that can have a transaction gets one. */
  wraps({ traits }: Sql): boolean {
    return this.#guard !== undefined && !traits.commits;
  }

  async isDone(sql: Sql): Promise<boolean> {
    await this.#sendSettings();
    return isDone(this.#connection, sql);
  }

  query(sql: string): Promise<Rows> {
    return this.probe(async () => (await this.#run([singleQuery(sql)]))[0] ?? { columns: [], rows: [] });
  }

  async probe<T>(code: (access: Access) => Promise<T>): Promise<T> {
    const [begin, end] = this.#open
      ? ["SAVEPOINT flotilla_probe", "ROLLBACK TO flotilla_probe"]
      : ["BEGIN", "ROLLBACK"];
    await this.#run([begin, "SET TRANSACTION READ ONLY", ...this.#settings]);
    return code(this.#connection.access("cancel")).finally(() => this.#run([end], "never"));
  }

  async close(): Promise<void> {
    const unlock = this.#lease.server.pooled ? [] : [`SELECT pg_advisory_unlock(${this.#table.lockKey})`];
    try {
      await this.#rollBack();
      if (this.#locked) await this.#connection.serve(undefined).run([...this.#reset, ...unlock]);
    } catch {
      this.#connection.spoiled = true;
    }
    await this.#lease.release();
  }

  get #reset(): string[] {
    return [...(this.#lease.reset ?? RESET), ...this.#poolerSettings, ...this.#lease.server.corrections];
  }

  async #run(parts: readonly Part[], interruption: "cancel" | "never" = "cancel"): Promise<Rows[]> {
    if (interruption === "cancel") throwIfCancelled(this.#task);
    try {
      return await this.#connection.run(parts, interruption);
    } catch (error) {
      // Whatever the parts began is now an aborted transaction, and a lock that they took may be held unknown to us.
      this.#open = this.#connection.spoiled = true;
      throw error;
    }
  }

  async #callBare(code: (access: Access) => Promise<unknown>): Promise<void> {
    // Whatever the code leaves open is rolled back when the session closes.
    this.#open = this.#failed = true;
    await code(this.#connection.access("force"));
    if (await this.#connection.inTransaction()) throw leftOpen();
    this.#open = this.#failed = false;
  }

  async #sendSettings(): Promise<void> {
    if (this.#settings.length > 0) await this.#connection.run(this.#settings.splice(0), "never");
  }

  /** A concurrent statement blocks nobody while it waits, and a timeout would waste its work. */
  async #patiently(action: () => Promise<void>): Promise<void> {
    const blocker = await oldTransaction(this.#connection);
    if (blocker) this.#task.report({ kind: "waiting", message: `waiting for the transaction of ${blocker}` });
    const [shown] = await this.#connection.run(["SHOW lock_timeout", `SET lock_timeout = ${this.#lockTimeoutMs ?? 0}`]);
    await action();
    await this.#connection.run([`SET lock_timeout = '${shown?.rows[0]?.[0]}'`], "never");
  }

  async #runConcurrent(sql: Sql): Promise<void> {
    if (sql.traits.tag === "builds-index") await buildIndex(this.#connection, sql, this.#task.settings.lockTimeoutMs);
    else await this.#connection.run([sql], "force");
  }

  async #afterFailure(error: unknown, withheld: boolean): Promise<unknown> {
    this.#failed = true;
    await this.#rollBack().catch(() => {});
    if (!(error instanceof FlotillaError)) return error;
    const { failure } = error;
    if (failure.engineCode === TRESPASS) return trespass(failure.message);
    if (withheld && this.#shared && failure.engineCode === "55P04") {
      return fault("unsupported", "It uses a new enum value, which needs an earlier migration to be committed.");
    }
    // A deferred constraint fails in a statement of ours, but it is the migration that broke it.
    const deferred = failure.code === "database_error" && /^(2[23]|P0)/.test(failure.engineCode ?? "");
    return deferred ? new FlotillaError({ ...failure, code: "migration_failed" }) : this.#withBlocker(error);
  }

  async #withBlocker(error: unknown): Promise<unknown> {
    if (!(error instanceof StatementError) || error.code !== "lock_timeout") return error;
    const blocker = await tableHolder(this.#connection, error.sql.text, this.#place.schema).catch(() => undefined);
    const detail = blocker ? `It waited for ${blocker}.` : error.failure.detail;
    const hint =
      "Run the command again when that transaction has ended, or allow more with `-- flotilla: lock-timeout 30s`.";
    return new StatementError({ ...error.failure, detail, hint }, error.sql);
  }

  async #rollBack(): Promise<void> {
    const open = this.#open;
    this.#ended();
    if (open) await this.#connection.run(["ROLLBACK"], "never");
  }

  #ended(): void {
    this.#open = false;
    if (this.#lease.server.pooled) this.#locked = false;
  }
}
