import type { Rows } from "../../../protocol/model.ts";
import type { Part } from "./batch.ts";

/** Runs the parts in one round trip, and gives a result for each. */
export type Run = (parts: readonly Part[]) => Promise<Rows[]>;

/** Statements that wait to be sent until an answer is needed, so that most migrations take one round trip. */
export class QueryBuffer {
  readonly #run: Run;
  #parts: Part[] = [];
  /** The characters of migrations' statements that are waiting. */
  length = 0;

  constructor(run: Run) {
    this.#run = run;
  }

  push(...parts: readonly Part[]): void {
    for (const part of parts) {
      this.#parts.push(part);
      if (typeof part === "object") this.length += part.text.length;
    }
  }

  /** Sends what is waiting and then `parts`, and gives the results of `parts`. */
  async send(parts: readonly Part[] = [], run = this.#run): Promise<Rows[]> {
    const waiting = this.#parts;
    this.#parts = [];
    this.length = 0;
    if (waiting.length + parts.length === 0) return [];
    return (await run([...waiting, ...parts])).slice(waiting.length);
  }

  async rows(query: string): Promise<Rows["rows"]> {
    return (await this.send([query]))[0]?.rows ?? [];
  }
}
