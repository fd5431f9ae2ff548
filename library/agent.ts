import type { Driver, Engine } from "../agents/kit/driver.ts";
import { perform } from "../agents/kit/perform.ts";
import { serve as serveAgent } from "../agents/kit/serve.ts";

export type { Dialect } from "../agents/kit/dialect.ts";
export { type Driver, type Session, StatementError, type Task, type Work } from "../agents/kit/driver.ts";
export type { Row, StoredHistory } from "../agents/kit/ledger.ts";
export { waitForLock } from "../agents/kit/waiting.ts";
export { FlotillaError } from "../protocol/errors.ts";
export type { Target } from "../protocol/model.ts";

export interface Agent extends Engine {
  /** It must not block the thread, which also sends the heartbeats. */
  readonly driver: Driver;
  /** Closes whatever the driver keeps between commands. */
  close?(): Promise<void>;
}

/** Makes this process an agent: it speaks the protocol on stdin and stdout until it is stopped or left alone. */
export function serve(agent: Agent): void {
  const { name, capabilities, dialect, driver } = agent;
  serveAgent({
    name,
    capabilities,
    dialect,
    perform: (job, programs, task) => perform(job, { driver, dialect, programs }, task),
    close: async () => agent.close?.(),
  });
}
