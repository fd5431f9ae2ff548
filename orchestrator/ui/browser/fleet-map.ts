import type { TargetView, VersionView } from "../view.ts";
import { badge, type Child, element, fill, number, region, table } from "./dom.ts";
import { link } from "./route.ts";
import { Tiles } from "./tiles.ts";

const MATCHES_SHOWN = 25;
const HINT = "Point at a tile, or Tab to the map and use the arrow keys. A click or Enter opens the target.";

interface Row {
  readonly node: HTMLElement;
  readonly size: HTMLElement;
  readonly tiles: Tiles;
}

/** The targets by version, and the search that narrows them. */
export class FleetMap {
  readonly search = element("input", {
    type: "search",
    placeholder: "Search by name, label or status",
    "aria-label": "Search by name, label or status",
  });
  readonly #rows = new Map<string, Row>();
  readonly #map = element("div", {});
  readonly #caption = element("p", { class: "caption", "aria-live": "polite" }, HINT);
  readonly #matches = element("div", { id: "matches" });
  readonly #showMatches = region(this.#matches, matchList);
  readonly node = element(
    "section",
    { id: "map" },
    element("div", { class: "bar" }, element("h2", {}, "Versions"), this.search),
    this.#map,
    this.#caption,
    this.#matches,
  );
  #versions: readonly VersionView[] = [];

  constructor() {
    const draw = (): void => this.show(this.#versions);
    this.search.addEventListener("input", draw);
    addEventListener("resize", draw);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
  }

  show(versions: readonly VersionView[]): void {
    this.#versions = versions;
    this.node.hidden = versions.length === 0;
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = versions
      .map(({ version, targets }) => ({ version, targets: targets.filter((target) => matches(target, words)) }))
      .filter(({ targets }) => targets.length > 0);
    const all = found.flatMap(({ version, targets }) => targets.map((target) => ({ version, target })));

    for (const [version, { node }] of this.#rows) if (!found.some((each) => each.version === version)) node.remove();
    for (const [index, { version, targets }] of found.entries()) {
      const { node, size, tiles } = this.#row(version);
      // Moving a node takes the focus from it.
      if (this.#map.children[index] !== node) this.#map.insertBefore(node, this.#map.children[index] ?? null);
      size.textContent = `${number(targets.length)} ${targets.length === 1 ? "target" : "targets"}`;
      tiles.canvas.setAttribute("aria-label", `${size.textContent} at ${version}`);
      tiles.draw(targets, pitchFor(all.length));
    }
    const listed = words.length > 0 || all.length <= MATCHES_SHOWN;
    this.#showMatches(listed ? { total: all.length, first: all.slice(0, MATCHES_SHOWN) } : undefined);
  }

  #row(version: string): Row {
    const known = this.#rows.get(version);
    if (known) return known;
    const tiles = new Tiles((target) =>
      fill(this.#caption, target ? [badge(target.mark, element("b", {}, target.name), target.status)] : [HINT]),
    );
    const size = element("span", { class: "quiet" });
    const node = element(
      "div",
      { class: "version" },
      element("h3", {}, element("code", {}, version), size),
      element("div", { class: "tiles" }, tiles.canvas, tiles.ring),
    );
    this.#rows.set(version, { node, size, tiles });
    return { node, size, tiles };
  }
}

function matches({ name, status, labels = [] }: TargetView, words: readonly string[]): boolean {
  return words.every((word) => word === status || [name, ...labels].some((text) => text.toLowerCase().includes(word)));
}

/** Tiles shrink as the fleet grows, so that it stays on one screen. */
function pitchFor(targets: number): number {
  return Math.max(6, Math.min(26, Math.floor(Math.sqrt(420_000 / targets))));
}

function matchList(found: { total: number; first: { version: string; target: TargetView }[] } | undefined): Child[] {
  if (!found) return [];
  if (found.total === 0) return [element("p", { role: "status" }, "No target matches.")];
  const rows = found.first.map(({ version, target: { name, mark, status, labels = [] } }) => [
    link({ target: name }, name),
    badge(mark, status),
    element("code", {}, version),
    labels.join(", "),
  ]);
  const rest = found.total - rows.length;
  return [
    table(["Target", "Status", "Version", "Labels"], rows),
    rest > 0 && element("p", { class: "quiet" }, `and ${number(rest)} more`),
  ];
}
