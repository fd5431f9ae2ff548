import type { Mark } from "../view.ts";

export type Child = Node | string | false | undefined;

/** Every element of the page is made here, and a string is only ever a text node. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Readonly<Record<string, string>>,
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  fill(node, children);
  return node;
}

export function fill(node: Element, children: readonly Child[]): void {
  node.replaceChildren(...children.filter((child) => child !== false && child !== undefined));
}

/** Draws into a node, but only when the data has changed, so that focus and selected text survive an update. */
export function region<Data>(node: HTMLElement, draw: (data: Data) => Child[]): (data: Data) => void {
  let shown: string | undefined;
  return (data) => {
    const key = JSON.stringify([data]);
    if (key === shown) return;
    shown = key;
    const focused = node.contains(document.activeElement) && document.activeElement?.getAttribute("href");
    fill(node, draw(data));
    node.hidden = !node.hasChildNodes();
    if (focused) [...node.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus();
  };
}

export function badge(mark: Mark, ...words: Child[]): HTMLElement {
  return element("span", { class: "badge" }, element("i", { class: `mark ${mark}`, "aria-hidden": "true" }), ...words);
}

export function lines(text: readonly string[] = []): Child {
  return text.length > 0 && element("pre", { tabindex: "0" }, text.join("\n"));
}

export function table(headings: readonly string[], rows: readonly Child[][]): HTMLElement {
  const head = element("tr", {}, ...headings.map((heading) => element("th", { scope: "col" }, heading)));
  const body = rows.map((row) => element("tr", {}, ...row.map((cell) => element("td", {}, cell))));
  return element(
    "div",
    { class: "scroll" },
    element("table", {}, element("thead", {}, head), element("tbody", {}, ...body)),
  );
}

export function moment(time: string | undefined): string {
  return time ? new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" }) : "";
}

export function number(value: number): string {
  return value.toLocaleString("en");
}
