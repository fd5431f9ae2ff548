import type { CommandOf } from "../../protocol/commands.ts";
import { FlotillaError, fault } from "../../protocol/errors.ts";
import type { Foreign, ForeignTable, Rows, TableLock } from "../../protocol/model.ts";
import type { Access, Session, Sql, Task, Work } from "../kit/driver.ts";
import type { StoredHistory } from "../kit/ledger.ts";
import type { Program } from "../kit/program.ts";
import { AutocommitCode } from "./code/autocommit-code.ts";
import { callInTransaction } from "./code/transactional-code.ts";
import { withBlocker } from "./connection/blockers.ts";
import type { Connection } from "./connection/connection.ts";
import type { Place } from "./connection/home.ts";
import { QueryBuffer } from "./connection/query-buffer.ts";
import type { Server } from "./connection/server.ts";
import { singleQuery } from "./dialect.ts";
import { RunRules, type ScriptRules } from "./guard/script-rules.ts";
import { isUnexplained } from "./guard/write-counts.ts";
import { readForeign } from "./history/foreign-tables.ts";
import { HistoryTable, kindsOf, quickProbe } from "./history/history-table.ts";
import { LockedTransaction } from "./locked-transaction.ts";
import { refuseTestRoles } from "./scratch/test-roles.ts";
import { isConcurrent, runConcurrent } from "./script/concurrent.ts";
import { isDone } from "./script/concurrent-index.ts";
import { LockWatch } from "./script/lock-watch.ts";
import { sendAlone, sendStatements } from "./script/send-statements.ts";
import { sharedLevel } from "./settings/isolation.ts";
import { serverValues } from "./settings/server-values.ts";
import { CURRENT_SETTINGS, RESET } from "./settings/session-state.ts";
import { DEFAULTS, MAY_HAVE_CHANGED, StoredDefaults } from "./settings/stored-defaults.ts";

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

/** What `expect` has said of the whole run. */
interface RunTerms {
  readonly rehearsing: boolean;
  /** Why it cannot go ahead on a target that has a history. */
  readonly refusal?: FlotillaError;
}

/** The script that was last entered. A step that only changes the history has no program. */
interface CurrentScript {
  readonly program?: Program;
  readonly rules: ScriptRules;
  settingsDue: boolean;
}

/** One open target. On a direct connection a small migration takes one round trip, with its hooks and its record. */
export class PgSession implements Session {
  locks: TableLock[] | undefined;
  readonly #lease: Lease;
  readonly #connection: Connection;
  readonly #schema: string;
  readonly #task: Task;
  readonly #table: HistoryTable;
  readonly #transaction: LockedTransaction;
  readonly #lockWatch: LockWatch;
  readonly #runRules: RunRules;
  readonly #defaults: StoredDefaults;
  #run: RunTerms = { rehearsing: false };
  #script: CurrentScript;
  /** The history table exists. */
  #tracked = false;
  #poolerSettings: string[] = [];

  constructor(lease: Lease, place: Omit<Place, "address">, task: Task) {
    const { connection, server } = lease;
    this.#lease = lease;
    this.#connection = connection;
    this.#schema = place.schema;
    this.#task = task;
    this.#table = new HistoryTable(place, task.settings.table);
    this.#transaction = new LockedTransaction(connection, server.pooled, this.#table.lockKey, task);
    this.#lockWatch = new LockWatch(this.#table);
    this.#runRules = new RunRules(connection, server, place, task, lease.reset !== undefined);
    this.#script = { rules: this.#runRules.rulesFor(undefined, "", false), settingsDue: false };
    const mayBeOld = lease.reset !== undefined || task.settings.options.sessionPooling === true;
    this.#defaults = new StoredDefaults(server.pooled, mayBeOld, (names, inTransaction) =>
      serverValues(connection, task, names, inTransaction),
    );
  }

  expect(programs: readonly Program[], mode: CommandOf<"Apply">["mode"]): void {
    if (mode === "commit") return;
    const rehearsing = mode === "rehearse";
    const { level, refusal } = sharedLevel(programs);
    this.#transaction.level = level;
    this.#run = rehearsing ? { rehearsing } : { rehearsing, refusal };
    this.#runRules.shareTransaction(programs.length, rehearsing);
  }

  async lock(): Promise<StoredHistory | undefined> {
    if (this.#transaction.locked) return undefined;
    // What a pooler has set on its backend must be there again when that goes on to serve the application.
    const { pooled, corrections } = this.#lease.server;
    const backend = pooled ? [CURRENT_SETTINGS, DEFAULTS, ...corrections] : [];
    const [found, set, defaults] = await this.#transaction.lock([quickProbe([this.#table]), ...backend]);
    if (defaults) {
      this.#poolerSettings = set?.rows.map(([statement]) => statement ?? "") ?? [];
      this.#defaults.offer(defaults);
    }
    const [kind] = await kindsOf(this.#connection, [this.#table], found?.rows ?? []);
    const history = await this.#table.read(this.#connection, kind, this.#task.settings.lockWaitMs);
    this.#tracked = history.kind === "tracked";
    if (this.#tracked && this.#run.refusal) throw this.#run.refusal;
    return history;
  }

  async readForeign(tables: readonly ForeignTable[], locks: readonly string[]): Promise<Foreign | undefined> {
    await this.#transaction.lockForeign(locks);
    return (await readForeign(this.#connection, [this.#table], tables, this.#task.settings.lockWaitMs))[0];
  }

  async enter(program: Program | undefined, migration = ""): Promise<void> {
    if (program && !program.atomic && this.#lease.server.pooled) {
      const message = "This migration is not one transaction, so it needs a lock that a pooler cannot keep.";
      throw fault("unsupported", message, {
        hint: "Connect to the server directly. If the pooler works in session mode, set `session_pooling = true` under [postgres].",
      });
    }
    if (program) await refuseTestRoles(this.#connection, program);
    // The server's counts, which would tell, do not outlast a transaction for certain.
    if (this.#script.program?.atomic === false) this.#defaults.stale = true;
    const rules = this.#runRules.rulesFor(program, migration, this.#transaction.shared, this.#defaults);
    this.#script = { program, rules, settingsDue: true };
  }

  async transact({ statements, change, last, commit }: Work): Promise<boolean> {
    const started = performance.now();
    const buffer = this.#transaction.buffer();
    const { shared } = this.#transaction;
    const { program, rules } = this.#script;
    const withheld = commit === "never";
    this.locks = undefined;
    try {
      const ran = await sendStatements(statements, {
        connection: this.#connection,
        task: this.#task,
        transaction: this.#transaction,
        buffer,
        settings: await this.#takeSettings(),
        hooks: rules.hooks,
        lockWatch: withheld ? this.#lockWatch : undefined,
        inherited: shared,
        // Where scripts share a transaction, it has its level from `expect`.
        setsModes: !shared && !this.#run.rehearsing,
      });
      if (withheld && ran) this.locks = this.#lockWatch.read(await buffer.send(this.#lockWatch.after));
      const elapsed = shared ? Math.round(performance.now() - started) : undefined;
      const record = [
        ...(this.#tracked ? [] : this.#table.creation),
        ...this.#table.noFirstTable(program),
        ...this.#table.write(change, elapsed),
      ];
      const finish = (): Promise<Rows[]> => {
        const passed = rules.guard?.passedQuickCheck === true;
        buffer.push(...(last ? this.#runRules.quickCheck.trim(this.#reset, passed) : AS_CONFIGURED), ...record);
        return buffer.send([MAY_HAVE_CHANGED, ...(withheld ? [] : ["COMMIT"])], (parts) =>
          this.#transaction.run(parts, ran ? "cancel" : "never"),
        );
      };
      const [changed] = await finish().catch(async (error) => {
        if (!isUnexplained(error)) throw error;
        await rules.guard?.searchAfterAll(buffer);
        return finish();
      });
      if (changed?.rows[0]?.[0] === "t") this.#defaults.stale = true;
    } catch (error) {
      throw await this.#afterFailure(error, withheld);
    }
    this.#tracked = true;
    this.#transaction.finished(withheld);
    return !withheld;
  }

  commit(): Promise<boolean> {
    return this.#transaction.commit();
  }

  async execute(sql: Sql): Promise<void> {
    const connection = this.#connection;
    const { code } = sql;
    const { program, rules } = this.#script;
    const { hooks, guard } = rules;
    const buffer = new QueryBuffer((parts) => connection.run(parts, "never"));
    try {
      await buffer.send(await this.#takeSettings());
      if (code)
        return await this.#transaction.lendTo(() =>
          new AutocommitCode(connection, this.#task, hooks, guard).call(code),
        );
      if (sql.traits.outside) await guard?.checkOutside(sql, buffer);
      await sendAlone(sql, hooks, buffer, () => {
        if (isConcurrent(sql)) return runConcurrent(connection, sql, this.#task, program?.options.lockTimeoutMs);
        return sql.data === undefined ? connection.run([sql], "force") : connection.copy(sql, "force");
      });
    } catch (error) {
      throw await withBlocker(connection, error, this.#schema);
    }
  }

  /** The guard works by rolling back, so in a tenant's schema every statement gets a transaction. */
  wraps({ code }: Sql): boolean {
    return this.#script.rules.guard !== undefined && !code;
  }

  async isDone(sql: Sql): Promise<boolean> {
    await this.#transaction.buffer("never").send(await this.#takeSettings());
    return isDone(this.#connection, sql);
  }

  query(sql: string): Promise<Rows> {
    return this.#readOnly(async (buffer) => {
      const query = singleQuery(sql);
      await this.#script.rules.reading.before(query, buffer);
      return (await buffer.send([query]))[0] ?? { columns: [], rows: [] };
    });
  }

  probe<T>(code: (access: Access) => Promise<T>): Promise<T> {
    return this.#readOnly(() =>
      callInTransaction(this.#connection, this.#task, this.#script.rules.reading, code, true),
    );
  }

  async close(): Promise<void> {
    // The next target on this connection would start with the old defaults.
    if (this.#defaults.mayDiffer && !this.#lease.server.pooled) this.#connection.mustClose ||= !this.#lease.reset;
    await this.#transaction.close(this.#reset).catch(() => {
      this.#connection.mustClose = true;
    });
    await this.#lease.release();
  }

  async #readOnly<T>(read: (buffer: QueryBuffer) => Promise<T>): Promise<T> {
    const transaction = this.#transaction;
    const settings = await this.#settings();
    const [begin, ...end] = transaction.open
      ? ["SAVEPOINT flotilla_probe", "ROLLBACK TO flotilla_probe", "RELEASE flotilla_probe"]
      : ["BEGIN", "ROLLBACK"];
    await transaction.run([begin, "SET TRANSACTION READ ONLY", ...settings]);
    return read(transaction.buffer()).finally(() => transaction.run(end, "never"));
  }

  async #settings(): Promise<string[]> {
    const { program, rules, settingsDue } = this.#script;
    if (!settingsDue) return [];
    if (this.#defaults.stale && program) {
      const buffer = new QueryBuffer((parts) => this.#connection.run(parts));
      await this.#defaults.refresh(buffer, this.#transaction.open);
    }
    return [...(program ? this.#defaults.statements : []), ...rules.settings];
  }

  async #takeSettings(): Promise<string[]> {
    const settings = await this.#settings();
    this.#script.settingsDue = false;
    return settings;
  }

  get #reset(): string[] {
    return [...(this.#lease.reset ?? RESET), ...this.#poolerSettings, ...this.#lease.server.corrections];
  }

  async #afterFailure(cause: unknown, withheld: boolean): Promise<unknown> {
    const { hooks, guard } = this.#script.rules;
    const buffer = new QueryBuffer((parts) => this.#connection.run(parts, "never"));
    await this.#transaction.fail();
    await hooks.recover(buffer).catch(() => {});
    const error = guard ? await guard.explain(cause, buffer) : cause;
    if (!(error instanceof FlotillaError)) return error;
    const { failure } = error;
    const usesUncommittedEnum = withheld && this.#transaction.shared && failure.engineCode === "55P04";
    if (usesUncommittedEnum) {
      return fault("unsupported", "It uses a new enum value, which needs an earlier migration to be committed.");
    }
    // A deferred constraint fails in a statement of ours, but it is the migration that broke it.
    const deferred = failure.code === "database_error" && /^(2[23]|P0)/.test(failure.engineCode ?? "");
    if (deferred) return new FlotillaError({ ...failure, code: "migration_failed" });
    return withBlocker(this.#connection, error, this.#schema);
  }
}
