import { type ChildProcess, fork } from "node:child_process";
import { fileURLToPath } from "node:url";
import { FlotillaError, fault } from "../../protocol/errors.ts";
import type { Site } from "./address.ts";
import type { Call, Reply, Request } from "./host-messages.ts";

/** Long enough for the next command to find the host, and too short to keep an application from its store. */
const LINGER_MS = 100;
const LOST = fault("connection_lost", "The connection to SurrealDB was lost.");

/** One session in a host. */
export interface HostSession {
  call(call: Call): Promise<unknown>;
  leave(): void;
}

/** Keeps one process of host.ts for each site that is in use, which all of the site's databases share. */
export class Hosts {
  readonly #hosts = new Map<string, Host>();

  openSession(site: Site): HostSession {
    const key = JSON.stringify(site);
    const known = this.#hosts.get(key);
    if (known?.isOpen) return known.openSession();
    const host = new Host();
    this.#hosts.set(key, host);
    void host.ended.then(() => this.#hosts.get(key) === host && this.#hosts.delete(key));
    return host.openSession();
  }

  /** Every store is free when this returns. */
  async close(): Promise<void> {
    for (const host of this.#hosts.values()) host.stop();
    await Promise.all([...this.#hosts.values()].map(({ ended }) => ended));
  }
}

class Host {
  readonly ended: Promise<void>;
  readonly #child: ChildProcess;
  readonly #pending = new Map<number, (reply: Omit<Reply, "id">) => void>();
  #lastId = 0;
  #sessions = 0;
  #linger: NodeJS.Timeout | undefined;

  constructor() {
    const path = fileURLToPath(new URL("surreal-host.js", import.meta.url));
    // Node 20 has its WebSocket client behind a flag.
    const execArgv = "WebSocket" in globalThis ? [] : ["--experimental-websocket", "--no-warnings"];
    this.#child = fork(path, { stdio: ["ignore", "ignore", "inherit", "ipc"], execArgv });
    this.#child.on("message", (reply: Reply) => this.#pending.get(reply.id)?.(reply));
    this.ended = new Promise<void>((resolve) => this.#child.on("exit", resolve).on("error", resolve)).then(() => {
      for (const settle of this.#pending.values()) settle(LOST);
    });
  }

  get isOpen(): boolean {
    return this.#child.connected;
  }

  openSession(): HostSession {
    clearTimeout(this.#linger);
    this.#sessions += 1;
    const session = ++this.#lastId;
    return {
      call: (call) => this.#send({ id: ++this.#lastId, session, call }),
      leave: () => {
        this.#sessions -= 1;
        if (this.#sessions === 0) this.#linger = setTimeout(() => this.stop(), LINGER_MS);
      },
    };
  }

  stop(): void {
    if (this.isOpen) this.#child.disconnect();
  }

  #send(request: Request): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const settle = ({ value, failure }: Omit<Reply, "id">): void => {
        this.#pending.delete(request.id);
        if (failure) reject(new FlotillaError(failure));
        else resolve(value);
      };
      this.#pending.set(request.id, settle);
      this.#child.send(request, (error) => error && settle(LOST));
    });
  }
}
