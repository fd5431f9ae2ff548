import { setTimeout as sleep } from "node:timers/promises";
import { Command, type CommandOf, explain } from "../../protocol/commands.ts";
import { failureOf, fault } from "../../protocol/errors.ts";
import type { Event, Progress } from "../../protocol/events.ts";
import { LineReader, LineWriter } from "../../protocol/framing.ts";
import { HEARTBEAT_MS, PROTOCOL_VERSION } from "../../protocol/limits.ts";
import { redactFailure, secretsInRequest } from "../../protocol/secrets.ts";
import { Cancellation } from "./cancellation.ts";
import { surviveLateQueries } from "./code-call.ts";
import type { Engine, Task } from "./driver.ts";
import { type LinterFactory, lint } from "./lint.ts";
import type { Job, JobResult } from "./perform.ts";
import type { Program } from "./program.ts";
import { ScriptCache } from "./script-cache.ts";

export interface Agent extends Engine {
  perform(job: Job, programs: ReadonlyMap<string, Program>, task: Task): Promise<JobResult>;
  readonly makeLinter?: LinterFactory;
  /** Closes whatever is kept between jobs. */
  close(): Promise<void>;
}

/** After stdin closes: how long jobs may go on, and when the process ends whatever it is doing. */
const ORPHAN_CANCEL_MS = 400;
const ORPHAN_KILL_MS = 800;

/** Speaks the protocol on this process's stdin and stdout, and ends the process when told to or left alone. */
export function serve(agent: Agent): void {
  new Server(agent).start();
  surviveLateQueries();
  // Code migrations run in this process. What they print must not reach the protocol, nor their exit end other targets.
  Object.defineProperty(process, "stdout", { value: process.stderr });
  globalThis.console = new console.Console(process.stderr);
  process.exit = (status) => {
    throw new Error(`The migration called process.exit(${status ?? ""}).`);
  };
}

class Server {
  readonly #agent: Agent;
  readonly #scriptCache: ScriptCache;
  readonly #stdout = process.stdout;
  readonly #exitProcess = process.exit;
  readonly #writer = new LineWriter(this.#stdout);
  readonly #jobs = new Map<number, { cancellation: Cancellation; ended: Promise<void> }>();
  #stopping = false;

  constructor(agent: Agent) {
    this.#agent = agent;
    this.#scriptCache = new ScriptCache(agent.dialect);
  }

  start(): void {
    const { name, capabilities } = this.#agent;
    this.#send({ type: "Ready", protocol: PROTOCOL_VERSION, engine: name, capabilities: [...capabilities] });
    setInterval(() => this.#send({ type: "Heartbeat" }), HEARTBEAT_MS);

    const reader = new LineReader({
      message: (value) => this.#receive(value),
      malformed: (reason) => this.#refuse(null, reason),
    });
    process.stdin.on("data", (chunk: Buffer) => reader.push(chunk));
    process.stdin.on("end", () => {
      reader.endLine();
      void this.#orphaned();
    });
    for (const stream of [process.stdin, process.stdout]) stream.on("error", () => void this.#orphaned());
    process.stderr.on("error", () => {});
    // A service manager signals every process of a unit. The orchestrator decides how the run ends, and tells us.
    if (!process.stdin.isTTY) for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {});
  }

  #receive(value: unknown): void {
    const parsed = Command.safeParse(value);
    if (!parsed.success) {
      const id = typeof value === "object" && value !== null && "id" in value ? value.id : null;
      this.#refuse(Number.isSafeInteger(id) ? Number(id) : null, explain(parsed.error));
    } else if (this.#jobs.has(parsed.data.id)) {
      this.#refuse(null, `command ${parsed.data.id} is still in flight`);
    } else {
      this.#dispatch(parsed.data);
    }
  }

  #dispatch(command: Command): void {
    const { id } = command;
    switch (command.type) {
      case "Load":
        void this.#scriptCache
          .load(command.scripts, command.resumes)
          .then((result) => this.#send({ type: "Result", id, ...result }));
        break;
      case "Cancel":
        this.#jobs.get(command.command)?.cancellation.cancel(command.force);
        this.#send({ type: "Result", id });
        break;
      case "Stop":
        this.#cancelAll(false);
        void this.#exit({ type: "Result", id });
        break;
      default: {
        const cancellation = new Cancellation();
        const ended = this.#perform(command, cancellation).finally(() => this.#jobs.delete(id));
        this.#jobs.set(id, { cancellation, ended });
      }
    }
  }

  async #perform(job: Job | CommandOf<"Lint">, { cancelled, onCancel }: Cancellation): Promise<void> {
    const { id, settings } = job;
    const report = (progress: Progress): void => {
      // A script can raise notices without end. They are all that may be dropped when the reader falls behind.
      const droppable = progress.kind === "notice" && progress.level === "info";
      if (!(droppable && this.#writer.congested)) this.#send({ type: "Progress", id, progress });
    };
    try {
      if (this.#stopping) throw fault("cancelled", "The agent is stopping.");
      if (this.#writer.congested) await this.#writer.drained();
      const { programs } = this.#scriptCache;
      const task = { settings, report, cancelled, onCancel };
      const result = await (job.type === "Lint"
        ? lint(job, programs, this.#agent.makeLinter, task)
        : this.#agent.perform(job, programs, task));
      this.#send({ type: "Result", id, ...result });
    } catch (error) {
      this.#send({ type: "Error", id, ...redactFailure(failureOf(error), secretsInRequest(job)) });
    }
  }

  async #orphaned(): Promise<void> {
    // A thread inside a native call makes process.exit() hang, so the last resort is a signal.
    setTimeout(() => process.kill(process.pid, "SIGKILL"), ORPHAN_KILL_MS);
    void this.#exit();
    await sleep(ORPHAN_CANCEL_MS);
    this.#cancelAll(true);
  }

  async #exit(lastEvent?: Event): Promise<void> {
    this.#stopping = true;
    await Promise.all([...this.#jobs.values()].map((job) => job.ended));
    await this.#agent.close();
    if (lastEvent) this.#send(lastEvent);
    this.#stdout.write("", () => this.#exitProcess.call(process, 0));
  }

  #cancelAll(force: boolean): void {
    for (const job of this.#jobs.values()) job.cancellation.cancel(force);
  }

  #refuse(id: number | null, reason: string): void {
    this.#send({ type: "Error", id, code: "bad_command", message: `Not a command: ${reason}.` });
  }

  #send(event: Event): void {
    this.#writer.write(event);
  }
}
