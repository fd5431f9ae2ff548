export interface Position {
  readonly line: number;
  readonly column: number;
}

/** The 1-based line and column of an index into text. Columns count characters, not UTF-16 units. */
export function positionAt(text: string, index: number): Position {
  let line = 1;
  let lineStart = 0;
  for (let at = text.indexOf("\n"); at !== -1 && at < index; at = text.indexOf("\n", at + 1)) {
    line += 1;
    lineStart = at + 1;
  }
  let column = 1;
  for (const _ of text.slice(lineStart, index)) column += 1;
  return { line, column };
}

/** The index that lies `count` characters into text. */
export function indexAfter(text: string, count: number): number {
  let index = 0;
  for (let left = count; left > 0 && index < text.length; left -= 1) {
    index += (text.codePointAt(index) ?? 0) > 0xffff ? 2 : 1;
  }
  return index;
}

/** The text of a 1-based line. */
export function lineOf(text: string, line: number): string {
  let start = 0;
  for (let left = line; left > 1; left -= 1) {
    start = text.indexOf("\n", start) + 1;
    if (start === 0) return "";
  }
  const end = text.indexOf("\n", start);
  return text.slice(start, end === -1 ? undefined : end);
}

/** Cuts long text between characters, so that it need never be copied whole. Empty text is one empty piece. */
export function* piecesOf(text: string, length = 1 << 20): Generator<string> {
  let start = 0;
  do {
    const end = start + length + Number((text.codePointAt(start + length - 1) ?? 0) > 0xffff);
    yield text.slice(start, end);
    start = end;
  } while (start < text.length);
}
