import { fault } from "../../protocol/errors.ts";
import type { Task, Work } from "../kit/driver.ts";
import { type Connection, whenFree } from "./connection/connection.ts";
import { translate } from "./connection/errors.ts";

/** Migrations share a commit, each in a savepoint, until the write lock has been held for this long. */
const GROUP_MS = 250;

/**
 * Where the finished steps are.
 * - `committed`: none waits for a commit.
 * - `grouped`: some are in the open transaction, and go with the next commit.
 * - `withheld`: some are in the open transaction, which must not be committed before the run ends.
 * - `lost`: some were rolled back with the whole transaction, as happens for `OR ROLLBACK` or a full disk, or a
 *   rollback has failed. Nothing more may be committed.
 */
type State = "committed" | "grouped" | "withheld" | "lost";

/** The transaction that holds a file's write lock, and that several steps may share. */
export class WriteTransaction {
  readonly #db: Connection;
  readonly #task: Task;
  #state: State = "committed";
  #begunAt = 0;

  constructor(db: Connection, task: Task) {
    this.#db = db;
    this.#task = task;
  }

  get state(): State {
    return this.#state;
  }

  /** Waits for the write lock. `prepare` may meet a busy file too, so it is part of each attempt. */
  async begin(prepare: () => void): Promise<void> {
    await whenFree(this.#task, () => {
      prepare();
      return this.#db.exec("BEGIN IMMEDIATE");
    });
    this.#begunAt = performance.now();
  }

  /** Call when a step has succeeded. Says whether that was the time to commit. */
  async finishStep(commit: Work["commit"]): Promise<boolean> {
    const due = commit === "now" || (commit === "soon" && performance.now() - this.#begunAt > GROUP_MS);
    if (due) await this.commit();
    else this.#state = commit === "never" ? "withheld" : "grouped";
    return due;
  }

  async commit(): Promise<boolean> {
    if (this.#state === "lost") return false;
    if (!this.#db.inTransaction) return true;
    try {
      // While it waits for readers, a commit keeps new ones out. So it waits no longer than a statement may.
      const settings = { ...this.#task.settings, lockWaitMs: this.#task.settings.lockTimeoutMs || Infinity };
      await whenFree({ ...this.#task, settings }, () => this.#db.exec("COMMIT"));
      this.#state = "committed";
      return true;
    } catch (error) {
      this.abandon();
      const failure = translate(error, "migration_failed");
      if (failure.code !== "locked") throw failure;
      throw fault("lock_timeout", "Another connection kept reading, so nothing could be committed.");
    }
  }

  /** Gives up the open transaction. Until it is known to be gone, nothing may be committed. */
  abandon(): void {
    try {
      if (this.#db.inTransaction) this.#db.exec("ROLLBACK");
      if (this.#state !== "committed") this.#state = "lost";
    } catch {
      this.#state = "lost";
    }
  }
}
