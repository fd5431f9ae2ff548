import { fault } from "../../../protocol/errors.ts";
import type { Task } from "../../kit/driver.ts";
import { warn } from "../../kit/driver.ts";
import type { Connection } from "../connection/connection.ts";
import { textOf } from "../guard/boundary.ts";

const BEGINS = /^(BEGIN( WORK)?( ;)?$|START TRANSACTION\b|XA (START|BEGIN) )/;
const COMMITS = /^(COMMIT\b|XA COMMIT )/;
const ROLLS_BACK = /^(XA )?ROLLBACK\b(?!.* TO )/;
const WRITES = /^(INSERT|REPLACE|UPDATE|DELETE|LOAD|WITH|CALL|EXECUTE) /;
const READS = /^(SELECT|SHOW|DO|VALUES|EXPLAIN|DESC|DESCRIBE|SAVEPOINT|RELEASE|\() /;
/** These run in the open transaction, and end it only by failing. */
const ON_ROWS = /^(INSERT|REPLACE|UPDATE|DELETE|LOAD|WITH|SELECT|DO) /;
/** A deadlock, a wait for a row that ran out, a row that changed under a snapshot, and a full lock table. */
const MAY_ROLL_BACK: ReadonlySet<number> = new Set([1213, 1205, 1020, 1206]);

/**
 * Follows a transaction that code has begun itself. The server may end one unasked, and code that goes on would then
 * keep the second half of its work without the first, or believe that a ROLLBACK has undone what is committed.
 * Statements are given by their outlines.
 */
export class CodeTransaction {
  readonly #connection: Connection;
  readonly #task: Task;
  readonly #shared: boolean;
  #state: "none" | "open" | "rolled back" | "committed" = "none";
  /** Autocommit is off, so the end of one transaction begins the next. */
  #manual = false;
  #wrote = false;
  /** With autocommit off, rows were committed that the code has not committed itself. */
  #leaked = false;

  constructor({ connection, task, shared }: { connection: Connection; task: Task; shared: boolean }) {
    this.#connection = connection;
    this.#task = task;
    this.#shared = shared;
  }

  /** Code may start again after a rollback by the server, once it has shown that it knows. */
  before(head: string): void {
    if (!BEGINS.test(head) && !ROLLS_BACK.test(head)) this.checkNotLost();
  }

  /** The session has started afresh. */
  reset(): void {
    this.#state = "none";
    this.#manual = this.#wrote = this.#leaked = false;
  }

  checkNotLost(): void {
    if (this.#state !== "rolled back") return;
    const message = "The server rolled the migration's transaction back, and the code went on as if it had not.";
    throw fault("migration_failed", message, {
      hint: "Let the error end the migration, or run ROLLBACK and begin the transaction again.",
    });
  }

  /** `errno` is the server's number, if the statement failed. */
  async after(head: string, errno: number | undefined): Promise<void> {
    const undoesNothing = ROLLS_BACK.test(head) && (this.#leaked || (this.#state === "committed" && this.#wrote));
    if (errno !== undefined) return this.#look(head, errno);
    if (BEGINS.test(head) || COMMITS.test(head) || ROLLS_BACK.test(head)) {
      const chained = / AND CHAIN\b/.test(head);
      this.#state = BEGINS.test(head) || chained || this.#manual ? "open" : "none";
      this.#wrote = this.#leaked = false;
      if (!undoesNothing) return;
      const message = "ROLLBACK came after a statement had committed the transaction, so its rows remain.";
      if (this.#shared) return warn(this.#task, message);
      throw fault("interrupted", message, {
        hint: "On MySQL a change of schema commits. Keep it out of a transaction that may be rolled back. If the file has been applied elsewhere and the rows may stay, list its id in `shared` under [migrations].",
      });
    }
    this.#wrote ||= WRITES.test(head);
    if (/^SET /.test(head)) return this.#readAutocommit();
    if (!ON_ROWS.test(head) && !READS.test(head)) await this.#look(head, undefined);
  }

  async #readAutocommit(): Promise<void> {
    const manual = /^(0|OFF)$/.test((await textOf(this.#connection, "@@autocommit")) ?? "");
    if (manual === this.#manual) return;
    this.#manual = manual;
    if (!manual || this.#state === "none") [this.#state, this.#wrote] = [manual ? "open" : "none", false];
  }

  async #look(head: string, errno: number | undefined): Promise<void> {
    if (this.#state !== "open" || (await this.#connection.inTransaction())) return;
    // A change of schema commits before it can fail.
    const ranInside = ON_ROWS.test(head) || /^(CALL|EXECUTE|COMMIT)\b/.test(head);
    if (ranInside && MAY_ROLL_BACK.has(errno ?? 0)) this.#state = "rolled back";
    else if (!this.#manual) this.#state = "committed";
    else this.#leaked ||= this.#wrote;
  }
}
