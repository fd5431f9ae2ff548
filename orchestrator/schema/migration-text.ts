import type { Catalog } from "../migrations/catalog.ts";
import type { Plan } from "../plan/plan.ts";

const WORD = /[\p{L}\p{N}_]+/gu;

/** What the text of some migrations mentions, in any case. The text is read only once somebody asks. */
export class MigrationText {
  readonly #texts: readonly string[];
  readonly #hasCode: boolean;
  #text: string | undefined;
  #words: ReadonlySet<string> | undefined;

  /** Of the migrations that a target with this plan has had. */
  constructor(catalog: Catalog, plan: Plan) {
    const pending = new Set(plan.pending);
    const had = [...catalog.checkpoints, ...catalog.all].filter(({ id, repeat }) => repeat || !pending.has(id));
    this.#texts = had.map(({ up }) => up.text);
    this.#hasCode = had.some(({ up }) => up.options.module);
  }

  /** Whether the text stands there whole, and not as part of a longer word. */
  has(text: string): boolean {
    const wanted = text.toLowerCase();
    const parts = wanted.match(WORD) ?? [];
    this.#words ??= new Set(this.#lowerText().match(WORD));
    return parts.every((word) => this.#words?.has(word)) && (parts[0] === wanted || this.#lowerText().includes(wanted));
  }

  /** Whether an object is named, with or without its schema and its arguments. */
  names(name: string): boolean {
    return this.has(name.replace(/\(.*/s, "").replace(/^\D[^.]*\./, ""));
  }

  /** Code is given every placeholder. */
  uses(placeholder: string): boolean {
    return this.#hasCode || this.#lowerText().includes(`\${${placeholder.toLowerCase()}}`);
  }

  #lowerText(): string {
    this.#text ??= this.#texts.join("\n").toLowerCase();
    return this.#text;
  }
}
