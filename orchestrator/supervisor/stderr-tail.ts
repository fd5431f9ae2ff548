const TAIL_LENGTH = 2000;
const TAIL_LINES = 12;
/** A line that has grown this long with no end in sight is dropped. */
const MAX_LINE_LENGTH = 1 << 16;

/** The end of what an agent wrote to stderr. It never cuts a line, so a password is whole when it is masked. */
export class StderrTail {
  #lines = "";
  /** The line that has not ended yet, or undefined while one is being dropped. */
  #open: string | undefined = "";

  /** Gives the lines that this text completes. */
  push(text: string): string {
    const all = this.#open === undefined ? text : this.#open + text;
    const end = all.lastIndexOf("\n") + 1;
    if (end === 0 && this.#open === undefined) return "";
    const lines = all.slice(this.#open === undefined ? all.indexOf("\n") + 1 : 0, end);
    this.#open = all.length - end > MAX_LINE_LENGTH ? undefined : all.slice(end);
    this.#lines = lastLines(this.#lines + lines);
    return lines;
  }

  get text(): string {
    return lastLines(`${this.#lines}${this.#open ?? ""}\n`)
      .trim()
      .split("\n")
      .slice(-TAIL_LINES)
      .join("\n");
  }
}

function lastLines(lines: string): string {
  return lines.length > TAIL_LENGTH ? lines.slice(lines.indexOf("\n", lines.length - TAIL_LENGTH) + 1) : lines;
}
