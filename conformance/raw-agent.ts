import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { type CommandType, explain, RESULTS, type Request, type ResultOf } from "../protocol/commands.ts";
import { systemCodeOf } from "../protocol/errors.ts";
import { Event, type Progress, type Ready } from "../protocol/events.ts";
import { LineReader } from "../protocol/framing.ts";
import { PROTOCOL_VERSION } from "../protocol/limits.ts";
import type { Failure } from "../protocol/model.ts";
import { CheckFailed, demand, within } from "./assertions.ts";

const START_MS = 10_000;
const ANSWER_MS = 45_000;
const LAST_WORDS_MS = 200;

export type Answer<T extends CommandType> =
  | { readonly result: ResultOf<T>; readonly error?: undefined }
  | { readonly result?: undefined; readonly error: Failure };

/** A command in flight, which fills as its events come. */
export interface Call<T extends CommandType> {
  readonly id: number;
  readonly type: T;
  readonly progress: Progress[];
  answer?: Answer<T>;
}

/** One agent process. Unlike the orchestrator, this can send it any bytes, and keeps all that it writes. */
export class RawAgent {
  ready: Ready | undefined;
  heartbeats = 0;
  /** The errors with a null id, which answer lines that were no commands. */
  readonly refusals: Failure[] = [];
  /** Its exit status or signal, once it has ended. */
  exit: number | string | undefined;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #calls = new Map<number, Call<CommandType>>();
  readonly #news = new EventEmitter();
  readonly #output = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  #breach: string | undefined;
  #lastId = 0;
  #killed = false;

  constructor([program = "", ...args]: readonly string[]) {
    // In a process group of its own, so that a kill reaches whatever it has started.
    this.#child = spawn(program, args, { detached: process.platform !== "win32" });
    const reader = new LineReader({
      message: (value) => this.#receive(value),
      malformed: (reason) => this.#broke(`On stdout, ${reason}.`),
    });
    this.#child.stdin.on("error", () => {});
    this.#child.stderr.on("data", (chunk: Buffer) => this.#output.stderr.push(chunk));
    this.#child.stdout.on("data", (chunk: Buffer) => {
      this.#output.stdout.push(chunk);
      reader.push(chunk);
      this.#news.emit("news");
    });
    const ended = (exit: number | string): void => {
      this.exit ??= exit;
      this.#news.emit("news");
    };
    this.#child.on("error", (error) => ended(`cannot be run: ${systemCodeOf(error)}`));
    this.#child.on("close", (status, signal) => ended(status ?? `${signal}`));
    // A child of the agent can keep the pipes open after it has gone.
    this.#child.on("exit", (status, signal) => setTimeout(() => ended(status ?? `${signal}`), LAST_WORDS_MS).unref());
  }

  output(stream: "stdout" | "stderr"): string {
    return Buffer.concat(this.#output[stream]).toString();
  }

  /** Waits for something that an event or the exit brings about. A breach of the protocol ends every wait. */
  until<T>(awaited: string, look: () => T | undefined | false, ms = ANSWER_MS): Promise<T> {
    const watch = async (): Promise<T> => {
      for (;;) {
        if (this.#breach) throw new CheckFailed(this.#breach);
        const found = look();
        if (found !== undefined && found !== false) return found;
        if (this.exit !== undefined) {
          const lastWords = this.output("stderr").trim().split("\n").slice(-5).join("\n");
          throw new CheckFailed(`It ended (${this.exit}) before ${awaited}.\n${lastWords}`.trim());
        }
        await once(this.#news, "news");
      }
    };
    return within(ms, awaited, watch());
  }

  greeting(): Promise<Ready> {
    return this.until("Ready", () => this.ready, START_MS);
  }

  /** Puts a command in flight whose line the caller writes. */
  expect<T extends CommandType>(type: T, id = this.#lastId + 1): Call<T> {
    const call: Call<T> = { id, type, progress: [] };
    this.#lastId += 1;
    this.#calls.set(id, call);
    return call;
  }

  write(bytes: string | Buffer): void {
    this.#child.stdin.write(bytes);
  }

  send<T extends CommandType>(request: Request<T>, id?: number): Call<T> {
    const call = this.expect<T>(request.type, id);
    this.write(`${JSON.stringify({ ...request, id: call.id })}\n`);
    return call;
  }

  answer<T extends CommandType>(call: Call<T>): Promise<Answer<T>> {
    return this.until(`the answer to ${call.type}`, () => call.answer);
  }

  async result<T extends CommandType>(call: Call<T>): Promise<ResultOf<T>> {
    const { result, error } = await this.answer(call);
    demand(result, `${call.type} failed with ${error?.code}: ${error?.message}`);
    return result;
  }

  ask<T extends CommandType>(request: Request<T>): Promise<ResultOf<T>> {
    return this.result(this.send(request));
  }

  closeInput(): void {
    this.#child.stdin.end();
  }

  async kill(): Promise<void> {
    // Only once: after its end, the id may come to mean another process.
    if (!this.#killed && this.#child.pid) {
      this.#killed = true;
      try {
        process.kill(-this.#child.pid, "SIGKILL");
      } catch {
        this.#child.kill("SIGKILL");
      }
    }
    while (this.exit === undefined) await once(this.#news, "news");
    for (const pipe of this.#child.stdio) pipe?.destroy();
  }

  #receive(value: unknown): void {
    const { data: event, error } = Event.safeParse(value);
    if (!event) this.#broke(`A line is no event: ${explain(error)}.`);
    else if (event.type === "Ready") this.#greet(event);
    else if (!this.ready && event.type === "Error") this.#broke(`It cannot start: ${event.message}`);
    else if (!this.ready) this.#broke(`The first line is ${event.type}, not Ready.`);
    else if (event.type === "Heartbeat") this.heartbeats += 1;
    else if (event.type === "Error" && event.id === null) this.refusals.push(event);
    else this.#deliver(event);
  }

  #greet(ready: Ready): void {
    if (this.ready) this.#broke("It said Ready twice.");
    if (ready.protocol !== PROTOCOL_VERSION)
      this.#broke(`It speaks protocol ${ready.protocol}, not ${PROTOCOL_VERSION}.`);
    this.ready = ready;
  }

  #deliver(event: Extract<Event, { id: unknown }>): void {
    const call = event.id === null ? undefined : this.#calls.get(event.id);
    if (!call || call.answer) {
      this.#broke(`It sent ${event.type} with the id ${event.id}, which is not in flight.`);
    } else if (event.type === "Progress") {
      call.progress.push(event.progress);
    } else if (event.type === "Error") {
      call.answer = { error: event };
    } else {
      const { data: result, error } = RESULTS[call.type].safeParse(event);
      if (error) this.#broke(`The result of ${call.type} has the wrong shape: ${explain(error)}.`);
      else call.answer = { result };
    }
  }

  #broke(breach: string): void {
    this.#breach ??= breach;
  }
}
