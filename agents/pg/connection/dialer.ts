import { connect as connectSocket, type Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { fault, messageOf, systemCodeOf } from "../../../protocol/errors.ts";
import { admissionTo, refusalOf } from "../../kit/admission.ts";
import type { Task } from "../../kit/driver.ts";
import { throwIfCancelled } from "../../kit/waiting.ts";
import { type Address, isSocket, serverOf } from "./address.ts";
import type { Redial } from "./backend.ts";
import { Connection } from "./connection.ts";
import { passwordFor, transportsFor } from "./credentials.ts";
import { reachServer } from "./dropped.ts";
import { explainLogin, isTurnedAway, LOGIN_HELD } from "./refusals.ts";

const CONNECT_TIMEOUT_SECONDS = 10;
const TLS_REQUEST = Buffer.from("0000000804d2162f", "hex");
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
    return admissionTo(server).connect(task, attempt, (error) => (isTurnedAway(error) ? "full" : refusalOf(error)));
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
  const redial: Redial = (dbname = address.dbname) => clientFor({ ...address, dbname }, ssl).client;
  const client = await logIn(address, ssl, task);
  const connection = new Connection(client, { redial, slot: admissionTo(serverOf(address)).occupy() }).serve(task);
  try {
    await reachServer(connection, address.dbname, redial);
    return connection;
  } catch (error) {
    await connection.close();
    throw error;
  }
}

async function logIn(address: Address, ssl: ConnectionOptions | false, task: Task): Promise<pg.Client> {
  const { client, checkBinding } = clientFor(address, ssl);
  const timeoutMs = 1000 * (Number(address.connect_timeout) || CONNECT_TIMEOUT_SECONDS);
  const stopTimer = limitLogin(address, timeoutMs, (error) => client.connection.stream.destroy(error));
  const stopListening = task.onCancel(() => client.connection.stream.destroy());
  try {
    await client.connect();
    // A server that trusts everyone never asks for the password.
    checkBinding();
    return client;
  } catch (error) {
    client.connection.stream.destroy();
    throw error;
  } finally {
    stopTimer();
    stopListening();
  }
}

/**
 * PgBouncer keeps a login waiting, without a word, for 15 s after the server has refused one to that database. A second
 * socket tells that from a dead network: whatever is alive answers a request for TLS at once.
 */
function limitLogin(address: Address, timeoutMs: number, giveUp: (error: Error) => void): () => void {
  let probe: Socket | undefined;
  const halfway = setTimeout(() => {
    probe = isSocket(address) ? connectSocket(serverOf(address)) : connectSocket(address.port, address.host);
    probe.on("error", () => {}).resume();
    probe.write(TLS_REQUEST);
  }, timeoutMs / 2);
  const end = setTimeout(() => {
    giveUp(
      probe?.bytesRead ? new Error(LOGIN_HELD) : Object.assign(new Error("timeout expired"), { code: "ETIMEDOUT" }),
    );
  }, timeoutMs);
  return () => {
    clearTimeout(halfway);
    clearTimeout(end);
    probe?.destroy();
  };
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
