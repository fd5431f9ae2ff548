import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { whoAmI } from "../run/identity.ts";
import { RUN_LOG_FORMAT } from "../run/run-log.ts";
import { type LoggedEvent, RunRecord } from "./run-record.ts";

/** Enough of a log to hold its first line, or its last. */
const EDGE_BYTES = 16_384;
/** A process on another host cannot be asked. It counts as live for this long after its last line. */
const SILENCE_MS = 600_000;
const NEWLINE = 0x0a;

/** Reads one run log while another process may be writing it. A damaged line is passed over. */
export class LogFollower {
  record: RunRecord | undefined;
  /** The bytes taken in so far. */
  position = 0;
  readonly #path: string;
  #writtenAt = 0;

  constructor(path: string) {
    this.#path = path;
  }

  get live(): boolean {
    if (!this.record || this.record.end) return false;
    const { user, pid } = this.record.start;
    const host = (who: string): string | undefined => who.split("@").at(-1);
    return host(user) === host(whoAmI()) ? isRunning(pid) : Date.now() - this.#writtenAt < SILENCE_MS;
  }

  /** Takes in the lines that are new. */
  catchUp(): this {
    const bytes = this.#read(this.position, Infinity);
    const whole = bytes.subarray(0, bytes.lastIndexOf(NEWLINE) + 1);
    this.position += whole.length;
    for (const line of whole.toString().split("\n")) this.#take(line);
    return this;
  }

  /** Takes in the first line and the last, which say who ran what and how it ended. */
  skim(): this {
    this.#take(this.#read(0, EDGE_BYTES).toString().split("\n")[0] ?? "");
    this.#take(this.#read(-EDGE_BYTES, EDGE_BYTES).toString().split("\n").at(-2) ?? "");
    return this;
  }

  #take(line: string): void {
    try {
      const event = JSON.parse(line) as LoggedEvent;
      if (event.type !== "run_started") this.record?.add(event);
      else if (event.format === RUN_LOG_FORMAT && typeof event.user === "string") this.record ??= new RunRecord(event);
    } catch {}
  }

  /** A negative `from` counts from the end. A log that has been rotated away is empty. */
  #read(from: number, length: number): Buffer {
    let file: number | undefined;
    try {
      file = openSync(this.#path, "r");
      const { size, mtimeMs } = fstatSync(file);
      this.#writtenAt = mtimeMs;
      const start = from < 0 ? Math.max(0, size + from) : from;
      const buffer = Buffer.alloc(Math.min(length, size - start));
      return buffer.subarray(0, readSync(file, buffer, 0, buffer.length, start));
    } catch {
      return Buffer.alloc(0);
    } finally {
      if (file !== undefined) closeSync(file);
    }
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}
