import type { Task } from "../../kit/driver.ts";
import { type Address, serverOf } from "./address.ts";
import type { Connection } from "./connection.ts";
import { Dialer } from "./dialer.ts";
import { throughQueue } from "./refusals.ts";

const IDLE_MS = 500;

interface Idle {
  readonly key: string;
  readonly server: string;
  readonly connection: Connection;
  readonly timer: NodeJS.Timeout;
}

/**
 * Keeps a connection for a moment, for the next job on the same database. An idle one is closed before a new one
 * opens, so there are never more connections, in all or to one server, than there have been jobs at once.
 */
export class Pool {
  readonly #dialer = new Dialer();
  readonly #idle: Idle[] = [];

  async acquire(address: Address, task: Task): Promise<Connection> {
    const key = JSON.stringify(address);
    const server = serverOf(address);
    const idle =
      this.#idle.find((each) => each.key === key) ?? this.#idle.find((each) => each.server === server) ?? this.#idle[0];
    if (idle) this.#take(idle);
    if (idle?.key === key && !idle.connection.mustClose) return idle.connection.serve(task);
    await idle?.connection.close();
    return this.#dialer.dial(address, task);
  }

  /** The connection must be as it was handed out: no transaction, no lock, no settings. */
  async release(address: Address, connection: Connection): Promise<void> {
    connection.serve(undefined);
    if (connection.mustClose) return connection.close();
    const timer = setTimeout(() => void this.#take(idle).close(), IDLE_MS);
    const idle: Idle = { key: JSON.stringify(address), server: serverOf(address), connection, timer };
    this.#idle.push(idle);
  }

  /** The action is repeated if a pooler turns it away. */
  use<T>(address: Address, task: Task, action: (connection: Connection) => Promise<T>): Promise<T> {
    return throughQueue(serverOf(address), task, async () => {
      const connection = await this.acquire(address, task);
      try {
        return await action(connection);
      } catch (error) {
        connection.mustClose = true;
        throw error;
      } finally {
        await this.release(address, connection);
      }
    });
  }

  async close(): Promise<void> {
    await Promise.all([...this.#idle].map((idle) => this.#take(idle).close()));
  }

  #take(idle: Idle): Connection {
    clearTimeout(idle.timer);
    this.#idle.splice(this.#idle.indexOf(idle), 1);
    return idle.connection;
  }
}
