export type KeyPath = readonly PropertyKey[];

/** The line where a key, or the nearest table around it, is written. The TOML parser keeps no positions. */
export function lineOfKey(toml: string, path: KeyPath): number | undefined {
  const wanted = path.map(String);
  const counts = new Map<string, number>();
  let table: string[] = [];
  let best: { line: number; depth: number } | undefined;

  for (const [index, line] of toml.split("\n").entries()) {
    const [, brackets, header] = /^\s*(\[\[?)([\w\s."'-]+)\]\]?\s*(?:#.*)?$/.exec(line) ?? [];
    const key = /^\s*([\w."' -]+?)\s*=/.exec(line)?.[1];
    if (header) {
      const [first = "", ...rest] = split(header);
      if (brackets === "[[" && rest.length === 0) counts.set(first, (counts.get(first) ?? -1) + 1);
      table = counts.has(first) ? [first, String(counts.get(first)), ...rest] : [first, ...rest];
    } else if (!key) {
      continue;
    }
    const here = key && !header ? [...table, ...split(key)] : table;
    const depth = Math.min(here.length, wanted.length);
    if (depth > (best?.depth ?? 0) && here.slice(0, depth).every((part, at) => part === wanted[at])) {
      best = { line: index + 1, depth };
    }
  }
  return best?.line;
}

function split(dotted: string): string[] {
  return dotted.split(".").map((part) => part.trim().replace(/^["']|["']$/g, ""));
}

export function showKey(path: KeyPath): string {
  return path
    .map((part) => (typeof part === "number" ? `[${part + 1}]` : `.${String(part)}`))
    .join("")
    .slice(1);
}
