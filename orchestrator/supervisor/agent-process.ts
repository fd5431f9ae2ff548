import type { Socket } from "node:net";
import { execa, type ResultPromise } from "execa";
import { type CommandType, explain, RESULTS, type Request, type ResultOf } from "../../protocol/commands.ts";
import { FlotillaError } from "../../protocol/errors.ts";
import { Event, type Progress, type Ready } from "../../protocol/events.ts";
import { LineReader, LineWriter } from "../../protocol/framing.ts";
import { PROTOCOL_VERSION } from "../../protocol/limits.ts";
import { redact, secretsInRequest } from "../../protocol/secrets.ts";
import type { Logger } from "./logger.ts";
import { StderrTail } from "./stderr-tail.ts";

export interface AgentSpec {
  readonly name: string;
  readonly command: readonly [string, ...string[]];
  readonly cwd: string;
  readonly environment: Readonly<Record<string, string>>;
  readonly startTimeoutMs: number;
  readonly stallTimeoutMs: number;
}

/** The agent ended before it answered, so nobody knows what became of the command. */
export class AgentLost extends Error {
  /** We killed it, for the sake of one command that would not stop. */
  readonly deliberate: boolean;
  /** Starting it again would end the same way. */
  readonly hopeless: boolean;
  /** We killed it, because its heartbeat had stopped. */
  readonly stalled: boolean;

  constructor(reason: string, { deliberate = false, hopeless = false, stalled = false } = {}) {
    super(reason);
    this.deliberate = deliberate;
    this.hopeless = hopeless;
    this.stalled = stalled;
  }
}

type Call<T extends CommandType> = { readonly id: number; readonly result: Promise<ResultOf<T>> };

interface Pending {
  readonly type: CommandType;
  readonly onProgress: ((progress: Progress) => void) | undefined;
  resolve(result: never): void;
  reject(error: Error): void;
}

const WATCH_MS = 250;
const STOP_GRACE_MS = 2000;
/** What a dying agent wrote last may still be in the pipe. */
const LAST_WORDS_MS = 50;
const MAX_LOGGED_STDERR = 1 << 20;

/** One life of an agent. Its end, whatever the cause, settles every command in flight. */
export class AgentProcess {
  readonly ready: Promise<Ready>;
  /** Resolves once the process is gone. It never rejects. */
  readonly ended: Promise<AgentLost>;
  /** Hears of the end before any command in flight does. */
  onLoss: ((loss: AgentLost) => void) | undefined;
  readonly #child: ResultPromise<{ buffer: false; reject: false; stdio: "pipe" }>;
  readonly #writer: LineWriter;
  readonly #pending = new Map<number, Pending>();
  /** The passwords that it was sent, and so could let slip. */
  readonly #secrets = new Set<string>();
  readonly #stderr = new StderrTail();
  #onReady: ((ready: Ready) => void) | undefined;
  #lastId = 0;
  #silentMs = 0;
  #loss: AgentLost | undefined;
  #killed = false;

  constructor(spec: AgentSpec, logger: Logger) {
    const [program, ...args] = spec.command;
    // In a process group of its own: Ctrl-C reaches only us, and a kill reaches whatever the agent started.
    const options = { cwd: spec.cwd, env: spec.environment, extendEnv: false, detached: process.platform !== "win32" };
    this.#child = execa(program, args, { ...options, buffer: false, reject: false, cleanup: false, stdio: "pipe" });
    // Only a wait for the agent keeps our process alive. When that ends, so does the agent's stdin, and it goes too.
    for (const handle of [this.#child, this.#child.stdin, this.#child.stdout, this.#child.stderr])
      (handle as Partial<Socket>).unref?.();
    this.#writer = new LineWriter(this.#child.stdin);
    this.#child.stdin.on("error", () => {});
    logger.debug({ agent: spec.name, agentPid: this.#child.pid }, "agent started");

    const reader = new LineReader({
      message: (value) => this.#receive(value),
      malformed: (reason) => this.#brokeProtocol(reason),
    });
    this.#child.stdout.on("data", (chunk: Buffer) => {
      if (!this.#loss) reader.push(chunk);
    });
    this.#drainStderr((text) =>
      logger.debug({ agent: spec.name, stderr: this.#redact(text) }, "agent wrote to stderr"),
    );
    this.ended = this.#watch(spec);
    this.ready = new Promise((resolve, reject) => {
      this.#onReady = resolve;
      void this.ended.then(reject);
    });
  }

  get alive(): boolean {
    return this.#loss === undefined;
  }

  send<T extends CommandType>(request: Request<T>, onProgress?: (progress: Progress) => void): Call<T> {
    this.#lastId += 1;
    const id = this.#lastId;
    for (const secret of secretsInRequest(request)) this.#secrets.add(secret);
    const result = new Promise<ResultOf<T>>((resolve, reject) => {
      if (this.#loss) return void this.ended.then(reject);
      this.#writer.write({ ...request, id });
      this.#pending.set(id, { type: request.type, onProgress, resolve, reject });
    });
    return { id, result };
  }

  /** Await this before sending more to an agent that has fallen behind. */
  drained(): Promise<void> {
    return this.#writer.drained();
  }

  kill(loss: AgentLost): void {
    this.#loss ??= loss;
    // Only once: after its end, the id may come to mean another process.
    if (this.#killed) return;
    this.#killed = true;
    try {
      if (this.#child.pid) process.kill(-this.#child.pid, "SIGKILL");
    } catch {
      this.#child.kill("SIGKILL");
    }
  }

  /** Asks, waits, then kills. */
  async stop(): Promise<void> {
    const stopped = new AgentLost("it was stopped", { deliberate: true });
    const timer = setInterval(() => this.kill(stopped), STOP_GRACE_MS);
    await this.send({ type: "Stop" }).result.catch(() => {});
    this.#loss ??= stopped;
    this.#child.stdin.end();
    await this.ended;
    clearInterval(timer);
  }

  async #watch({ startTimeoutMs, stallTimeoutMs }: AgentSpec): Promise<AgentLost> {
    // Ticks are counted, not the clock, so that a pause of our own process is not taken for the agent's.
    const watchdog = setInterval(() => {
      this.#silentMs += WATCH_MS;
      const limit = this.#onReady ? startTimeoutMs : stallTimeoutMs;
      if (this.#silentMs <= limit) return;
      const stalled = !this.#onReady;
      const what = stalled ? "sent no heartbeat" : "did not say Ready";
      this.kill(new AgentLost(`it ${what} within ${limit / 1000} s`, { stalled }));
    }, WATCH_MS).unref();

    // A child of the agent can keep the pipes open after it has gone, so its exit counts as well as their end.
    const exited = new Promise<void>((resolve) =>
      this.#child.once("exit", () => setTimeout(resolve, LAST_WORDS_MS).unref()),
    );
    const spawnError = await Promise.race([this.#child.then(({ code }) => code), exited]);
    clearInterval(watchdog);
    const { exitCode, signalCode, pid } = this.#child;
    const how = signalCode ? `it was killed by ${signalCode}` : `it exited with status ${exitCode}`;
    const lastWords = this.#redact(this.#stderr.text);
    this.kill(
      pid === undefined
        ? new AgentLost(`its command cannot be run (${spawnError})`, { hopeless: true })
        : new AgentLost(lastWords ? `${how}, after writing:\n${lastWords}` : how),
    );
    for (const pipe of [this.#child.stdin, this.#child.stdout, this.#child.stderr]) pipe?.destroy();
    const loss = this.#loss as AgentLost;
    this.onLoss?.(loss);
    for (const { reject } of this.#pending.values()) reject(loss);
    this.#pending.clear();
    return loss;
  }

  #drainStderr(log: (text: string) => void): void {
    let logged = 0;
    this.#child.stderr.setEncoding("utf8").on("data", (text: string) => {
      const lines = this.#stderr.push(text);
      logged += lines.length;
      if (lines && logged < MAX_LOGGED_STDERR) log(lines.trimEnd());
    });
  }

  #receive(value: unknown): void {
    if (this.#loss) return;
    const { data: event, error } = Event.safeParse(value);
    if (this.#onReady) this.#greet(value, event);
    else if (!event) this.#brokeProtocol(explain(error));
    else if (event.type === "Ready") this.#brokeProtocol("it said Ready twice");
    else if (event.type !== "Heartbeat") this.#answer(event);
    if (!this.#onReady) this.#silentMs = 0;
  }

  #greet(value: unknown, event: Event | undefined): void {
    const version =
      typeof value === "object" && value !== null && "protocol" in value ? value.protocol : PROTOCOL_VERSION;
    if (version !== PROTOCOL_VERSION) {
      const reason = `it speaks protocol ${Number(version)}, and this release speaks ${PROTOCOL_VERSION}. Install matching releases`;
      this.kill(new AgentLost(reason, { hopeless: true }));
    } else if (event?.type === "Error") {
      this.kill(new AgentLost(this.#redact(event.message), { hopeless: true }));
    } else if (event?.type !== "Ready") {
      this.#brokeProtocol("its first line is not Ready");
    } else {
      this.#onReady?.(event);
      this.#onReady = undefined;
    }
  }

  #answer(event: Extract<Event, { id: unknown }>): void {
    const pending = this.#pending.get(event.id ?? 0);
    if (!pending) {
      this.#brokeProtocol(
        event.type === "Error"
          ? `it refused a line: ${this.#redact(event.message)}`
          : "it answered a command that is not in flight",
      );
    } else if (event.type === "Progress") {
      pending.onProgress?.(event.progress);
    } else if (event.type === "Error") {
      const { type: _, id, ...failure } = event;
      this.#pending.delete(id ?? 0);
      pending.reject(new FlotillaError(failure));
    } else {
      const { data, error } = RESULTS[pending.type].safeParse(event);
      if (error) this.#brokeProtocol(`its result of ${pending.type} is wrong: ${explain(error)}`);
      else if (this.#pending.delete(event.id)) pending.resolve(data as never);
    }
  }

  #redact(text: string): string {
    return redact(text, [...this.#secrets]);
  }

  #brokeProtocol(reason: string): void {
    this.kill(new AgentLost(`it broke the protocol (${reason})`));
  }
}
