import type { HistoryView, TargetView, View } from "../view.ts";
import { badge, type Child, element, fill, lines, moment, region, table } from "./dom.ts";
import { currentRoute, go } from "./route.ts";
import { embedded, fetchHistory } from "./source.ts";

type Found = TargetView & { readonly version: string };

/** One target, with its history. */
export class TargetDialog {
  readonly #facts = element("div", {});
  readonly #showFacts = region(this.#facts, factsOf);
  readonly #history = element("div", { id: "history" });
  readonly #close = element("button", { type: "button" }, "Close");
  readonly node = element("dialog", { "aria-labelledby": "target" }, this.#close, this.#facts, this.#history);
  /** The name and version whose history is shown. */
  #shown: string | undefined;

  constructor() {
    this.#close.addEventListener("click", () => this.node.close());
    this.node.addEventListener("close", () => {
      if (!this.node.open && currentRoute().target !== undefined) go({ target: undefined });
    });
  }

  show({ versions }: View, name: string | undefined): void {
    const [target] = versions.flatMap(({ version, targets }) =>
      targets.filter((each) => each.name === name).map((each) => ({ ...each, version })),
    );
    if (!target) {
      this.#shown = undefined;
      this.node.close();
      return;
    }
    this.#showFacts(target);
    if (!this.node.open) this.node.showModal();
    const key = JSON.stringify([name, target.version]);
    if (key !== this.#shown) void this.#loadHistory(target.name, key);
  }

  async #loadHistory(name: string, key: string): Promise<void> {
    this.#shown = key;
    const note = embedded ? "For its history, run flotilla history or flotilla ui." : "Reading its history…";
    fill(this.#history, [element("p", { class: "quiet" }, note)]);
    if (embedded) return;
    const history = await fetchHistory(name).catch((error: Error) => ({ rows: [], notes: [error.message] }));
    if (this.#shown === key) fill(this.#history, historyOf(history));
  }
}

function factsOf({ name, mark, status, version, location, labels = [], lines: text }: Found): Child[] {
  return [
    element("h2", { id: "target" }, name),
    element("p", { class: "names" }, badge(mark, status), element("code", {}, version), labels.join(", ")),
    element("p", { class: "quiet" }, location),
    lines(text),
  ];
}

function historyOf({ rows, notes }: HistoryView): Child[] {
  const cells = rows.map(({ migration, state, time, user, took }) => [migration, state, moment(time), user, took]);
  return [
    element("h3", {}, "History"),
    lines(notes),
    rows.length > 0 && table(["Migration", "State", "When", "By", "Took"], cells.reverse()),
  ];
}
