import { styleText } from "node:util";

export type Tone = "bold" | "dim" | "red" | "green" | "yellow" | "cyan";
export type Paint = (tone: Tone, text: string) => string;

const NAMES_SHOWN = 3;

export function painterFor(stream: NodeJS.WriteStream, { NO_COLOR, TERM }: NodeJS.ProcessEnv): Paint {
  const plain = !stream.isTTY || Boolean(NO_COLOR) || TERM === "dumb";
  return (tone, text) => (plain ? text : styleText(tone, text, { validateStream: false } as object));
}

export function number(value: number): string {
  return String(value).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function count(value: number, noun: string, plural = `${noun}s`): string {
  return `${number(value)} ${value === 1 ? noun : plural}`;
}

export function someOf(names: readonly string[], shown = NAMES_SHOWN): string {
  const rest = names.length - shown;
  return rest > 1 ? `${names.slice(0, shown).join(", ")} and ${number(rest)} more` : names.join(", ");
}

/** Names and server messages are data. A control character in one must not drive the terminal. */
export function printable(text: string): string {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it removes
  return text.replace(/[\x00-\x08\x0b-\x1f\x7f-\x9f]/g, "?");
}

export function indent(lines: readonly string[], by = "  "): string[] {
  return lines.flatMap((line) => line.split("\n")).map((line) => line && by + line);
}

/** Pads cells into columns. A column of numbers is set to the right. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  const numeric: boolean[] = [];
  for (const row of rows) {
    for (const [at, cell] of row.entries()) {
      widths[at] = Math.max(widths[at] ?? 0, cell.length);
      numeric[at] = (numeric[at] ?? true) && /^[1-9][\d,]*$/.test(cell);
    }
  }
  const pad = (cell: string, at: number): string =>
    numeric[at] ? cell.padStart(widths[at] ?? 0) : cell.padEnd(widths[at] ?? 0);
  return rows.map((row) => row.map(pad).join("  ").trimEnd());
}

/** Groups in order of size, the largest first. */
export function groupsOf<T>(items: Iterable<T>, keyOf: (item: T) => string): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length);
}

export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
