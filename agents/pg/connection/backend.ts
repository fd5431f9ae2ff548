import { randomInt } from "node:crypto";
import type { Socket } from "node:net";
import type pg from "pg";
import { DEADLINES } from "../../../protocol/deadlines.ts";
import { systemCodeOf } from "../../../protocol/errors.ts";
import { GONE, type Liveness, withinAskTime } from "../../kit/liveness.ts";

/** What pg keeps on a connected client but leaves out of its types. */
export type Client = pg.Client & { readonly processID: number; readonly secretKey: number };
/** Makes a client, not yet connected, with the same server and login. */
export type Redial = (database: string | undefined) => pg.Client;

export const MAINTENANCE_DATABASE = "postgres";
/** Allows for the two machines' clocks running at different rates. */
const AGE_SLACK_MS = 1000;
/** A proxy that is draining takes no new connections and still serves ours. Or it is we who have no socket to spare. */
const NOT_SILENCE = /^(ECONNREFUSED|ENOENT|EAGAIN|EMFILE|ENFILE|EADDRNOTAVAIL)$/;
const UNKNOWN: Liveness = { state: "unknown" };

interface Row {
  readonly pid: string;
  readonly marked: string;
  readonly alike: string;
  readonly idle: string;
  readonly busy: string;
  readonly activity: string;
}

/**
 * The server's side of one connection, as a second connection sees it. On a direct connection it is known by its process
 * id, login and age. Behind a pooler it is known only while it holds the advisory lock `key`, which nobody else takes.
 */
export class Backend {
  readonly #client: Client;
  readonly #redial: Redial | undefined;
  readonly #since = performance.now();
  #key: readonly [number, number] | undefined;

  constructor(client: Client, redial: Redial | undefined) {
    this.#client = client;
    this.#redial = redial;
  }

  get key(): readonly [number, number] {
    this.#key ??= [randomInt(2 ** 31), randomInt(2 ** 31)];
    return this.#key;
  }

  /** A database's limit on connections, or its pool, may have no room for the question, where another's has. */
  async ask(evict: boolean): Promise<Liveness> {
    const liveness = await this.#askIn(this.#client.database, evict);
    if (liveness.state !== "unknown" || this.#client.database === MAINTENANCE_DATABASE) return liveness;
    const second = await this.#askIn(MAINTENANCE_DATABASE, evict);
    return second.state === "silent" ? liveness : second;
  }

  async #askIn(database: string | undefined, evict: boolean): Promise<Liveness> {
    const other = this.#redial?.(database) as Client | undefined;
    if (!other) return UNKNOWN;
    const socket = other.connection.stream as Socket;
    try {
      return await askOnce(other, () => this.#examine(other, evict));
    } catch (error) {
      return socket.bytesRead > 0 || NOT_SILENCE.test(systemCodeOf(error)) ? UNKNOWN : { state: "silent" };
    }
  }

  async #examine(other: Client, evict: boolean): Promise<Liveness> {
    // A role that the login takes on may not be allowed to see, or end, the login's own sessions.
    const query = async <T>(text: string): Promise<T[]> => {
      const types = { getTypeParser: () => String };
      const results = await other.query({
        text: `BEGIN; SET LOCAL ROLE NONE; ${text}; COMMIT`,
        types,
      } as pg.QueryConfig);
      return [results].flat()[2]?.rows ?? [];
    };
    const [here] = await query<{ pid: string; standby: string }>(
      "SELECT pg_catalog.pg_backend_pid() AS pid, pg_catalog.pg_is_in_recovery() AS standby",
    );
    const direct = Number(here?.pid) === other.processID;
    const sessions = this.#sessions(other);
    const rows = await query<Row>(sessions);
    const own = rows.find(({ pid, marked }) => marked === "t" || (direct && Number(pid) === this.#client.processID));
    if (own && own.idle !== "t") return { state: "working" };
    if (own && evict) {
      const certain = `marked OR (${direct} AND alike AND pid = ${this.#client.processID})`;
      await query(`SELECT pg_catalog.pg_terminate_backend(pid) FROM (${sessions}) s WHERE idle AND (${certain})`);
    }
    if (own) return { state: "idle", activity: own.activity };
    if (direct) return GONE;
    // A pooler may lead to another server under another name, or send reads to a standby.
    if (other.database !== this.#client.database || here?.standby === "t") return UNKNOWN;
    // Ours, if it is running, is one of the login's long statements.
    return !evict && rows.some(({ busy }) => busy === "t") ? { state: "working" } : GONE;
  }

  #sessions(other: Client): string {
    const [high, low] = this.key;
    const ageMs = Math.round(performance.now() - this.#since) - AGE_SLACK_MS;
    return `SELECT pid,
        pid IN (SELECT pid FROM pg_catalog.pg_locks
          WHERE locktype = 'advisory' AND classid = ${high} AND objid = ${low} AND objsubid = 2) AS marked,
        usename = session_user AND datname = ${other.escapeLiteral(this.#client.database ?? "")}
          AND backend_start <= now() - interval '${ageMs} ms' AS alike,
        state LIKE 'idle%' OR wait_event IN ('ClientRead', 'ClientWrite') AS idle,
        datname = current_database() AND usename = session_user AND backend_type = 'client backend' AND state NOT LIKE 'idle%'
          AND wait_event IS DISTINCT FROM 'ClientWrite'
          AND coalesce(query_start < now() - interval '${DEADLINES.confirmMs / 2} ms', true) AS busy,
        concat(state_change, CASE WHEN current_setting('server_version_num')::int >= 140000 THEN
          (SELECT param1 FROM pg_catalog.pg_stat_get_progress_info('COPY') p WHERE p.pid = a.pid) END) AS activity
      FROM pg_catalog.pg_stat_activity a WHERE pid <> pg_catalog.pg_backend_pid()`;
  }
}

/** For a client that is the application's. One with a transport of its own cannot be copied. */
export function redialLike(client: pg.Client): Redial | undefined {
  const { host, port, user, password, ssl } = client;
  const socket = client.connection?.stream as Socket | undefined;
  const ordinary = host?.startsWith("/") ? socket?.remotePort === undefined : socket?.remotePort === port;
  if (!ordinary) return undefined;
  const { options } = (client as { connectionParameters?: { options?: string } }).connectionParameters ?? {};
  const Same = client.constructor as typeof pg.Client;
  return (database) => new Same({ host, port, user, password, ssl, options, database, application_name: "flotilla" });
}

/** Connects a second client for one question, which has a deadline, and hangs up. */
export function askOnce<T>(client: pg.Client, ask: () => Promise<T>): Promise<T> {
  client.on("error", () => {});
  const hangUp = (): void => void client.connection.stream.destroy();
  const question = async (): Promise<T> => {
    await client.connect();
    const answer = await ask();
    await client.end();
    return answer;
  };
  return withinAskTime(question(), hangUp).finally(hangUp);
}
