import { connect as connectSocket } from "node:net";
import { pipeline } from "node:stream/promises";
import type pg from "pg";
import { cancelled, FlotillaError, failureOf, messageOf } from "../../../protocol/errors.ts";
import type { Rows } from "../../../protocol/model.ts";
import { piecesOf } from "../../../protocol/position.ts";
import type { Slot } from "../../kit/admission.ts";
import { type Access, type Sql, StatementError, type Task } from "../../kit/driver.ts";
import { LivenessWatch } from "../../kit/liveness.ts";
import { Backend, type Client, type Redial, redialLike } from "./backend.ts";
import { Batch, type Part } from "./batch.ts";
import { describe, isServerError, type ServerError } from "./errors.ts";
import { IdleTimer } from "./idle-limit.ts";
import { WatchedClient } from "./liveness.ts";
import { isTurnedAway, lateLoginFailure } from "./refusals.ts";

/** When a cancel interrupts the query: at once, only when forced, or never. */
export type Interruption = "cancel" | "force" | "never";

const CANCEL_REPEAT_MS = 200;
/** A statement can catch a cancel. After this long the connection is cut, and the server ends it for that reason. */
const CUT_AFTER_MS = 1000;
const CANCEL_REQUEST = 80877102;
/** The warning that a ROLLBACK gets after a failed COMMIT. */
const NO_TRANSACTION = "25P01";

/** What comes with a client that we opened ourselves. */
interface Origin {
  readonly redial: Redial;
  readonly slot: Slot;
}

/** A client, with errors in our terms and queries that can be cancelled. */
export class Connection {
  /** It was broken or cancelled, and a cancel can arrive late, so it must not serve another target. */
  mustClose = false;
  /** The id that the other end gave itself. It is not the backend's when a pooler is in between. */
  readonly processId: number;
  /** Only a connection that we opened is given a limit on its idle time. */
  readonly idleTimer: IdleTimer | undefined;
  readonly #client: Client;
  readonly #slot: Slot | undefined;
  readonly #backend: Backend;
  readonly #watched: WatchedClient;
  readonly #watch: LivenessWatch;
  #task: Task | undefined;
  /** Why the connection ended, which the driver tells only the query that was in flight. */
  #loss: unknown;
  #turnedAway = false;
  readonly #onError = (error: unknown): void => {
    this.mustClose = true;
    this.#loss ??= error;
    if (!isServerError(this.#loss)) this.#watch.orphaned();
  };
  readonly #onServerError = (error: unknown): void => {
    if (isServerError(error) && error.severity === "FATAL") this.#loss ??= error;
  };
  readonly #onNotice = ({ severity, message = "", code }: Partial<ServerError>): void => {
    if (code === NO_TRANSACTION || message.endsWith(", skipping")) return;
    const level = severity === "WARNING" || code?.startsWith("01") ? "warning" : "info";
    this.#task?.report({ kind: "notice", level, message: message.slice(0, 2000) });
  };

  constructor(client: pg.Client, origin?: Origin) {
    this.#client = client as Client;
    this.processId = this.#client.processID;
    this.#slot = origin?.slot;
    this.idleTimer = origin && new IdleTimer(this.#client);
    this.#backend = new Backend(this.#client, origin?.redial ?? redialLike(client));
    this.#watched = new WatchedClient(this.#client, this.#backend, (message) =>
      this.#task?.report({ kind: "waiting", message }),
    );
    this.#watch = new LivenessWatch(this.#watched);
    client.on("error", this.#onError).on("notice", this.#onNotice);
    client.connection.on("errorMessage", this.#onServerError);
  }

  /**
   * One more column for the SELECT that takes a target's lock. Behind a pooler it takes a second lock, by which our
   * backend can be found, and ended if the network fails while it holds the first.
   */
  mark(pooled: boolean): string {
    if (!pooled && this.#task?.settings.options.sessionPooling !== true) return "";
    return `, pg_try_advisory_${pooled ? "xact_lock" : "lock"}(${this.#backend.key.join(", ")})`;
  }

  /** Sends notices to the task, and lets it cancel. */
  serve(task: Task | undefined): this {
    this.#task = task;
    if (this.#slot) this.#slot.task = task;
    return this;
  }

  /** Runs the parts in one round trip, and gives a result for each. */
  async run(parts: readonly Part[], interruption: Interruption = "cancel"): Promise<Rows[]> {
    const batch = new Batch(parts);
    this.idleTimer?.beforeSending(batch.text);
    try {
      await this.#interruptible(this.#client.query(batch).ended, interruption);
      return batch.results;
    } catch (error) {
      const { part, offset } = batch.blame(error);
      throw this.#explain(error, part, offset);
    }
  }

  async rows(sql: string, interruption?: Interruption): Promise<Rows["rows"]> {
    return (await this.run([sql], interruption))[0]?.rows ?? [];
  }

  async value(sql: string): Promise<string | undefined> {
    return (await this.rows(sql))[0]?.[0] ?? undefined;
  }

  async column(sql: string): Promise<string[]> {
    return (await this.rows(sql)).map(([value]) => value ?? "");
  }

  async copy(sql: Sql, interruption: Interruption): Promise<void> {
    const { from } = await import("pg-copy-streams").then((module) => module.default);
    try {
      await this.#interruptible(pipeline(piecesOf(sql.data ?? ""), this.#client.query(from(sql.text))), interruption);
    } catch (error) {
      throw this.#explain(error, sql);
    }
  }

  async inTransaction(): Promise<boolean> {
    const inside = this.rows("SELECT now() <> statement_timestamp()", "never").then(([row]) => row?.[0] === "t");
    return inside.catch((error) => (failureOf(error).engineCode === "25P02" ? true : Promise.reject(error)));
  }

  /** Lends the client to a code migration. That may keep hold of it, so it will serve no other target. */
  access(interruption: Interruption): Access {
    this.mustClose = true;
    this.idleTimer?.suspend();
    return {
      connection: this.#client,
      query: async (text, params) => {
        const result = this.#client.query(text, params.length > 0 ? [...params] : undefined);
        await this.#interruptible(result, interruption);
        return [await result].flat().at(-1)?.rows ?? [];
      },
      explain: (error) => {
        if (isServerError(error) && error.code === "57014" && this.#task?.cancelled()) return cancelled().failure;
        const ours =
          isServerError(error) ||
          error instanceof FlotillaError ||
          (error !== undefined && error === this.#loss) ||
          /^Connection terminated|not queryable/.test(messageOf(error));
        return ours
          ? describe(this.#causeOf(error), "migration_failed")
          : { code: "migration_failed", message: messageOf(error) };
      },
    };
  }

  /** Hands a borrowed client back. */
  detach(): void {
    this.#client.off("error", this.#onError).off("notice", this.#onNotice);
    this.#client.connection.off("errorMessage", this.#onServerError);
    this.#watched.detach();
    void this.#watch.close();
  }

  /** Resolves when the server has let go of the connection, so that a cap on connections holds. */
  async close(): Promise<void> {
    const timer = setTimeout(() => this.#cut(), CUT_AFTER_MS);
    await this.idleTimer?.lift().catch(() => {});
    await this.#client.end().catch(() => {});
    clearTimeout(timer);
    await this.#watch.close();
    this.#slot?.release(this.#turnedAway);
  }

  #cut(): void {
    this.#client.connection.stream.destroy();
    this.#watch.orphaned();
  }

  #causeOf(error: unknown): unknown {
    return messageOf(error).includes("not queryable") ? (this.#loss ?? error) : error;
  }

  #explain(error: unknown, part: Part | undefined, offset?: number): FlotillaError {
    const failure = describe(this.#causeOf(error), typeof part === "object" ? "migration_failed" : "database_error");
    if (failure.code === "connection_lost") this.mustClose = true;
    if (failure.engineCode === "57014" && this.#task?.cancelled()) return cancelled();
    this.#turnedAway ||= isTurnedAway(new FlotillaError(failure));
    const refused = lateLoginFailure(error);
    if (refused) return new FlotillaError({ ...failure, code: refused });
    return typeof part === "object" ? new StatementError(failure, part, offset) : new FlotillaError(failure);
  }

  async #interruptible(query: Promise<unknown>, interruption: Interruption): Promise<void> {
    let repeat: NodeJS.Timeout | undefined;
    let cut: NodeJS.Timeout | undefined;
    const requests: Promise<void>[] = [];
    const stopListening = this.#task?.onCancel((force) => {
      if (cut || (interruption !== "cancel" && !force)) return;
      this.mustClose = true;
      cut = setTimeout(() => this.#cut(), CUT_AFTER_MS);
      if (interruption === "never") return;
      // A request that arrives between two statements is ignored.
      requests.push(this.#requestCancel());
      repeat = setInterval(() => requests.push(this.#requestCancel()), CANCEL_REPEAT_MS);
    });
    try {
      await query;
    } finally {
      stopListening?.();
      clearInterval(repeat);
      clearTimeout(cut);
      await Promise.all(requests);
    }
  }

  /** Resolves when the server has dealt with the request. It takes no connection slot. */
  #requestCancel(): Promise<void> {
    const { host, port, processID, secretKey } = this.#client;
    const request = Buffer.alloc(16);
    for (const [index, value] of [16, CANCEL_REQUEST, processID, secretKey].entries())
      request.writeInt32BE(value, index * 4);
    const socket = host.startsWith("/") ? connectSocket(`${host}/.s.PGSQL.${port}`) : connectSocket(port, host);
    socket.setTimeout(CANCEL_REPEAT_MS, () => socket.destroy()).on("error", () => {});
    socket.resume().write(request);
    return new Promise((resolve) => socket.on("close", () => resolve()));
  }
}
