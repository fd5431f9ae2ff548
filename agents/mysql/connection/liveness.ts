import { randomUUID } from "node:crypto";
import type { Socket } from "node:net";
import type { Connection as Client } from "mysql2/promise";
import { DEADLINES } from "../../../protocol/deadlines.ts";
import { GONE, type Liveness, type Watched, withinAskTime } from "../../kit/liveness.ts";
import type { Address } from "./address.ts";
import { logIn } from "./login.ts";

/** What mysql2 keeps under its promise wrapper, but leaves out of its types. */
interface Core {
  readonly stream: Socket;
  readonly _command?: unknown;
  readonly _paused?: boolean;
}

/** The states of a thread that is in a statement, and waits for its client. */
const ON_NETWORK = /^(Writing to net|Sending to client|Reading from net|Receiving from client)$/;

/**
 * A client as the liveness watch sees it. A proxy makes up thread ids, and a restart uses them again, so the session is
 * only ever ended as the holder of the lock `key`, which nobody else takes.
 */
export class WatchedClient implements Watched {
  readonly key = `flotilla-session:${randomUUID()}`;
  readonly onWait: (message: string) => void;
  readonly #threadId: number;
  readonly #core: Core;
  readonly #address: Address;

  constructor(client: Client, address: Address, onWait: (message: string) => void) {
    this.#threadId = client.threadId;
    this.#core = (client as unknown as { connection: Core }).connection;
    this.#address = address;
    this.onWait = onWait;
  }

  socket(): Socket {
    return this.#core.stream;
  }

  awaitsAnswer(): boolean {
    const { _command, _paused, stream } = this.#core;
    return Boolean(_command) && !_paused && !stream.destroyed;
  }

  cut(reason: Error): void {
    this.#core.stream.destroy(reason);
  }

  async ask(evict: boolean): Promise<Liveness> {
    let socket: Socket | undefined;
    const question = async (): Promise<Liveness> => {
      const other = await logIn({ ...this.#address, database: "" }, (made) => {
        socket = made;
      });
      const liveness = await this.#examine(other, evict);
      await other.end();
      return liveness;
    };
    try {
      return await withinAskTime(question(), () => socket?.destroy(new Error("no answer")));
    } catch {
      return { state: socket?.bytesRead ? "unknown" : "silent" };
    } finally {
      socket?.destroySoon();
    }
  }

  async #examine(other: Client, evict: boolean): Promise<Liveness> {
    const rows = async (sql: string): Promise<unknown[][]> =>
      (await other.query({ sql, rowsAsArray: true }))[0] as unknown[][];
    // Inside a transaction, a proxy keeps to one server, and that is the primary.
    await other.query("BEGIN");
    const [[self, holder] = []] = await rows(`SELECT CONNECTION_ID(), IS_USED_LOCK('${this.key}')`);
    if (evict && !holder) return GONE;
    const id = holder ?? (Number(self) === other.threadId ? this.#threadId : undefined);
    // Behind a proxy and without the lock, ours is one of the login's long statements, if it is running.
    const which =
      id === undefined
        ? `user = SUBSTRING_INDEX(USER(), '@', 1) AND time >= ${Math.floor(DEADLINES.confirmMs / 2000)}`
        : `id = ${Number(id)}`;
    const threads = await rows(
      `SELECT command, state FROM information_schema.processlist WHERE id <> CONNECTION_ID() AND ${which}`,
    );
    if (threads.some(([command, state]) => command !== "Sleep" && !ON_NETWORK.test(String(state))))
      return { state: "working" };
    if (evict) await other.query(`KILL CONNECTION ${Number(holder)}`);
    return GONE;
  }
}
