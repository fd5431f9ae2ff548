import { styleText } from "node:util";

export type Tone = "bold" | "dim" | "red" | "green" | "yellow" | "cyan";
export type Paint = (tone: Tone, text: string) => string;

export function painterFor(stream: NodeJS.WriteStream, { NO_COLOR, TERM }: NodeJS.ProcessEnv): Paint {
  const plain = !stream.isTTY || Boolean(NO_COLOR) || TERM === "dumb";
  return (tone, text) => (plain ? text : styleText(tone, text, { validateStream: false } as object));
}

/** Names and server messages are data. A control character in one must not drive the terminal. */
export function printable(text: string): string {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it removes
  return text.replace(/[\x00-\x08\x0b-\x1f\x7f-\x9f]/g, "?");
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

export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
