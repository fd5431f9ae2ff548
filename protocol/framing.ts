import { isUtf8 } from "node:buffer";
import type { Writable } from "node:stream";
import { fault } from "./errors.ts";
import { MAX_LINE_BYTES } from "./limits.ts";

const NEWLINE = 0x0a;

export interface LineHandlers {
  message(value: unknown): void;
  /** A line was not a message. The reason never quotes it, because it may hold a password. */
  malformed(reason: string): void;
}

/** Cuts bytes into JSON lines. It holds at most one line, and goes on with the next after a bad one. */
export class LineReader {
  readonly #handlers: LineHandlers;
  readonly #limit: number;
  #parts: Buffer[] = [];
  #size = 0;

  constructor(handlers: LineHandlers, limit = MAX_LINE_BYTES) {
    this.#handlers = handlers;
    this.#limit = limit;
  }

  push(chunk: Buffer): void {
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end !== -1; end = chunk.indexOf(NEWLINE, start)) {
      this.#collect(chunk.subarray(start, end));
      this.endLine();
      start = end + 1;
    }
    if (start < chunk.length) this.#collect(chunk.subarray(start));
  }

  /** Call at the end of input, to take a last line that has no newline. */
  endLine(): void {
    const [first, second] = this.#parts;
    const line = second ? Buffer.concat(this.#parts) : first;
    this.#parts = [];
    this.#size = 0;
    if (line) this.#decode(line);
  }

  #collect(part: Buffer): void {
    if (this.#size > this.#limit) return;
    this.#size += part.length;
    this.#parts.push(part);
    if (this.#size > this.#limit) {
      this.#parts = [];
      this.#handlers.malformed(`a line is longer than ${this.#limit} bytes`);
    }
  }

  #decode(line: Buffer): void {
    let value: unknown;
    try {
      if (!isUtf8(line)) throw new SyntaxError();
      const text = line.toString().trim();
      if (text === "") return;
      value = JSON.parse(text);
    } catch {
      this.#handlers.malformed("a line is not JSON in UTF-8");
      return;
    }
    this.#handlers.message(value);
  }
}

/** Writes JSON lines in order. Lines written in the same turn of the event loop share one system call. */
export class LineWriter {
  readonly #stream: Writable;
  #drained: Promise<void> | undefined;

  constructor(stream: Writable) {
    this.#stream = stream;
  }

  write(message: object): void {
    const line = JSON.stringify(message);
    if (line.length * 3 > MAX_LINE_BYTES && Buffer.byteLength(line) > MAX_LINE_BYTES) {
      throw fault("limit_exceeded", `A message is larger than the protocol's limit of ${MAX_LINE_BYTES} bytes.`);
    }
    if (!this.#stream.writable) return;
    if (this.#stream.writableCorked === 0) {
      this.#stream.cork();
      setImmediate(() => this.#stream.uncork());
    }
    this.#stream.write(`${line}\n`);
  }

  /** The reader has fallen behind. */
  get congested(): boolean {
    return this.#stream.writableNeedDrain;
  }

  /** Resolves once the reader has caught up or gone. Await it between large writes. */
  drained(): Promise<void> {
    if (!this.congested) return Promise.resolve();
    this.#drained ??= new Promise((resolve) => {
      const done = (): void => {
        this.#stream.off("drain", done).off("close", done);
        this.#drained = undefined;
        resolve();
      };
      this.#stream.on("drain", done).on("close", done);
    });
    return this.#drained;
  }
}
