import { DEADLINES } from "../../protocol/deadlines.ts";
import type { Client } from "./backend.ts";

/** A query of this length may take a slow network longer to carry than the limit allows. */
const LARGE_QUERY_LENGTH = 100_000;

/**
 * Statements that make the server end our session once it has waited too long for us. A role or a pool with room for one
 * connection cannot be asked about a silent one. This makes that room, and never touches a statement that is running.
 * Behind a pooler they last for one transaction. A stricter limit of the user's stays.
 */
export function idleLimits(version: number, pooled: boolean): string[] {
  const names = ["idle_in_transaction_session_timeout", ...(version >= 14 && !pooled ? ["idle_session_timeout"] : [])];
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
  readonly #client: Client;
  #inTransaction = false;
  #lent = false;

  constructor(client: Client) {
    this.#client = client;
    // Ahead of the driver, which may send the next query at once.
    client.connection.prependListener("readyForQuery", ({ status }: { status: string }) => {
      this.#inTransaction = status !== "I";
      if (this.#lent) this.#stop();
    });
  }

  /** Code may pause between its queries for as long as it likes. */
  lend(): void {
    this.#lent = true;
    this.#stop();
  }

  beforeSending(query: string): void {
    if (query.length >= LARGE_QUERY_LENGTH) this.#stop();
  }

  #stop(): void {
    if (this.#inTransaction || this.limitsSession) this.#client.connection.flush();
  }
}
