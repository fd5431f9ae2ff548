import { setImmediate as nextTurn } from "node:timers/promises";
import type pg from "pg";
import { FlotillaError, failureOf } from "../../../protocol/errors.ts";
import { type Access, LateQuery, type Task } from "../../kit/driver.ts";
import { override } from "../../kit/override.ts";
import { Batch } from "../connection/batch.ts";
import type { Connection, Interruption } from "../connection/connection.ts";
import { QueryBuffer } from "../connection/query-buffer.ts";

/** One call of the client's `query`. */
export interface Request {
  /** Empty where the caller's own query class does not tell. */
  readonly text: string;
  /** It has no parameters or name, so its statements may be sent one by one. */
  readonly divisible: boolean;
  /** Sends the query, or one `piece` of it, and gives the driver's result once the server is ready again. */
  send(piece?: string): Promise<unknown>;
}

/** Decides what happens around a query, and gives its result. */
export type Gate = (request: Request, client: LentClient) => Promise<unknown>;

type Callback = (error: unknown, result?: unknown) => void;
type Query = (...args: unknown[]) => unknown;

/** The forms that pg's `query` takes, apart from a string. Cursors and streams have `submit`. */
interface QueryConfig {
  readonly text?: string;
  readonly name?: string;
  readonly values?: unknown;
  readonly cursor?: { readonly text?: string };
  callback?: Callback;
  submit?(): unknown;
  handleError?(error: unknown, connection: unknown): void;
}

/**
 * A pg client while code has it. Every query passes a gate, one at a time, whichever way the code came by the client: a
 * library's user has it in a variable of their own. What the code was handed runs nothing once the code has ended.
 */
export class LentClient {
  /** For our own SQL, which does not pass the gate. */
  readonly buffer: QueryBuffer;
  /** As the server last said: idle, in a transaction, or in a failed one. */
  status: "I" | "T" | "E";
  /** The code has turned standard_conforming_strings off, so that a backslash escapes in every string. */
  backslashes = false;
  readonly #access: Access;
  readonly #client: pg.Client;
  readonly #query: Query;
  readonly #task: Task;
  readonly #gate: Gate;
  #ended = false;
  #queue: Promise<unknown> = Promise.resolve();
  #refusal: FlotillaError | undefined;
  readonly #onReady = ({ status }: { status: "I" | "T" | "E" }): void => {
    this.status = status;
  };
  readonly #onParameter = ({ parameterName, parameterValue }: Record<string, string>): void => {
    if (parameterName === "standard_conforming_strings") this.backslashes = parameterValue !== "on";
  };
  readonly #interruption: Interruption;

  /** `inTransaction`: it is lent inside a transaction, which a cancel may take from under it. */
  constructor(connection: Connection, task: Task, inTransaction: boolean, gate: Gate) {
    this.#interruption = inTransaction ? "cancel" : "force";
    this.#access = connection.access(this.#interruption);
    this.#client = this.#access.connection as pg.Client;
    this.#query = (this.#client.query as Query).bind(this.#client);
    this.#task = task;
    this.#gate = gate;
    this.status = inTransaction ? "T" : "I";
    this.buffer = new QueryBuffer((parts) => connection.run(parts, this.#interruption));
  }

  /** Ends the migration, even if its code catches the error: no further query runs, and `lend` throws it. */
  refuse(error: FlotillaError): FlotillaError {
    this.#refusal ??= error;
    return this.#refusal;
  }

  async lend<T>(code: (access: Access) => Promise<T>): Promise<T> {
    const client = this.#client;
    const query: Query = (...args) => (args[0] instanceof Batch ? this.#query(...args) : this.#enqueue(args));
    const restoreQuery = override(client, "query", () => query);
    client.connection.prependListener("readyForQuery", this.#onReady).on("parameterStatus", this.#onParameter);
    const connection = new Proxy(client, {
      // A pool's client must not go back to the pool in the middle of a migration.
      get(target, key) {
        if (key === "release") return () => {};
        return key === "query" ? query : Reflect.get(target, key);
      },
    });
    try {
      const result = await code({ ...this.#access, connection });
      await this.#settle();
      if (this.#refusal) throw this.#refusal;
      return result;
    } catch (error) {
      const isRefusal = failureOf(error).message === this.#refusal?.message;
      throw isRefusal ? error : (this.#refusal ?? error);
    } finally {
      this.#ended = true;
      await this.#queue;
      client.connection.off("readyForQuery", this.#onReady).off("parameterStatus", this.#onParameter);
      restoreQuery();
    }
  }

  /** Waits for queries that nobody awaits, and for those that they lead to. */
  async #settle(): Promise<void> {
    for (let waited: unknown; waited !== this.#queue; await nextTurn()) {
      waited = this.#queue;
      await waited;
    }
  }

  /** Takes the arguments of pg's `query`, and answers in the same way: by promise, by callback or through the query. */
  #enqueue([first, ...rest]: unknown[]): unknown {
    if (first === null || first === undefined) throw new TypeError("Client was passed a null or undefined query");
    const config: QueryConfig = typeof first === "string" ? { text: first } : first;
    const callback = (rest.find((each) => typeof each === "function") ?? config.callback) as Callback | undefined;
    const values = typeof rest[0] === "function" ? undefined : rest[0];
    const given = values ?? config.values;
    let submitted = false;
    const request: Request = {
      text: config.text ?? config.cursor?.text ?? "",
      divisible: !config.submit && !config.name && !(Array.isArray(given) && given.length > 0),
      send: async (piece) => {
        if (this.#refusal) throw this.#refusal;
        submitted = true;
        if (config.submit) return this.#ready(this.#query(config, ...rest));
        const text = piece ?? config.text;
        try {
          return await this.#query({ ...config, text, values: given, callback: undefined });
        } catch (error) {
          throw await this.#ready(error);
        }
      },
    };
    const answer = this.#queue.then(() => {
      if (this.#ended) throw new LateQuery(this.#task);
      if (this.#refusal) throw this.#refusal;
      return this.#gate(request, this);
    });
    this.#queue = answer.catch(() => {});
    if (config.submit) {
      config.callback ??= callback;
      answer.catch((error) => {
        if (submitted) this.refuse(new FlotillaError(failureOf(error)));
        else config.handleError?.(error, { sync() {}, close() {}, removeListener() {} });
      });
      return config;
    }
    // A promise of its own, so that a failure which nobody awaits is as loud as the driver would make it.
    if (!callback) return answer.then((result) => result);
    answer.then((result) => callback(null, result), callback);
    return undefined;
  }

  /** The driver reports an error before the server says where the transaction stands. An empty query waits for that. */
  async #ready<T>(value: T): Promise<T> {
    await (this.#query("") as Promise<unknown>).catch(() => {});
    return value;
  }
}
