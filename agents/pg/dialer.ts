import { setTimeout as sleep } from "node:timers/promises";
import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { type ErrorCode, FlotillaError, fault, messageOf, systemCodeOf } from "../../protocol/errors.ts";
import type { Task } from "../kit/driver.ts";
import { throwIfCancelled } from "../kit/waiting.ts";
import { type Address, serverOf } from "./address.ts";
import { Connection } from "./connection.ts";
import { passwordFor, transportsFor } from "./credentials.ts";
import { isServerError } from "./errors.ts";

const CONNECT_TIMEOUT_SECONDS = 10;
const RETRY_PAUSES_MS = [50, 200, 600];
/** A full server has room again when any other target ends, which is worth a longer wait. */
const FULL_RETRY_PAUSES_MS = [50, 100, 200, 400, 800, 1600, 3200];
const NO_TLS = "The server does not support SSL connections";
const PASSING = /^(57P0[123]|ECONNREFUSED|ECONNRESET|EPIPE|EAI_AGAIN|ENOENT)$|terminated unexpectedly/;

/** Opens connections, and remembers enough about each server not to ask it the same thing a thousand times. */
export class Dialer {
  readonly #withoutTls = new Set<string>();
  readonly #down = new Map<string, { until: number; error: FlotillaError }>();

  async dial(address: Address, task: Task): Promise<Connection> {
    const server = serverOf(address);
    const down = this.#down.get(server);
    if (down && performance.now() < down.until) throw down.error;
    const started = performance.now();
    for (let attempt = 0; ; attempt += 1) {
      throwIfCancelled(task);
      try {
        return await this.#tryTransports(address, task);
      } catch (error) {
        throwIfCancelled(task);
        const cause = systemCodeOf(error) || messageOf(error);
        const pause = (cause === "53300" ? FULL_RETRY_PAUSES_MS : PASSING.test(cause) ? RETRY_PAUSES_MS : [])[attempt];
        if (pause === undefined) {
          const failure = explain(error, address);
          const silent = /^(ECONNREFUSED|ENOTFOUND|EHOSTUNREACH|ENETUNREACH|ETIMEDOUT|timeout expired)$/.test(cause);
          // The server's other targets get this answer at once, for as long as it took to find out.
          if (silent) this.#down.set(server, { until: 2 * performance.now() - started, error: failure });
          throw failure;
        }
        task.report({ kind: "retrying", message: `connecting again: ${messageOf(error)}` });
        await sleep(pause * (0.5 + Math.random()));
      }
    }
  }

  async #tryTransports(address: Address, task: Task): Promise<Connection> {
    const server = serverOf(address);
    const plain = address.sslmode === "prefer" && this.#withoutTls.has(server);
    const [first = false, second] = plain ? [] : transportsFor(address);
    try {
      return await connect(address, first, task);
    } catch (error) {
      const noTls = messageOf(error) === NO_TLS;
      if (noTls) this.#withoutTls.add(server);
      const otherMayWork = noTls || /^(28000|08P01)$|SSL|TLS|CERT|SIGNATURE/.test(systemCodeOf(error));
      if (second === undefined || !otherMayWork) throw error;
      return connect(address, second, task).catch((later) => {
        throw messageOf(later) === NO_TLS ? error : later;
      });
    }
  }
}

async function connect(address: Address, ssl: ConnectionOptions | false, task: Task): Promise<Connection> {
  let bound = false;
  const checkBinding = (): void => {
    if (address.channel_binding !== "require" || bound) return;
    throw fault("access_denied", "The URL requires channel binding, and the server did not offer it.");
  };
  const client = new pg.Client({
    host: address.host,
    port: address.port,
    user: address.user,
    database: address.dbname,
    password: () => {
      checkBinding();
      return passwordFor(address);
    },
    options: address.options,
    application_name: address.application_name ?? "flotilla",
    connectionTimeoutMillis: 1000 * (Number(address.connect_timeout) || CONNECT_TIMEOUT_SECONDS),
    enableChannelBinding: address.channel_binding !== "disable",
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    ssl,
  });
  // With no listener, an error on an idle or half-open connection would end the process.
  client.on("error", () => {});
  client.connection.once("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
    bound = ssl !== false && mechanisms.includes("SCRAM-SHA-256-PLUS");
  });
  const stopListening = task.onCancel(() => client.connection.stream.destroy());
  try {
    await client.connect();
    // A server that trusts everyone never asks for the password.
    checkBinding();
    return new Connection(client);
  } catch (error) {
    client.connection.stream.destroy();
    throw error;
  } finally {
    stopListening();
  }
}

function explain(error: unknown, address: Address): FlotillaError {
  if (error instanceof FlotillaError) return error;
  if (!isServerError(error)) return fault("unreachable", `Cannot connect to ${serverOf(address)}: ${messageOf(error)}`);
  const code: ErrorCode =
    error.code === "3D000" ? "missing" : /^(28|42501)/.test(error.code) ? "access_denied" : "unreachable";
  return fault(code, error.message, { engineCode: error.code, detail: error.detail, hint: error.hint });
}
