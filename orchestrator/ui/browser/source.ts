import type { HistoryView, View } from "../view.ts";

/** The view that a report file carries. A served page has none. */
export const embedded = JSON.parse(document.getElementById("view")?.textContent ?? "null") as View | null;

let etag = "";

/** The server's view, unless it is the one that was fetched last. */
export async function fetchView(query: Record<string, string>): Promise<View | undefined> {
  const response = await get("view", query, { "if-none-match": etag });
  if (response.status === 304) return undefined;
  const view = (await response.json()) as View;
  etag = response.headers.get("etag") ?? "";
  return view;
}

export async function fetchHistory(target: string): Promise<HistoryView> {
  return (await (await get("history", { target })).json()) as HistoryView;
}

async function get(path: string, query: Record<string, string>, headers: HeadersInit = {}): Promise<Response> {
  const token = new URLSearchParams(location.search).get("token") ?? "";
  const response = await fetch(`${path}?${new URLSearchParams({ ...query, token })}`, { headers });
  if (response.status >= 400) throw new Error(await response.text());
  return response;
}
