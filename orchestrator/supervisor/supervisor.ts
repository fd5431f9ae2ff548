import { setTimeout as sleep } from "node:timers/promises";
import type { CommandType, Request, ResultOf } from "../../protocol/commands.ts";
import { DEADLINES } from "../../protocol/deadlines.ts";
import { cancelled, type FlotillaError, fault } from "../../protocol/errors.ts";
import type { Capability } from "../../protocol/events.ts";
import type { Script } from "../../protocol/model.ts";
import { AgentLink, type CallOptions } from "./agent-link.ts";
import { AgentLost, AgentProcess, type AgentSpec } from "./agent-process.ts";
import type { Logger } from "./logger.ts";
import { ProcessLock } from "./process-lock.ts";

/** Deaths in a row, with no progress between them, after which the engine is given up. */
const RESTART_BUDGET = 10;
/** An agent that never says Ready is given up after three tries. */
const FAILED_START_COST = 4;
const FIRST_PAUSE_MS = 25;
const LONGEST_PAUSE_MS = 1000;
const IDLE_MS = 30_000;
/** A target that kills the agent this often while alone, and gets no further, is to blame. */
export const STRIKES = 2;

export interface RequestOptions extends CallOptions {
  /** Run with no other command in its process, so that a crash has one suspect. */
  readonly alone?: boolean;
  readonly scripts?: readonly Script[];
}

export interface SupervisorHooks {
  readonly logger: Logger;
  onRestart(agent: string, reason: string): void;
}

/** Keeps one agent running: starts it on first use, starts it again when it dies, and stops it when idle. */
export class Supervisor {
  /** How long a module's import may take, in the commands that are sent from now on. */
  importMs = DEADLINES.loadMs;
  readonly #spec: AgentSpec;
  readonly #hooks: SupervisorHooks;
  readonly #lock = new ProcessLock(() => this.#setAside());
  /** Processes that take no new commands, and stop when their own have ended. */
  readonly #aside = new Set<AgentProcess>();
  #link: AgentLink | undefined;
  #starting: Promise<AgentLink> | undefined;
  #deaths = 0;
  #lastLoss: AgentLost | undefined;
  #busy = 0;
  #idleTimer: NodeJS.Timeout | undefined;
  /** Holds our process open while a command is under way, which the agent itself does not. */
  #keepAlive: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(spec: AgentSpec, hooks: SupervisorHooks) {
    this.#spec = spec;
    this.#hooks = hooks;
  }

  /** Sends a command once. Throws `AgentLost` if its outcome is unknown. */
  request<T extends CommandType>(request: Request<T>, options: RequestOptions = {}): Promise<ResultOf<T>> {
    const { importMs } = this;
    return this.#use(options, async (link) => {
      if (options.scripts) await unlessAborted(link.scripts.ensureLoaded(options.scripts, importMs), options.signal);
      const result = await link.call(request, {
        ...options,
        onProgress: (progress) => {
          if (progress.kind === "committed") this.#deaths = 0;
          options.onProgress?.(progress);
        },
      });
      // A read in isolation is part of the search for a culprit, not progress.
      if (!options.alone || request.type === "Apply") this.#deaths = 0;
      return result;
    });
  }

  /** For a command that is safe to repeat. After a crash it is sent again, alone. */
  ask<T extends CommandType>(request: Request<T>, options: RequestOptions = {}): Promise<ResultOf<T>> {
    return this.#repeating(options.alone === true, (alone) => this.request(request, { ...options, alone }));
  }

  load(scripts: readonly Script[], signal?: AbortSignal): Promise<ResultOf<"Load">> {
    const { importMs } = this;
    return this.#repeating(false, (alone) =>
      this.#use({ alone, signal }, (link) => unlessAborted(link.scripts.load(scripts, importMs), signal)),
    );
  }

  async can(capability: Capability): Promise<boolean> {
    return this.#use({}, async (link) => (await link.process.ready).capabilities.includes(capability));
  }

  /** The error for a target that is to blame. Such verdicts draw on the budget too, or they could go on for ever. */
  blame(loss: AgentLost): FlotillaError {
    this.#deaths += 1;
    const message = `The ${this.#spec.name} agent died ${STRIKES} times while it worked on this target alone.`;
    return fault("agent_crashed", message, { detail: `The last time, ${loss.message}` });
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#idleTimer);
    await Promise.all([this.#link?.process, ...this.#aside].map((process) => process?.stop()));
  }

  kill(): void {
    this.#closed = true;
    for (const process of [this.#link?.process, ...this.#aside])
      process?.kill(new AgentLost("it was killed", { deliberate: true }));
  }

  async #repeating<T>(suspect: boolean, attempt: (alone: boolean) => Promise<T>): Promise<T> {
    for (let strikes = 0, alone = suspect; ; ) {
      try {
        return await attempt(alone);
      } catch (error) {
        if (!(error instanceof AgentLost)) throw error;
        if (error.deliberate) continue;
        if (alone && ++strikes === STRIKES) throw this.blame(error);
        alone = true;
      }
    }
  }

  async #use<T>({ alone = false, signal }: RequestOptions, action: (link: AgentLink) => Promise<T>): Promise<T> {
    this.#busy += 1;
    clearTimeout(this.#idleTimer);
    this.#keepAlive ??= setInterval(() => {}, IDLE_MS);
    try {
      return await this.#lock.pass(alone, async () => {
        const link = this.#link?.usable && !this.#starting ? this.#link : await this.#started(signal);
        link.isolating = alone;
        return action(link).finally(() => {
          link.isolating = false;
        });
      });
    } finally {
      this.#busy -= 1;
      if (this.#busy === 0) {
        clearInterval(this.#keepAlive);
        this.#keepAlive = undefined;
        if (!this.#closed) this.#idleTimer = setTimeout(() => this.#rest(), IDLE_MS).unref();
      }
    }
  }

  #setAside(): (() => void) | undefined {
    // Starting and loading have deadlines of their own, and another process would only have to do them too.
    if (!this.#link?.usable || this.#starting || this.#link.scripts.busy) return undefined;
    const { process } = this.#link;
    this.#aside.add(process);
    this.#link = undefined;
    return () => void process.stop();
  }

  #started(signal: AbortSignal | undefined): Promise<AgentLink> {
    if (signal?.aborted) return Promise.reject(cancelled());
    this.#starting ??= this.#start().finally(() => {
      this.#starting = undefined;
    });
    return unlessAborted(this.#starting, signal);
  }

  async #start(): Promise<AgentLink> {
    for (;;) {
      await this.#link?.process.ended;
      if (this.#deaths >= RESTART_BUDGET || this.#lastLoss?.hopeless) {
        const what = this.#lastLoss?.hopeless ? "start" : "be kept running";
        throw fault("agent_unavailable", `The ${this.#spec.name} agent cannot ${what}: ${this.#lastLoss?.message}`);
      }
      if (this.#lastLoss) {
        this.#hooks.onRestart(this.#spec.name, this.#lastLoss.message);
        await sleep(Math.min(FIRST_PAUSE_MS * 2 ** this.#deaths, LONGEST_PAUSE_MS));
      }
      if (this.#closed) throw cancelled();
      const process = new AgentProcess(this.#spec, this.#hooks.logger);
      const link = new AgentLink(process);
      let ready = false;
      this.#link = link;
      this.#lastLoss = undefined;
      process.onLoss = (loss) => {
        if (this.#aside.delete(process) && !loss.deliberate) this.#hooks.onRestart(this.#spec.name, loss.message);
        if (link !== this.#link) return;
        this.#lastLoss = loss;
        if (!loss.deliberate && !link.isolating) this.#deaths += ready ? 1 : FAILED_START_COST;
      };
      ready = await process.ready.then(Boolean, () => false);
      if (ready) return link;
    }
  }

  /** The next use starts afresh, so that a long-lived caller does not lose an engine for good. */
  #rest(): void {
    void this.#link?.process.stop();
    this.#link = this.#lastLoss = undefined;
    this.#deaths = 0;
  }
}

/** Stops waiting for work that others may share, and so cannot itself be cancelled. */
function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(cancelled());
    if (signal?.aborted) onAbort();
    signal?.addEventListener("abort", onAbort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener("abort", onAbort));
  });
}
