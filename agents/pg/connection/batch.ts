import type pg from "pg";
import type { Rows } from "../../../protocol/model.ts";
import { indexAfter } from "../../../protocol/position.ts";
import type { Sql } from "../../kit/driver.ts";
import { isServerError } from "./errors.ts";

/** Our own SQL, one statement a string, or a migration's statement. */
export type Part = string | Sql;

const NO_ROWS: Rows = { columns: [], rows: [] };
const SEPARATOR = "\n;";

/** A simple query of many statements. It counts those that completed, and keeps rows only for our own. */
export class Batch implements pg.Submittable {
  readonly results: Rows[] = [];
  readonly ended: Promise<void>;
  readonly text: string;
  readonly #parts: readonly Part[];
  #current: Rows = { columns: [], rows: [] };
  handleReadyForQuery!: () => void;
  handleError!: (error: unknown) => void;

  constructor(parts: readonly Part[]) {
    this.#parts = parts;
    this.text = parts.map(textOf).join(SEPARATOR);
    this.ended = new Promise((resolve, reject) => {
      this.handleReadyForQuery = resolve;
      this.handleError = reject;
    });
  }

  submit(connection: pg.Connection): void {
    connection.query(this.text);
  }

  handleRowDescription({ fields }: { fields: { name: string }[] }): void {
    if (typeof this.#parts[this.results.length] === "string") this.#current.columns = fields.map(({ name }) => name);
  }

  handleDataRow({ fields }: { fields: (string | null)[] }): void {
    if (typeof this.#parts[this.results.length] === "string") this.#current.rows.push(fields);
  }

  handleCommandComplete(): void {
    const kept = typeof this.#parts[this.results.length] === "string";
    this.results.push(kept ? this.#current : NO_ROWS);
    if (kept) this.#current = { columns: [], rows: [] };
  }

  handleCopyInResponse(connection: { sendCopyFail(reason: string): void }): void {
    connection.sendCopyFail("no data follows this statement");
  }

  handleEmptyQuery(): void {}
  handleCopyData(): void {}

  /** The part that an error belongs to. The server parses the whole query first, so a position beats the count. */
  blame(error: unknown): { part: Part | undefined; offset?: number } {
    if (!isServerError(error) || !error.position) return { part: this.#parts[this.results.length] };
    let offset = indexAfter(this.text, Number(error.position) - 1);
    for (const part of this.#parts) {
      const { length } = textOf(part);
      if (offset < length + SEPARATOR.length) return { part, offset: Math.min(offset, length) };
      offset -= length + SEPARATOR.length;
    }
    return { part: this.#parts.at(-1) };
  }
}

function textOf(part: Part): string {
  return typeof part === "string" ? part : part.text;
}
