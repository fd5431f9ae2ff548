import type { Rows } from "../../protocol/model.ts";
import type { Task } from "../kit/driver.ts";
import { throwIfCancelled, waitForLock } from "../kit/waiting.ts";
import type { Part } from "./connection/batch.ts";
import { lockHolder } from "./connection/blockers.ts";
import type { Connection } from "./connection/connection.ts";
import { QueryBuffer } from "./connection/query-buffer.ts";
import { isUnexplained } from "./guard/write-counts.ts";
import { type Level, USUAL_LEVEL } from "./settings/isolation.ts";

/**
 * - `idle`: no transaction is open.
 * - `open`: one is open, or may be.
 * - `bridged`: one is open behind a pooler, and the session holds the lock for it until `keepLock`.
 */
type State = "idle" | "open" | "bridged";

/**
 * A session's transaction, and the target's lock. On a direct connection the session holds the lock. Behind a pooler
 * nothing outlives a transaction, so each one takes it.
 */
export class LockedTransaction {
  locked = false;
  /** The transaction holds earlier work, so its start says nothing about how long this work takes. */
  shared = false;
  /** The level at which transactions begin. */
  level: Level = USUAL_LEVEL;
  readonly #connection: Connection;
  readonly #pooled: boolean;
  readonly #key: bigint;
  readonly #task: Task;
  #state: State = "idle";
  /** Work has failed. From then on `commit` vouches for nothing, whatever later transactions do. */
  #failed = false;

  constructor(connection: Connection, pooled: boolean, key: bigint, task: Task) {
    this.#connection = connection;
    this.#pooled = pooled;
    this.#key = key;
    this.#task = task;
  }

  get open(): boolean {
    return this.#state !== "idle";
  }

  /** Waits for the lock, and gives the results of `queries`, which run with it. */
  lock(queries: readonly string[]): Promise<Rows[]> {
    const attempt = async (): Promise<Rows[] | undefined> => {
      this.#state = this.#pooled ? "open" : "idle";
      const lock = `SELECT pg_try_advisory_${this.#pooled ? "xact_lock" : "lock"}(${this.#key})${this.#connection.mark(this.#pooled)}`;
      const [, taken, ...results] = await this.run([
        beginAt(USUAL_LEVEL),
        lock,
        ...queries,
        ...(this.#pooled ? [] : ["COMMIT"]),
      ]);
      this.locked = taken?.rows[0]?.[0] === "t";
      if (this.locked) return results;
      await this.#rollBack();
      return undefined;
    };
    return waitForLock(this.#task, attempt, () => this.#holder("another runner", this.#key));
  }

  /** Opens a transaction if need be, and waits for another tool's locks, which last as long as that does. */
  async lockForeign(keys: readonly string[]): Promise<void> {
    if (!this.open) await this.run([beginAt(USUAL_LEVEL)]);
    this.#markOpen();
    for (const name of keys) {
      const key = BigInt(name);
      const attempt = async (): Promise<true | undefined> =>
        (await this.run([`SELECT pg_try_advisory_xact_lock(${key})`]))[0]?.rows[0]?.[0] === "t" || undefined;
      await waitForLock(this.#task, attempt, () => this.#holder("the other tool", key));
    }
  }

  /** Opens a transaction, unless one is open. */
  begin(buffer: QueryBuffer): void {
    if (!this.open) buffer.push(beginAt(this.level));
    this.#markOpen();
  }

  /**
   * Opens a transaction in which no query has run, so that it can still get its modes. One that has only taken the lock
   * makes way for it in a single message, in which a pooler cannot hand the backend on. Call `keepLock` afterwards.
   */
  async beginAnew(buffer: QueryBuffer): Promise<void> {
    if (!this.open || !this.#pooled) return this.begin(buffer);
    this.#state = "bridged";
    await this.run([`SELECT pg_advisory_lock(${this.#key})`, "ROLLBACK", beginAt(this.level)], "never");
  }

  /** Hands the lock from the session to the transaction. That is a query, so it waits until the script's own first one. */
  async keepLock(buffer: QueryBuffer): Promise<void> {
    if (this.#state !== "bridged") return;
    await buffer.send();
    const take = `SELECT pg_advisory_xact_lock(${this.#key})${this.#connection.mark(true)}`;
    await this.run([take, this.#unlock], "never");
    this.#state = "open";
  }

  async run(parts: readonly Part[], interruption: "cancel" | "never" = "cancel"): Promise<Rows[]> {
    if (interruption === "cancel") throwIfCancelled(this.#task);
    try {
      return await this.#connection.run(parts, interruption);
    } catch (error) {
      // Whatever the parts began is now an aborted transaction, and a lock that they took may be held unknown to us.
      this.#markOpen();
      this.#connection.mustClose ||= !isUnexplained(error);
      throw error;
    }
  }

  buffer(interruption: "cancel" | "never" = "cancel"): QueryBuffer {
    return new QueryBuffer((parts) => this.run(parts, interruption));
  }

  /** Takes note of work that has succeeded. Unless it is `withheld`, its last message held the COMMIT. */
  finished(withheld: boolean): void {
    this.shared = withheld;
    if (!withheld) this.#markIdle();
  }

  /** Says false if a failure has rolled the work back. */
  async commit(): Promise<boolean> {
    if (this.#failed) return false;
    if (this.open) await this.run(["COMMIT"], "never");
    this.#markIdle();
    return true;
  }

  async fail(): Promise<void> {
    this.#failed = true;
    await this.#rollBack().catch(() => {});
  }

  /** Calls code that begins its own transactions. If it throws, whatever it left open is rolled back by `close`. */
  async lendTo(code: () => Promise<unknown>): Promise<void> {
    [this.#state, this.#failed] = ["open", true];
    await code();
    [this.#state, this.#failed] = ["idle", false];
  }

  /** Rolls back and, if the session still holds the lock, runs `reset` and lets go. */
  async close(reset: readonly string[]): Promise<void> {
    await this.#rollBack();
    if (this.locked) await this.#connection.serve(undefined).run([...reset, this.#unlock]);
  }

  async #rollBack(): Promise<void> {
    const parts = { idle: [], open: ["ROLLBACK"], bridged: ["ROLLBACK", this.#unlock] }[this.#state];
    this.#markIdle();
    if (parts.length > 0) await this.#connection.run(parts, "never");
  }

  #markOpen(): void {
    if (this.#state === "idle") this.#state = "open";
  }

  #markIdle(): void {
    this.#state = "idle";
    if (this.#pooled) this.locked = false;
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
