import { DEADLINES } from "../../../protocol/deadlines.ts";
import type { Client } from "./backend.ts";

/** A query or an answer of this length may take a slow network longer to carry than the limit allows. */
const LARGE_LENGTH = 100_000;
const LIMITS = ["idle_in_transaction_session_timeout", "idle_session_timeout"];

/**
 * Statements that make the server end our session once it has waited too long for us. A role or a pool with room for one
 * connection cannot be asked about a silent one. This makes that room, and never touches a statement that is running.
 * Behind a pooler they last for one transaction. A stricter limit of the user's stays.
 */
export function idleLimits(version: number, pooled: boolean): string[] {
  const names = version >= 14 && !pooled ? LIMITS : LIMITS.slice(0, 1);
  const { idleMs } = DEADLINES;
  return names.map(
    (name) => `SELECT pg_catalog.set_config('${name}', '${idleMs}', ${pooled})
      WHERE pg_catalog.current_setting('${name}')::interval NOT BETWEEN '1 ms' AND '${idleMs} ms'`,
  );
}

/**
 * Stops the server's idle timer where a long wait is ours. Any whole message does that until the next query has ended, and
 * Flush is one that has no answer.
 */
export class IdleTimer {
  /** Until this is set, only a transaction has a limit, and outside one a message would take a pooler's backend. */
  limitsSession = false;
  /** A pooler will hand the session to another client, and may not reset it first. */
  outlivesUs = false;
  readonly #client: Client & { readonly readyForQuery?: boolean };
  #inTransaction = false;
  #suspended = false;
  #answerLength = 0;

  constructor(client: Client) {
    this.#client = client;
    // Ahead of the driver, which may send the next query at once.
    client.connection.prependListener("readyForQuery", ({ status }: { status: string }) => {
      this.#inTransaction = status !== "I";
      this.#answerLength = 0;
      if (this.#suspended) this.#stop();
    });
    // The server counts from when it has written its answer to the network's buffers.
    client.connection.on("dataRow", ({ length }: { length: number }) => {
      const wasSmall = this.#answerLength < LARGE_LENGTH;
      this.#answerLength += length;
      if (wasSmall && this.#answerLength >= LARGE_LENGTH) this.#stop();
    });
  }

  /** From now on the connection may pause between its queries for as long as it likes. */
  suspend(): void {
    this.#suspended = true;
    this.#stop();
  }

  /** Takes the limits off a session that we are about to leave. */
  async lift(): Promise<void> {
    if (!this.outlivesUs || !this.#client.readyForQuery) return;
    await this.#client.query(`SELECT pg_catalog.set_config(name, NULL, false) FROM pg_catalog.pg_settings
      WHERE name = ANY ('{${LIMITS.join()}}') AND setting = '${DEADLINES.idleMs}'`);
  }

  beforeSending(query: string): void {
    if (query.length >= LARGE_LENGTH) this.#stop();
  }

  #stop(): void {
    if (this.#inTransaction || this.limitsSession) this.#client.connection.flush();
  }
}
