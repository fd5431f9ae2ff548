import { getOrInsert } from "../../protocol/collections.ts";
import type { Traits } from "./dialect.ts";
import type { Span, Statement } from "./scanner.ts";

/**
 * A script's text and where its statements lie, in memory that threads share. A dump of half a million statements is
 * held once, however many threads apply it. All positions count bytes.
 */
export interface StatementList {
  readonly bytes: Uint8Array;
  /** For each statement: start, end, and an index into `traits`. */
  readonly spans: Uint32Array;
  readonly traits: readonly Traits[];
  /** Inline data, by the index of its statement. */
  readonly data: ReadonlyMap<number, Span>;
  readonly length: number;
}

const FIELDS = 3;

export function textOf({ bytes }: StatementList, start = 0, end = bytes.length): string {
  return Buffer.from(bytes.buffer, start, end - start).toString();
}

export function statementAt({ spans, traits, data, length }: StatementList, index: number): Statement | undefined {
  if (index >= length) return undefined;
  const at = index * FIELDS;
  return {
    start: spans[at] ?? 0,
    end: spans[at + 1] ?? 0,
    traits: traits[spans[at + 2] ?? 0] ?? {},
    data: data.get(index),
  };
}

export function* statementsOf(list: StatementList, from = 0, to = list.length): Generator<Statement> {
  for (let index = from; index < to; index += 1) yield statementAt(list, index) as Statement;
}

export class StatementListBuilder {
  readonly #text: string;
  readonly #size: number;
  readonly #spans: number[] = [];
  readonly #traits: Traits[] = [];
  readonly #traitIndexes = new Map<string, number>();
  readonly #data = new Map<number, Span>();
  #cursor = { index: 0, byte: 0 };

  constructor(text: string) {
    this.#text = text;
    this.#size = Buffer.byteLength(text);
  }

  get length(): number {
    return this.#spans.length / FIELDS;
  }

  /** Takes the scanner's statements, in order. */
  add({ start, end, traits, data }: Statement): void {
    this.#spans.push(this.#byteAt(start), this.#byteAt(end), this.#indexOf(traits));
    if (data) this.#data.set(this.length - 1, { start: this.#byteAt(data.start), end: this.#byteAt(data.end) });
  }

  finish(): StatementList {
    const bytes = Buffer.from(new SharedArrayBuffer(this.#size));
    bytes.write(this.#text);
    const spans = new Uint32Array(new SharedArrayBuffer(this.#spans.length * Uint32Array.BYTES_PER_ELEMENT));
    spans.set(this.#spans);
    return { bytes, spans, traits: this.#traits, data: this.#data, length: this.length };
  }

  #indexOf(traits: Traits): number {
    if (traits === this.#traits.at(-1)) return this.#traits.length - 1;
    return getOrInsert(this.#traitIndexes, JSON.stringify(traits), () => this.#traits.push(traits) - 1);
  }

  #byteAt(index: number): number {
    if (this.#size === this.#text.length) return index;
    this.#cursor = { index, byte: this.#cursor.byte + Buffer.byteLength(this.#text.slice(this.#cursor.index, index)) };
    return this.#cursor.byte;
  }
}
