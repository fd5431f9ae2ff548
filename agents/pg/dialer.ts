import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { fault, messageOf, systemCodeOf } from "../../protocol/errors.ts";
import { admissionTo, refusalOf } from "../kit/admission.ts";
import type { Task } from "../kit/driver.ts";
import { throwIfCancelled } from "../kit/waiting.ts";
import { type Address, serverOf } from "./address.ts";
import { Connection } from "./connection.ts";
import { passwordFor, transportsFor } from "./credentials.ts";
import { explainLogin, LOGIN_HELD } from "./refusals.ts";

const CONNECT_TIMEOUT_SECONDS = 10;
/** After the server has refused it, PgBouncer keeps logins to that database waiting, by default for 15 s. */
const POOLER_LOGIN_MS = 20_000;
const NO_TLS = "The server does not support SSL connections";

/** Opens connections, and remembers which servers have no TLS. */
export class Dialer {
  readonly #withoutTls = new Set<string>();

  async dial(address: Address, task: Task): Promise<Connection> {
    const server = serverOf(address);
    const attempt = (): Promise<Connection> =>
      this.#tryTransports(address, task).catch((error) => {
        throwIfCancelled(task);
        throw explainLogin(error, server);
      });
    throwIfCancelled(task);
    return admissionTo(server).connect(task, attempt, refusalOf);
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
      if (second === undefined || !otherMayWork || isPastTransport(error, server)) throw error;
      return connect(address, second, task).catch((later) => {
        throw messageOf(later) === NO_TLS ? error : later;
      });
    }
  }
}

/** A pooler has one code for every error. These come after it has accepted the transport. */
function isPastTransport(error: unknown, server: string): boolean {
  const explained = explainLogin(error, server);
  return explained.code === "missing" || refusalOf(explained) === "full";
}

async function connect(address: Address, ssl: ConnectionOptions | false, task: Task): Promise<Connection> {
  const { client, checkBinding } = clientFor(address, ssl);
  const giveUp = (error: Error): void => void client.connection.stream.destroy(error);
  const timeoutMs = 1000 * (Number(address.connect_timeout) || CONNECT_TIMEOUT_SECONDS);
  let timer = setTimeout(() => giveUp(Object.assign(new Error("timeout expired"), { code: "ETIMEDOUT" })), timeoutMs);
  client.connection.once("authenticationOk", () => {
    clearTimeout(timer);
    timer = setTimeout(() => giveUp(new Error(LOGIN_HELD)), Math.max(timeoutMs, POOLER_LOGIN_MS));
  });
  const stopListening = task.onCancel(() => client.connection.stream.destroy());
  try {
    await client.connect();
    // A server that trusts everyone never asks for the password.
    checkBinding();
    return new Connection(client, {
      redial: (dbname = address.dbname) => clientFor({ ...address, dbname }, ssl).client,
      slot: admissionTo(serverOf(address)).occupy(),
    });
  } catch (error) {
    client.connection.stream.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}

function clientFor(address: Address, ssl: ConnectionOptions | false): { client: pg.Client; checkBinding(): void } {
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
  return { client, checkBinding };
}
