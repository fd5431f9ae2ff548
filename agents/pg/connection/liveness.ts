import type { Socket } from "node:net";
import { Writable } from "node:stream";
import type { Watched } from "../../kit/liveness.ts";
import type { Backend, Client } from "./backend.ts";

/** What pg keeps of the query in flight. The name without the underscore is that of releases before 8.17. */
interface Queue {
  readonly readyForQuery?: boolean;
  readonly _activeQuery?: unknown;
  readonly activeQuery?: unknown;
}

/** A client as the liveness watch sees it. It reads the driver's state, so it covers queries that code sends itself. */
export class WatchedClient implements Watched {
  readonly onWait: (message: string) => void;
  readonly #client: Client & Queue;
  readonly #backend: Backend;
  /** What had been sent when the server last left a cursor open for more. */
  #suspendedAt: number | undefined;
  readonly #onSuspended = (): void => {
    this.#suspendedAt = this.socket().bytesWritten;
  };
  /** A cursor has its columns described, and asks for no rows until it is read. */
  readonly #onDescribed = (): void => {
    if (typeof (this.#query as { read?: unknown } | null | undefined)?.read === "function") this.#onSuspended();
  };

  constructor(client: Client, backend: Backend, onWait: (message: string) => void) {
    this.#client = client;
    this.#backend = backend;
    this.onWait = onWait;
    // Ahead of the driver, which may ask for the next rows at once.
    client.connection.prependListener("portalSuspended", this.#onSuspended);
    client.connection.prependListener("rowDescription", this.#onDescribed);
  }

  detach(): void {
    this.#client.connection.off("portalSuspended", this.#onSuspended).off("rowDescription", this.#onDescribed);
  }

  socket(): Socket {
    return this.#client.connection.stream as Socket;
  }

  awaitsAnswer(): boolean {
    const client = this.#client;
    const socket = this.socket();
    if (client.readyForQuery !== false || socket.destroyed || socket.readableLength > 0) return false;
    const query = this.#query;
    const awaitsRowsToCopy = query instanceof Writable && !query.writableEnded && query.writableLength === 0;
    return !awaitsRowsToCopy && socket.bytesWritten !== this.#suspendedAt;
  }

  ask(evict: boolean): ReturnType<Watched["ask"]> {
    return this.#backend.ask(evict);
  }

  cut(reason: Error): void {
    this.socket().destroy(reason);
  }

  get #query(): unknown {
    const client: Queue = this.#client;
    return "_activeQuery" in client ? client._activeQuery : client.activeQuery;
  }
}
