import type { Folder } from "./folder.ts";

export interface Numbered {
  readonly digits: string;
  readonly path: string;
}

const TIMESTAMP_DIGITS = 14;

/** Sorts by integer value, however long, and complains of two with the same. */
export function sortByNumber<T extends Numbered>(folder: Folder, items: readonly T[]): T[] {
  const sorted = items
    .map((item) => ({ item, value: BigInt(item.digits) }))
    .sort((a, b) => (a.value < b.value ? -1 : Number(a.value > b.value)));
  for (const [index, { item, value }] of sorted.entries()) {
    const previous = sorted[index - 1];
    if (previous?.value === value) {
      const message = `It has the same id as ${folder.shown(previous.item.path)}.`;
      folder.complain(item.path, message, "Give the one that has not run anywhere a new id.");
    }
  }
  const stamps = sorted.filter(({ value }) => value >= 10n ** 9n);
  const [first, last] = [stamps[0], stamps.at(-1)];
  if (first && last && String(first.value).length !== String(last.value).length) {
    folder.warn(
      last.item.path,
      `has a longer timestamp than ${folder.shown(first.item.path)}, so every shorter one sorts before it.`,
    );
  }
  return sorted.map(({ item }) => item);
}

export function timestamp(now: Date): string {
  return now.toISOString().replace(/\D/g, "").slice(0, TIMESTAMP_DIGITS);
}

/** The id after `last`, in its style: the UTC time where ids are times, and otherwise one more, padded alike. */
export function nextNumber(last: string | undefined, now: Date, first = "001"): string {
  if (last === undefined) return first;
  const following = BigInt(last) + 1n;
  const isUnixTime = /^1\d{9}(\d{3})?$/.test(last);
  const isDate = /^20\d\d[01]\d[0-3]\d/.test(last);
  const date = isDate ? timestamp(now) : "";
  const clock = isUnixTime ? String(now.getTime()) : date;
  const stamped = BigInt(clock.padEnd(last.length, "0").slice(0, last.length));
  return String(stamped > following ? stamped : following).padStart(last.length, "0");
}

/**
 * Moves the files of a new migration, which a layout has numbered for a folder with no others, to after the id `last`.
 * The layout's `index` names them in its text.
 */
export function numberAfter(
  last: string,
  files: Readonly<Record<string, string>>,
  now: Date,
  index?: string,
): Record<string, string> {
  const [path = ""] = Object.keys(files);
  // In a group, only the member's number counts.
  const grouped = last.includes("/") && /^\d[^/]*\/\d/.test(path);
  const pattern = grouped ? /(?<=^[^/]*\/)\d+/ : /(?<=^[A-Z]?)\d+(?:[-_]\d+(?=[-_]))*/;
  const given = pattern.exec(path)?.[0];
  const reached = (grouped ? /(?<=\/)\d+/ : /^\d+/).exec(last)?.[0];
  if (!given || !reached || BigInt(given.replace(/\D/g, "")) > BigInt(reached)) return files;
  const next = nextNumber(reached, now);
  const renamed = (text: string): string => text.replace(pattern, next);
  const stem = path.replace(/\.sql$/, "");
  const listed = (text: string): string =>
    text.replace(JSON.stringify(stem), JSON.stringify(renamed(stem))).replace(/(?<="idx": )0\b/, String(BigInt(next)));
  return Object.fromEntries(
    Object.entries(files).map(([name, text]) => (name === index ? [name, listed(text)] : [renamed(name), text])),
  );
}

/** A version without the zeros that do not count: 01.2.0 is 1.2. */
export function plainVersion(version: string): string {
  const bare = version.replace(/(?<!\d)0+(?=\d)/g, "");
  return /^[\d.]+$/.test(bare) ? bare.replace(/(\.0)+$/, "") : bare;
}

/** Compares dotted versions part by part, as integers of any size. */
export function compareVersions(a: string, b: string): number {
  const [left, right] = [a, b].map((version) =>
    version.split(".").map((part) => BigInt(/^\d*$/.test(part) ? part : 0)),
  ) as [bigint[], bigint[]];
  for (let at = 0; at < Math.max(left.length, right.length); at += 1) {
    const difference = (left[at] ?? 0n) - (right[at] ?? 0n);
    if (difference !== 0n) return difference < 0n ? -1 : 1;
  }
  return 0;
}
