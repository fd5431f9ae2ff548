import { type EventEmitter, errorMonitor } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Connection as Client } from "mysql2/promise";
import { FlotillaError, failureOf, fault, messageOf } from "../../../protocol/errors.ts";
import { type Access, LateQuery, type Task } from "../../kit/driver.ts";
import type { Connection } from "../connection/connection.ts";
import { queryOn } from "../connection/connection.ts";
import { admit, type Boundary, checkAfter, checkCurrent } from "../guard/boundary.ts";
import { withRowCount, withUniqueChecks } from "../script/statement-text.ts";
import { headOf } from "../sql/words.ts";
import { CodeTransaction } from "./code-transaction.ts";

/** One of mysql2's commands. Every method of a connection, a prepared statement or a stream makes one. */
interface Command extends EventEmitter {
  /** Of a query. */
  sql?: string;
  /** Of a statement that is to be prepared. */
  query?: string;
  /** Of one that is executed. */
  statement?: { query: string };
  /** Of a change of user. */
  user?: string;
  onResult?: (error: unknown, ...results: unknown[]) => void;
}

/** The connection with callbacks, beneath the one with promises. */
interface Core extends EventEmitter {
  addCommand(command: Command): Command;
  promise(): Client;
}

interface CodeRules {
  readonly connection: Connection;
  readonly boundary: Boundary;
  readonly task: Task;
  /** It is a `skipIf`, in a read-only transaction that is not its own to end. */
  readonly probing: boolean;
  /** The migration counts as `shared on`. */
  readonly shared: boolean;
  /** Takes the migration lock again. Meanwhile the record of unfinished work keeps other runners from the target. */
  readonly relock: () => Promise<void>;
}

/** These start the session afresh, as a user and in a database of the caller's choice, and without its lock. */
const RESETS = /^(ChangeUser|ResetConnection)$/;
const ASKS_OF_LAST = /\b(row_count|found_rows)\s*\(/i;
const ONLY_READS =
  /^(SELECT|WITH|VALUES|TABLE|SHOW|DESC|DESCRIBE|EXPLAIN|DO|CALL|PREPARE|EXECUTE|DEALLOCATE|USE|SET|\()/;

/** Calls code with a connection on which every statement is looked at first, whichever method sends it. */
export async function callGuarded<T>(rules: CodeRules, code: (access: Access) => Promise<T>): Promise<T> {
  const gate = new CodeGate(rules);
  let result: T;
  try {
    result = await code(gate.access);
    await gate.drain();
  } finally {
    await gate.close();
  }
  gate.check();
  return result;
}

class CodeGate {
  readonly access: Access;
  readonly #rules: CodeRules;
  readonly #core: Core;
  readonly #guarded: Core;
  readonly #transaction: CodeTransaction;
  /** Commands go one at a time, so that each is judged by what the one before has left. */
  #queue: Promise<void> = Promise.resolve();
  #closed = false;
  /** The rows that the last command changed, if it told. */
  #changed: number | undefined;
  /** What is yet to be asked of the server about the commands that have run. */
  readonly #looks: (() => Promise<void>)[] = [];
  /** After a refusal nothing more runs, even if the code catches it: the rest was written for another state of things. */
  #refusal: FlotillaError | undefined;

  constructor(rules: CodeRules) {
    const plain = rules.connection.access;
    const addCommand = (command: Command): Command => this.#add(command);
    this.#rules = rules;
    this.#transaction = new CodeTransaction(rules);
    this.#core = (plain.connection as { connection: Core }).connection;
    this.#guarded = new Proxy(this.#core, {
      get: (core, name) => (name === "addCommand" ? addCommand : Reflect.get(core, name)),
    });
    const client = this.#guarded.promise();
    this.access = {
      connection: client,
      query: queryOn(client),
      // The driver hands on a copy of an error.
      explain: (error) => plain.explain(this.#refusal?.message === messageOf(error) ? this.#refusal : error),
    };
  }

  /** Waits for the commands that nobody has awaited, and for those that they lead to. */
  async drain(): Promise<void> {
    for (let last: Promise<void> | undefined; last !== this.#queue; await nextTurn()) {
      last = this.#queue;
      await last;
    }
  }

  /** Takes no more commands, and waits for those that it has taken. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#queue;
    await this.#look();
  }

  /** Throws if code that has returned is not to be recorded as done. */
  check(): void {
    if (this.#refusal) throw this.#refusal;
    this.#transaction.checkNotLost();
  }

  #add(command: Command): Command {
    if (this.#closed) throw new LateQuery(this.#rules.task);
    if (command.constructor.name === "Quit") return this.#core.addCommand(command);
    // What a command's callback does comes before the next command, as it does in the driver.
    this.#queue = this.#queue.then(() => this.#run(command)).then(() => new Promise((done) => process.nextTick(done)));
    return command;
  }

  async #run(command: Command): Promise<void> {
    const { connection, boundary, probing, relock } = this.#rules;
    const kind = command.constructor.name;
    const sql = kind === "Execute" ? command.statement?.query : (command.query ?? command.sql);
    const head = headOf(sql ?? "");
    const resets = RESETS.test(kind);
    const unlocks = resets || releasesLocks(sql ?? "");
    // A query of ours would become the one that it asks about.
    if (!(/^(SELECT|SET) /.test(head) && ASKS_OF_LAST.test(sql ?? ""))) await this.#look();
    try {
      if (unlocks && probing) throw fault("migration_failed", "skipIf cannot release the migration lock.");
      if (kind === "ChangeUser") boundary.checkUser(command.user);
      if (sql !== undefined) await this.#admit(command, sql, head);
    } catch (error) {
      const failure = failureOf(error);
      const refusal = error instanceof FlotillaError ? error : new FlotillaError(failure);
      if (!failure.engineCode) this.#refusal ??= refusal;
      return fail(command, refusal);
    }
    const { errno, deliver } = await this.#send(command);
    if (unlocks) this.#looks.push(relock);
    if (resets) {
      this.#looks.push(async () => {
        this.#transaction.reset();
        await checkCurrent(boundary, connection);
      });
    } else if (sql !== undefined && kind !== "Prepare") {
      this.#looks.push(async () => {
        await this.#transaction.after(head, errno);
        if (!/^(INSERT|REPLACE|UPDATE|DELETE|SELECT) /.test(head)) await checkAfter(boundary, sql, connection);
      });
    }
    if (unlocks || errno !== undefined) await this.#look();
    deliver();
  }

  async #look(): Promise<void> {
    try {
      for (const look of this.#looks.splice(0)) await look();
    } catch (error) {
      this.#refusal ??= new FlotillaError(failureOf(error));
    }
  }

  async #admit(command: Command, sql: string, head: string): Promise<void> {
    const { connection, boundary, probing } = this.#rules;
    if (this.#refusal) throw this.#refusal;
    this.#transaction.before(head);
    const lifts = /^SET /.test(head) && /autocommit|transaction|read_only|global|persist|password/i.test(sql);
    if (probing && (lifts || !ONLY_READS.test(head)))
      throw fault("migration_failed", "skipIf may only read, and cannot end the transaction that sees to that.");
    if (command.statement) return;
    // To admit a write may take a query of ours. What is prepared, or names a column, keeps its text.
    const isWrite = command.query === undefined && /^(INSERT|REPLACE|UPDATE|DELETE|CALL) /.test(head);
    const text = isWrite && this.#changed !== undefined ? withRowCount(sql, this.#changed) : sql;
    command[command.query === undefined ? "sql" : "query"] = withUniqueChecks(await admit(boundary, text, connection));
  }

  /** Hands a command to the driver and waits for its end. Its callback is held back until `deliver`. */
  #send(command: Command): Promise<{ errno?: number; deliver(): void }> {
    const core = this.#core;
    const { onResult } = command;
    this.#changed = undefined;
    return new Promise((resolve) => {
      const end = (error?: unknown, deliver = (): void => {}): void => {
        core.off("error", end).off("end", end);
        resolve({ errno: error ? Number((error as { errno?: number }).errno ?? 0) : undefined, deliver });
      };
      core.on("error", end).on("end", end);
      if (onResult) {
        command.onResult = (error, ...results) => {
          const [result] = results;
          this.#changed = (result as { affectedRows?: number } | undefined)?.affectedRows;
          // A prepared statement sends its own commands, by the connection that it was given.
          if (result instanceof Object && "_connection" in result) result._connection = this.#guarded;
          end(error, () => process.nextTick(() => onResult.call(command, error, ...results)));
        };
      }
      // An execution whose preparation has failed ends with no result.
      if (!onResult || (command.constructor.name === "Execute" && !command.statement))
        command.once(errorMonitor, end).once("end", () => end());
      try {
        core.addCommand(command);
      } catch (error) {
        end(error, () => fail(command, error));
      }
    });
  }
}

function fail(command: Command, error: unknown): void {
  process.nextTick(() => {
    if (command.onResult) command.onResult(error);
    else command.emit("error", error);
    command.emit("end");
  });
}

function releasesLocks(sql: string): boolean {
  return /release_all_locks/i.test(sql) && headOf(sql, Number.POSITIVE_INFINITY).includes("RELEASE_ALL_LOCKS (");
}
