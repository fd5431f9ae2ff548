import { connect, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { type Connection as Client, createConnection, type FieldPacket, type ResultSetHeader } from "mysql2/promise";
import { cancelled, FlotillaError, messageOf, systemCodeOf } from "../../protocol/errors.ts";
import type { Rows } from "../../protocol/model.ts";
import type { Access, Task } from "../kit/driver.ts";
import type { Address } from "./address.ts";
import { singleQuery } from "./dialect.ts";
import { describe, describeConnect, isServerError } from "./errors.ts";

const BINARY_CHARSET = 63;
const BIT_TYPE = 16;
/** Column types from here on hold strings. Numbers and dates have the binary character set too. */
const FIRST_STRING_TYPE = 249;
const IN_TRANSACTION = 1;
const KILL_AGAIN_MS = 100;
const YEAR_S = 31_536_000;

/** One connection. Its methods throw `FlotillaError`. */
export class Connection {
  readonly #client: Client;
  readonly #socket: Socket;
  readonly #address: Address;

  static async open(address: Address): Promise<Connection> {
    const { host, port, user, password, database, tls, certificates, connectTimeoutMs } = address;
    const local = host.startsWith("/");
    const plain = tls === "disabled" || (tls === "preferred" && local);
    // Node checks a certificate against `_host`, which it sets only for names. An IP address would pass as localhost.
    const socket = local
      ? connect(host)
      : Object.assign(connect({ host, port, noDelay: true, keepAlive: true }), { _host: host });
    socket.on("error", () => {});
    const ssl = {
      ...certificates,
      rejectUnauthorized: tls.startsWith("verify"),
      verifyIdentity: tls === "verify_identity",
    };
    try {
      const client = await createConnection({
        stream: socket,
        host: local ? "localhost" : host,
        port,
        user,
        password,
        database: database || undefined,
        ssl: plain ? undefined : ssl,
        connectTimeout: connectTimeoutMs,
        charset: "UTF8MB4_GENERAL_CI",
        supportBigNumbers: true,
        // The first would change the SQL mode, and the second lets the server ask for our files.
        flags: ["-IGNORE_SPACE", "-LOCAL_FILES", "-FOUND_ROWS"],
      });
      return new Connection(client, socket, address);
    } catch (error) {
      socket.destroy();
      if (tls === "preferred" && systemCodeOf(error) === "HANDSHAKE_NO_SSL_SUPPORT") {
        return Connection.open({ ...address, tls: "disabled" });
      }
      throw new FlotillaError(describeConnect(error));
    }
  }

  /** Lends a connection for work that a cancel may end at any point. */
  static async use<T>(address: Address, task: Task, work: (connection: Connection) => Promise<T>): Promise<T> {
    const connection = await Connection.open(address);
    try {
      await connection.limitWaits(Math.max(task.settings.lockWaitMs, 1));
      return await connection.interruptible(task, "cancel", () => work(connection));
    } finally {
      await connection.close();
    }
  }

  private constructor(client: Client, socket: Socket, address: Address) {
    this.#client = client;
    this.#socket = socket;
    this.#address = address;
    client.on("error", () => {});
  }

  /** Sends one statement as it is. Every value comes back as text, and a binary one in hex. */
  async run(
    sql: string,
    fallback: "database_error" | "migration_failed" = "database_error",
  ): Promise<Rows & { warnings: number }> {
    try {
      const [result, fields] = await this.#client.query({
        sql,
        rowsAsArray: true,
        typeCast: (field) => field.buffer(),
      });
      // A procedure gives a list of results, which nobody reads.
      if (!fields || fields.some((field) => !field || Array.isArray(field))) {
        return { columns: [], rows: [], warnings: (result as ResultSetHeader).warningStatus ?? 0 };
      }
      const rows = (result as (Buffer | null)[][]).map((row) =>
        row.map((value, at) => value && textOf(value, fields[at])),
      );
      return { columns: fields.map(({ name }) => name), rows, warnings: 0 };
    } catch (error) {
      throw new FlotillaError(describe(error, fallback));
    }
  }

  async rows(sql: string): Promise<Rows["rows"]> {
    return (await this.run(sql)).rows;
  }

  async value(sql: string): Promise<string | undefined> {
    return (await this.rows(sql))[0]?.[0] ?? undefined;
  }

  /** How long a statement may queue for a table or a row, with 0 for no limit. The server counts whole seconds. */
  async limitWaits(ms: number): Promise<void> {
    const seconds = Math.min(Math.ceil(ms / 1000) || YEAR_S, YEAR_S);
    await this.run(`SET SESSION lock_wait_timeout = ${seconds}, SESSION innodb_lock_wait_timeout = ${seconds}`);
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
      query: async (sql, params) => {
        const [result] = await this.#client.query(sql, params.length > 0 ? [...params] : undefined);
        return Array.isArray(result) ? result : [];
      },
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
    const kill = async (): Promise<void> => {
      const other = await Connection.open({ ...this.#address, database: "" });
      try {
        // A kill that overtakes its statement does nothing.
        for (; running; await sleep(KILL_AGAIN_MS)) await other.run(`KILL QUERY ${this.#client.threadId}`);
      } finally {
        await other.close();
      }
    };
    const stopListening = task.onCancel((force) => {
      if (force || on === "cancel") killing ??= kill().catch(() => {});
    });
    try {
      return await work();
    } catch (error) {
      throw killing && error instanceof FlotillaError && error.failure.engineCode === "1317" ? cancelled() : error;
    } finally {
      running = false;
      stopListening();
      await killing;
    }
  }

  /** The server rolls back, and releases every lock. Never throws. */
  async close(): Promise<void> {
    await this.#client.end().catch(() => {});
    this.#socket.end().unref();
  }
}

function textOf(value: Buffer, { columnType = 0, characterSet }: Partial<FieldPacket> = {}): string {
  if (columnType === BIT_TYPE) return String(BigInt(`0x0${value.toString("hex")}`));
  return value.toString(characterSet === BINARY_CHARSET && columnType >= FIRST_STRING_TYPE ? "hex" : "utf8");
}
