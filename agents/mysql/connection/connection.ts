import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Connection as Client, FieldPacket, ResultSetHeader } from "mysql2/promise";
import { DEADLINES } from "../../../protocol/deadlines.ts";
import { cancelled, FlotillaError, messageOf } from "../../../protocol/errors.ts";
import type { Rows } from "../../../protocol/model.ts";
import { type Admission, admissionTo, refusalOf, type Slot } from "../../kit/admission.ts";
import type { Access, Task } from "../../kit/driver.ts";
import { LivenessWatch } from "../../kit/liveness.ts";
import { singleQuery } from "../dialect.ts";
import type { Address } from "./address.ts";
import { describe, isServerError, isTurnedAway } from "./errors.ts";
import { WatchedClient } from "./liveness.ts";
import { logIn } from "./login.ts";

const BINARY_CHARSET = 63;
const BIT_TYPE = 16;
/** Column types from here on hold strings. Numbers and dates have the binary character set too. */
const FIRST_STRING_TYPE = 249;
const IN_TRANSACTION = 1;
const KILL_AGAIN_MS = 100;
/** With no answer this long after a cancel, the connection is cut, since the kill may not have got through. */
const CUT_AFTER_MS = 1000;
const YEAR_S = 31_536_000;

/** `changed` is what ROW_COUNT() would say. */
type Result = Rows & { readonly warnings: number; readonly changed: number };
type Fallback = "database_error" | "migration_failed";

/** One connection. Its methods throw `FlotillaError`. */
export class Connection {
  readonly #client: Client;
  readonly #socket: Socket;
  readonly #address: Address;
  readonly #task: Task | undefined;
  readonly #slot: Slot;
  readonly #watched: WatchedClient;
  readonly #watch: LivenessWatch;
  /** A cancel has sent KILL QUERY. A procedure can then end with no error, and with part of its work done. */
  wasKilled = false;

  /** A full server is waited for. With a task, that wait is reported and can be cancelled. */
  static open(address: Address, task?: Task): Promise<Connection> {
    const attempt = async (): Promise<Connection> => {
      let socket!: Socket;
      const loggingIn = logIn(address, (made) => {
        socket = made;
      });
      const stopListening = task?.onCancel(() => socket.destroy(new Error("cancelled")));
      try {
        return new Connection(await loggingIn, socket, address, task);
      } catch (error) {
        throw task?.cancelled() ? cancelled() : error;
      } finally {
        stopListening?.();
      }
    };
    return admissionOf(address).connect(task, attempt, refusalOf);
  }

  /** Lends a connection for work that a cancel may end at any point, or with `force` only a forced one. */
  static async use<T>(
    address: Address,
    task: Task,
    work: (connection: Connection) => Promise<T>,
    on: "cancel" | "force" = "cancel",
  ): Promise<T> {
    const connection = await Connection.open(address, task);
    try {
      await connection.limitWaits(Math.max(task.settings.lockWaitMs, 1));
      return await connection.interruptible(task, on, () => work(connection));
    } finally {
      await connection.close();
    }
  }

  private constructor(client: Client, socket: Socket, address: Address, task: Task | undefined) {
    this.#client = client;
    this.#socket = socket;
    this.#address = address;
    this.#task = task;
    this.#slot = admissionOf(address).occupy();
    this.#watched = new WatchedClient(client, address, (message) => task?.report({ kind: "waiting", message }));
    this.#watch = new LivenessWatch(this.#watched);
    socket.on("close", (failed) => failed && this.#watch.orphaned());
  }

  /**
   * One more column for the SELECT that takes a target's lock. It takes a second lock, by which our session can be found,
   * and ended if the network fails while it holds the first.
   */
  get mark(): string {
    return `, GET_LOCK('${this.#watched.key}', 0)`;
  }

  /** Sends one statement as it is. Every value comes back as text, and a binary one in hex. */
  run(sql: string, fallback: Fallback = "database_error"): Promise<Result> {
    return admissionOf(this.#address).retry(
      this.#task,
      () => this.#send(sql, fallback),
      (error) => {
        if (!isTurnedAway(error)) return undefined;
        this.#slot.release(true);
        return "full";
      },
    );
  }

  async #send(sql: string, fallback: Fallback): Promise<Result> {
    try {
      const [result, fields] = await this.#client.query({
        sql,
        rowsAsArray: true,
        typeCast: (field) => field.buffer(),
      });
      // A procedure gives a list of results, which nobody reads.
      if (!fields || fields.some((field) => !field || Array.isArray(field))) {
        const { warningStatus = 0, affectedRows = -1 } = result as Partial<ResultSetHeader>;
        return { columns: [], rows: [], warnings: warningStatus, changed: affectedRows };
      }
      const rows = (result as (Buffer | null)[][]).map((row) =>
        row.map((value, at) => value && textOf(value, fields[at])),
      );
      return { columns: fields.map(({ name }) => name), rows, warnings: 0, changed: -1 };
    } catch (error) {
      throw new FlotillaError(describe(error, fallback));
    }
  }

  async rows(sql: string): Promise<Rows["rows"]> {
    return (await this.run(sql)).rows;
  }

  async column(sql: string): Promise<string[]> {
    return (await this.rows(sql)).map(([value]) => value ?? "");
  }

  async value(sql: string): Promise<string | undefined> {
    return (await this.rows(sql))[0]?.[0] ?? undefined;
  }

  /** How long a statement may queue for a table or a row, with 0 for no limit. The server counts whole seconds. */
  async limitWaits(ms: number): Promise<void> {
    const seconds = Math.min(Math.ceil(ms / 1000) || YEAR_S, YEAR_S);
    await this.run(`SET SESSION lock_wait_timeout = ${seconds}, SESSION innodb_lock_wait_timeout = ${seconds}`);
  }

  /**
   * Has the server end the session once it has waited too long for us. A user with one connection cannot be asked about
   * a silent one. This makes that room, and never touches a statement that is running.
   */
  async limitIdleTime(limited: boolean): Promise<void> {
    const seconds = limited
      ? `CAST(LEAST(@@wait_timeout, ${Math.ceil(DEADLINES.idleMs / 1000)}) AS SIGNED)`
      : "DEFAULT";
    await this.run(`SET SESSION wait_timeout = ${seconds}`);
  }

  async inTransaction(): Promise<boolean> {
    const [{ serverStatus }] = await this.#client.query<ResultSetHeader>("DO 0").catch((error) => {
      throw new FlotillaError(describe(error, "database_error"));
    });
    return (serverStatus & IN_TRANSACTION) !== 0;
  }

  async readOnly<T>(work: () => Promise<T>): Promise<T> {
    await this.run("START TRANSACTION READ ONLY");
    return work().finally(() => this.run("ROLLBACK").catch(() => {}));
  }

  async query(sql: string): Promise<Rows> {
    const { columns, rows } = await this.readOnly(() => this.run(singleQuery(sql)));
    return { columns, rows };
  }

  get access(): Access {
    return {
      connection: this.#client,
      query: queryOn(this.#client),
      explain: (error) =>
        error instanceof FlotillaError || isServerError(error) || this.#socket.destroyed
          ? describe(error, "migration_failed")
          : { code: "migration_failed", message: messageOf(error) },
    };
  }

  /** Ends the work's statement on the server if the task is cancelled. No kill is still under way when this returns. */
  async interruptible<T>(task: Task, on: "cancel" | "force", work: () => Promise<T>): Promise<T> {
    let running = true;
    let killing: Promise<void> | undefined;
    let cut: NodeJS.Timeout | undefined;
    let side: Socket | undefined;
    const kill = async (): Promise<void> => {
      const other = await logIn({ ...this.#address, database: "" }, (socket) => {
        side = socket;
      });
      // A kill that overtakes its statement does nothing.
      for (; running; await sleep(KILL_AGAIN_MS)) await other.query(`KILL QUERY ${this.#client.threadId}`);
      await other.end();
    };
    const giveUp = (): void => {
      side?.destroy(new Error("no answer"));
      if (!running) return;
      this.#watched.cut(new Error("a cancelled statement did not stop"));
      this.#watch.orphaned();
    };
    const stopListening = task.onCancel((force) => {
      if (!force && on !== "cancel") return;
      this.wasKilled = true;
      killing ??= kill().catch(() => void side?.destroy());
      cut ??= setTimeout(giveUp, CUT_AFTER_MS);
    });
    try {
      return await work();
    } catch (error) {
      throw killing && error instanceof FlotillaError && error.failure.engineCode === "1317" ? cancelled() : error;
    } finally {
      running = false;
      stopListening();
      await killing;
      clearTimeout(cut);
    }
  }

  /** The server rolls back, and releases every lock. Never throws. */
  async close(): Promise<void> {
    await this.#client.end().catch(() => {});
    this.#socket.end().unref();
    await this.#watch.close();
    this.#slot.release();
  }
}

export function queryOn(client: Client): Access["query"] {
  return async (sql, params) => {
    const [result] = await client.query(sql, params.length > 0 ? [...params] : undefined);
    return Array.isArray(result) ? result : [];
  };
}

function admissionOf({ host, port }: Address): Admission {
  return admissionTo(`${host}:${port}`);
}

function textOf(value: Buffer, { columnType = 0, characterSet }: Partial<FieldPacket> = {}): string {
  if (columnType === BIT_TYPE) return String(BigInt(`0x0${value.toString("hex")}`));
  return value.toString(characterSet === BINARY_CHARSET && columnType >= FIRST_STRING_TYPE ? "hex" : "utf8");
}
