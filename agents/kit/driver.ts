import type { CommandOf, ResultOf } from "../../protocol/commands.ts";
import type { Dumped, Replayed } from "../../protocol/dump.ts";
import { FlotillaError, fault } from "../../protocol/errors.ts";
import type { Capability, Progress } from "../../protocol/events.ts";
import type {
  Dropped,
  Failure,
  Foreign,
  ForeignTable,
  Identity,
  Rows,
  Settings,
  TableLock,
  Target,
} from "../../protocol/model.ts";
import type { SchemaExtra, SchemaObject } from "../../protocol/schema.ts";
import type { Dialect, Traits } from "./dialect.ts";
import type { Change, StoredHistory } from "./ledger.ts";
import type { Program } from "./program.ts";

/** One command's surroundings. */
export interface Task {
  readonly settings: Settings;
  report(progress: Progress): void;
  /** Poll this between statements. */
  cancelled(): boolean;
  /** For drivers that can interrupt a statement. Returns a function that stops listening. */
  onCancel(listener: (force: boolean) => void): () => void;
}

export function warn(task: Task, message: string): void {
  task.report({ kind: "notice", level: "warning", message });
}

/** A statement as it is sent. */
export interface Sql {
  readonly text: string;
  readonly traits: Traits;
  readonly data?: string;
  /** In place of the text, this is called. */
  readonly code?: (access: Access) => Promise<unknown>;
  /** Where it starts in its script. */
  readonly start: number;
}

/** What a session lends to a code migration. */
export interface Access {
  readonly connection: unknown;
  query(sql: string, params: readonly unknown[]): Promise<unknown[]>;
  /** What the code threw, which may be the driver's error or its own. */
  explain(error: unknown): Failure;
}

/** An error that belongs to one statement. `offset` is an index into its text, if the server gave a place. */
export class StatementError extends FlotillaError {
  readonly sql: Sql;
  readonly offset: number | undefined;

  constructor(failure: Failure, sql: Sql, offset?: number) {
    super(failure);
    this.sql = sql;
    this.offset = offset;
  }
}

/** The statement was refused before it was sent, so it had no effect. */
export class UnsentError extends StatementError {}

/** Statements and a change of history, which happen together or not at all. */
export interface Work {
  readonly statements: Iterable<Sql>;
  readonly change: Change;
  /**
   * The record that blocks the target. A session may write it in the transaction before code runs, so that a commit
   * which it cannot prevent takes the record along. It must then remove that row again.
   */
  readonly ifEscaped?: Change;
  /** The script ends here: put the session back as it was. */
  readonly last: boolean;
  /** `soon` lets the session share one commit between several pieces of work. */
  readonly commit: "now" | "soon" | "never";
}

/** Code has ended its transaction behind the session's back, so some of its work may be committed. */
export function escapedTransaction(): FlotillaError {
  return fault("interrupted", "The migration ended its own transaction, so nobody knows how much of it took effect.");
}

/** Code has used `query` or its connection after its function had ended. Throw it in place of running the query. */
export class LateQuery extends FlotillaError {
  constructor(task: Task) {
    super({ code: "migration_failed", message: "The migration has ended. Await every query." });
    if (!task.cancelled())
      warn(task, "A query came after its migration had ended, and was not run. Await every query.");
  }
}

export function leftOpen(): FlotillaError {
  return fault("migration_failed", "The migration ended inside a transaction, which was rolled back.");
}

/** One open target. Methods throw `FlotillaError`, and `StatementError` where a statement is to blame. */
export interface Session {
  /** Holds the target against other runners and reads its history. Undefined if it is still held from the last call. */
  lock(): Promise<StoredHistory | undefined>;
  /** Takes another tool's locks until the next commit, and reads its tables. */
  readForeign(tables: readonly ForeignTable[], locks: readonly string[]): Promise<Foreign | undefined>;
  /** Announces the whole run, before anything else is called. It may throw `unsupported`. */
  expect?(programs: readonly Program[], mode: CommandOf<"Apply">["mode"]): void;
  /** Announces the script that the next calls belong to, or none, and its migration's id. It may throw `unsupported`. */
  enter(program: Program | undefined, migration?: string): Promise<void>;
  /**
   * Runs the work in the open transaction or a new one, creating the history table if need be. Says whether
   * everything so far is now committed. On an error, none of this work remains.
   */
  transact(work: Work): Promise<boolean>;
  /** What the last work locked, if it was not to be committed yet and the engine can tell. */
  readonly locks?: TableLock[];
  /** Commits what earlier calls left open. Says false if an error has rolled that back. */
  commit(): Promise<boolean>;
  /** Runs one statement with no transaction. Nothing is left open when this is called. */
  execute(sql: Sql): Promise<void>;
  /** Whether a statement of a script that asks for no transaction should get one of its own all the same. */
  wraps(sql: Sql): boolean;
  /**
   * Whether a rollback could leave some of these statements' work behind. They are then recorded as `running` first, and
   * `transact` throws `interrupted` if it did.
   */
  mayLeak?(statements: Iterable<Sql>): Promise<boolean>;
  /** The session's values that triggers and functions may set, as a script would name them. A resumed one has lost them. */
  setByPrograms?(): Promise<string[]>;
  /** Whether the effect of a statement with `recovery: "inspect"` is there. */
  isDone(sql: Sql): Promise<boolean>;
  /** Runs a query that may not write, and that sees the open transaction. */
  query(sql: string): Promise<Rows>;
  /** Calls code that may only read, and that sees the open transaction. Engines with the capability `code` have it. */
  probe?<T>(code: (access: Access) => Promise<T>): Promise<T>;
  /** Rolls back, unlocks and lets go. Never throws. */
  close(): Promise<void>;
}

export type ReviewRequest = Pick<CommandOf<"Review">, "targets" | "audit" | "foreign">;
export type Reading = StoredHistory | { readonly history: StoredHistory; readonly identity: Identity } | FlotillaError;
export type Health = Exclude<ResultOf<"HealthCheck">["targets"][number], { error: Failure }>;

/** Everything that one engine supplies. Only `open`, `erase` and `backup` may write. */
export interface Driver {
  /** Reads the targets' histories, in order, over one connection at a time. `audit` columns may be left out. */
  review(request: ReviewRequest, task: Task): Promise<Reading[]>;
  health(target: Target, task: Task): Promise<Health>;
  /** With `rehearsing`, opening must itself change nothing. */
  open(target: Target, create: boolean, task: Task, rehearsing?: boolean): Promise<Session>;
  query?(target: Target, sql: string, task: Task): Promise<Rows>;
  list?(url: string, kind: CommandOf<"List">["kind"], task: Task): Promise<string[]>;
  /** Describes the targets' schemas, in order, over one connection at a time. */
  inspect?(
    targets: readonly Target[],
    task: Task,
    include: readonly SchemaExtra[],
  ): Promise<(SchemaObject[] | FlotillaError)[]>;
  /** Throws `unsupported` rather than leave anything out. With `describe` it names such things in comments. */
  dump?(target: Target, rows: boolean, task: Task, describe?: boolean): Promise<string>;
  /** A checkpoint of the scripts that have run on a scratch database. Throws `unsupported` for what it cannot carry. */
  squash?(target: Target, replayed: Replayed, task: Task): Promise<Dumped>;
  /** Holds the target's lock while it does so. */
  erase?(target: Target, drop: boolean, task: Task, migrations: readonly Program[]): Promise<void>;
  /** What `erase` would drop, without Flotilla's own tables. It throws what `erase` would refuse with. */
  previewErase?(target: Target, task: Task, migrations: readonly Program[]): Promise<Dropped[]>;
  /** Writes a consistent copy to a path where nothing is yet. */
  backup?(target: Target, path: string, task: Task): Promise<void>;
}

export interface Engine {
  readonly name: string;
  readonly capabilities: readonly Capability[];
  readonly dialect: Dialect;
}
