import { randomUUID } from "node:crypto";
import { fault } from "../../protocol/errors.ts";

export const PAGE_ITEMS = 50;
/** A page ends early at about this many characters, though never before its first item. */
const PAGE_SIZE = 20_000;
const RESULTS_KEPT = 8;

interface Stored {
  /** The key that its items stand under. */
  readonly list: string;
  readonly items: readonly object[];
  readonly limit: number;
}

/** The results that did not fit on one page. A cursor reads what was stored, so it gives the same page every time. */
export class Pages {
  readonly #results = new Map<string, Stored>();

  first(list: string, items: readonly object[], limit = PAGE_ITEMS): Record<string, unknown> {
    return this.#page(randomUUID(), { list, items, limit }, 0);
  }

  next(cursor: string): Record<string, unknown> {
    const [, id = "", offset] = /^(.+):(\d+)$/.exec(cursor) ?? [];
    const stored = this.#results.get(id);
    if (stored && Number(offset) < stored.items.length) return this.#page(id, stored, Number(offset));
    throw fault("invalid_usage", `That cursor is unknown, or older than the ${RESULTS_KEPT} results that are kept.`, {
      hint: "review says where the targets stand now.",
    });
  }

  #page(id: string, stored: Stored, offset: number): Record<string, unknown> {
    const { list, items, limit } = stored;
    const page: object[] = [];
    let size = 0;
    for (const item of items.slice(offset, offset + limit)) {
      size += JSON.stringify(item).length;
      if (size > PAGE_SIZE && page.length > 0) break;
      page.push(item);
    }
    const end = offset + page.length;
    if (end < items.length) this.#keep(id, stored);
    return { total: items.length, [list]: page, nextCursor: end < items.length ? `${id}:${end}` : undefined };
  }

  /** The result that has gone unread for longest makes room. */
  #keep(id: string, stored: Stored): void {
    this.#results.delete(id);
    this.#results.set(id, stored);
    for (const old of [...this.#results.keys()].slice(0, -RESULTS_KEPT)) this.#results.delete(old);
  }
}
