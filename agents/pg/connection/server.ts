import { fault } from "../../../protocol/errors.ts";
import type { Settings } from "../../../protocol/model.ts";
import type { Connection } from "./connection.ts";
import { idleLimits } from "./idle-limit.ts";

/** What lies at the other end of a connection. */
export interface Server {
  /** The major version. */
  readonly version: number;
  /** A pooler may hand each transaction to another backend. */
  readonly pooled: boolean;
  /** It can notice a dead client in the middle of a statement. */
  readonly checksClient: boolean;
  /** Settings that we rely on and that its defaults lack. They are sent again after each reset. */
  readonly corrections: readonly string[];
}

const LEAST_VERSION = 13;
const known = new WeakMap<Connection, Server>();

export async function serverBehind(connection: Connection, settings: Settings): Promise<Server> {
  const server = known.get(connection) ?? (await ask(connection, settings));
  known.set(connection, server);
  return server;
}

/** `work` is what would fail on an older server, or leave something behind. */
export async function requireSupported(connection: Connection, settings: Settings, work: string): Promise<void> {
  const { version } = await serverBehind(connection, settings);
  if (version >= LEAST_VERSION) return;
  throw fault("invalid_target", `${work} needs PostgreSQL ${LEAST_VERSION} or later, and this server is ${version}.`);
}

async function ask(connection: Connection, settings: Settings): Promise<Server> {
  const [row = []] = await connection.rows(
    `SELECT pg_backend_pid(), current_setting('server_version_num'), version(),
      current_setting('standard_conforming_strings'), current_setting('server_encoding')`,
  );
  const [backend, number, build, conforming, encoding] = row;
  // A pooler answers cancel requests itself, so it makes up its own process id. That does not tell its mode.
  const hasPooler = Number(backend) !== connection.processId;
  const pooled = hasPooler && settings.options.sessionPooling !== true;
  const version = Math.floor(Number(number) / 10000);
  const { idleTimer } = connection;
  if (idleTimer) {
    idleTimer.limitsSession = !pooled;
    idleTimer.outlivesUs = hasPooler && !pooled;
  }
  const corrections = [
    ...(idleTimer ? idleLimits(version, pooled) : []),
    ...(conforming === "on" ? [] : ["SET standard_conforming_strings = on"]),
    ...(encoding === "UTF8" ? [] : ["SET client_encoding = 'UTF8'"]),
  ];
  if (corrections.length > 0) await connection.run(corrections);
  return {
    version,
    pooled,
    corrections,
    checksClient: Number(number) >= 140000 && !/windows|visual c|msvc|mingw/i.test(build ?? ""),
  };
}
