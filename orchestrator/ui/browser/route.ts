import { type Child, element } from "./dom.ts";

/** What is open. It lives in the address, so that Back works and a link can be kept. */
export interface Route {
  readonly run?: string;
  readonly target?: string;
}

export function currentRoute(): Route {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

export function addressOf(change: Route): string {
  const entries = Object.entries({ ...currentRoute(), ...change }).filter(([, value]) => value !== undefined);
  return `#${new URLSearchParams(entries)}`;
}

export function go(change: Route): void {
  history.pushState(null, "", addressOf(change));
  dispatchEvent(new PopStateEvent("popstate"));
}

export function link(change: Route, ...children: Child[]): HTMLElement {
  const anchor = element("a", { href: addressOf(change) }, ...children);
  anchor.addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    go(change);
  });
  return anchor;
}
