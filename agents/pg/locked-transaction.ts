import type { Rows } from "../../protocol/model.ts";
import type { Task } from "../kit/driver.ts";
import { throwIfCancelled, waitForLock } from "../kit/waiting.ts";
import { lockHolder } from "./connection/blockers.ts";
import type { Connection, Part } from "./connection/connection.ts";
import { QueryBuffer } from "./connection/query-buffer.ts";
import { isUnexplained } from "./guard/write-counts.ts";
import { type Level, USUAL_LEVEL } from "./settings/isolation.ts";

/**
 * A session's transaction, and the target's lock. On a direct connection the session holds the lock. Behind a pooler
 * nothing outlives a transaction, so each one takes it.
 */
export class LockedTransaction {
  locked = false;
  /** A transaction is open, or may be. */
  open = false;
  /** The level at which transactions begin. */
  level: Level = USUAL_LEVEL;
  readonly #connection: Connection;
  readonly #pooled: boolean;
  readonly #key: bigint;
  readonly #task: Task;
  /** Behind a pooler, the session holds the lock between two transactions. */
  #bridging = false;

  constructor(connection: Connection, pooled: boolean, key: bigint, task: Task) {
    this.#connection = connection;
    this.#pooled = pooled;
    this.#key = key;
    this.#task = task;
  }

  /** Waits for the lock, and gives the results of `queries`, which run with it. */
  lock(queries: readonly string[]): Promise<Rows[]> {
    const attempt = async (): Promise<Rows[] | undefined> => {
      this.open = this.#pooled;
      const lock = `SELECT pg_try_advisory_${this.#pooled ? "xact_lock" : "lock"}(${this.#key})${this.#connection.mark(this.#pooled)}`;
      const [, taken, ...results] = await this.run([
        beginAt(USUAL_LEVEL),
        lock,
        ...queries,
        ...(this.#pooled ? [] : ["COMMIT"]),
      ]);
      this.locked = taken?.rows[0]?.[0] === "t";
      if (this.locked) return results;
      await this.rollBack();
      return undefined;
    };
    return waitForLock(this.#task, attempt, () => this.#holder("another runner", this.#key));
  }

  /** Waits for another tool's lock, which lasts as long as the transaction. */
  async lockForeign(key: bigint): Promise<void> {
    const attempt = async (): Promise<true | undefined> =>
      (await this.run([`SELECT pg_try_advisory_xact_lock(${key})`]))[0]?.rows[0]?.[0] === "t" || undefined;
    await waitForLock(this.#task, attempt, () => this.#holder("the other tool", key));
  }

  /** Opens a transaction, unless one is open. */
  begin(buffer: QueryBuffer): void {
    if (!this.open) buffer.push(beginAt(this.level));
    this.open = true;
  }

  /**
   * Opens a transaction in which no query has run, so that it can still get its modes. One that has only taken the lock
   * makes way for it in a single message, in which a pooler cannot hand the backend on. Call `keepLock` afterwards.
   */
  async beginAnew(buffer: QueryBuffer): Promise<void> {
    if (!this.open || !this.#pooled) return this.begin(buffer);
    this.#bridging = true;
    await this.run([`SELECT pg_advisory_lock(${this.#key})`, "ROLLBACK", beginAt(this.level)], "never");
  }

  /** Hands the lock from the session to the transaction. That is a query, so it waits until the script's own first one. */
  async keepLock(buffer: QueryBuffer): Promise<void> {
    if (!this.#bridging) return;
    await buffer.send();
    const take = `SELECT pg_advisory_xact_lock(${this.#key})${this.#connection.mark(true)}`;
    await this.run([take, this.#unlock], "never");
    this.#bridging = false;
  }

  async run(parts: readonly Part[], interruption: "cancel" | "never" = "cancel"): Promise<Rows[]> {
    if (interruption === "cancel") throwIfCancelled(this.#task);
    try {
      return await this.#connection.run(parts, interruption);
    } catch (error) {
      // Whatever the parts began is now an aborted transaction, and a lock that they took may be held unknown to us.
      this.open = true;
      this.#connection.spoiled ||= !isUnexplained(error);
      throw error;
    }
  }

  buffer(interruption: "cancel" | "never" = "cancel"): QueryBuffer {
    return new QueryBuffer((parts) => this.run(parts, interruption));
  }

  async rollBack(): Promise<void> {
    const parts = [...(this.open ? ["ROLLBACK"] : []), ...(this.#bridging ? [this.#unlock] : [])];
    this.#bridging = false;
    this.ended();
    if (parts.length > 0) await this.#connection.run(parts, "never");
  }

  ended(): void {
    this.open = false;
    if (this.#pooled) this.locked = false;
  }

  /** Rolls back and, if the session still holds the lock, runs `reset` and lets go. */
  async close(reset: readonly string[]): Promise<void> {
    await this.rollBack();
    if (this.locked) await this.#connection.serve(undefined).run([...reset, this.#unlock]);
  }

  get #unlock(): string {
    return `SELECT pg_advisory_unlock(${this.#key})`;
  }

  async #holder(who: string, key: bigint): Promise<string> {
    return `${who}, ${(await lockHolder(this.#connection, key)) ?? "now gone"}`;
  }
}

function beginAt(level: Level): string {
  return `BEGIN ISOLATION LEVEL ${level}`;
}
