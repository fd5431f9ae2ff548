import { setMaxListeners } from "node:events";
import type { Config } from "../config/config.ts";
import { Agents } from "../supervisor/agents.ts";
import { type Logger, SILENT } from "../supervisor/logger.ts";
import { newRunId, whoAmI } from "./identity.ts";
import type { Run, RunEvent } from "./run.ts";

/** How a caller follows and steers one operation. */
export interface RunOptions {
  /** For this operation, in place of the workspace's own. */
  readonly config?: Config;
  readonly signal?: AbortSignal;
  readonly onEvent?: (event: RunEvent) => void;
  /** Also send `migration_started`. */
  readonly detailed?: boolean;
  readonly confirm?: (question: string) => Promise<boolean>;
  /** What the operation may change. By default, anything. */
  readonly allowed?: Run["allowed"];
  readonly narrow?: Run["narrow"];
}

/** A config and the agents that serve it. It outlives a run, so that agents can stay warm. */
export class Workspace {
  readonly config: Config;
  readonly #agents: Agents;
  readonly #logger: Logger;
  readonly #runs = new Set<Run>();

  constructor(config: Config, logger: Logger = SILENT) {
    this.config = config;
    this.#logger = logger;
    this.#agents = new Agents(config, {
      logger,
      onRestart: (agent, reason) => {
        for (const run of this.#runs) run.emit({ type: "agent_restarted", agent, reason });
      },
    });
  }

  async run<T>(
    operation: (run: Run) => Promise<T>,
    { config = this.config, signal, onEvent, detailed = false, confirm, allowed = "all", narrow }: RunOptions = {},
  ): Promise<T> {
    const id = newRunId();
    // Every command in flight listens, which is more than Node expects of a caller's signal.
    const own = new AbortController();
    const abort = (): void => own.abort();
    setMaxListeners(0, own.signal);
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);

    const emit = (event: RunEvent): void => {
      this.#logger[LEVELS[event.type] ?? "debug"]({ runId: id, ...event }, event.type);
      onEvent?.(event);
    };
    const run: Run = {
      id,
      user: whoAmI(),
      config,
      agents: this.#agents.under(config),
      signal: own.signal,
      allowed,
      narrow,
      detailed,
      emit,
      confirm,
    };
    this.#runs.add(run);
    try {
      return await operation(run);
    } finally {
      this.#runs.delete(run);
      signal?.removeEventListener("abort", abort);
    }
  }

  close(): Promise<void> {
    return this.#agents.close();
  }

  /** Ends the agents at once. What they had not committed is rolled back by the databases. */
  kill(): void {
    this.#agents.kill();
  }
}

const LEVELS: Readonly<Partial<Record<RunEvent["type"], keyof Logger>>> = {
  agent_restarted: "warn",
  halted: "warn",
  retrying: "warn",
  waiting: "info",
  gate: "info",
  wave_started: "info",
  wave_finished: "info",
  target_finished: "info",
};
