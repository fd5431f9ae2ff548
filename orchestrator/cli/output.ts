import type { Failure } from "../../protocol/model.ts";
import { emptyReport, type Report } from "../run/report.ts";
import { errorText } from "../text/failure.ts";
import { painterFor, printable, type Tone } from "../text/terminal.ts";

export type Format = "text" | "json" | "events";

/** A line's colour follows from its words, so no text depends on colour. */
const TONES: readonly (readonly [RegExp, Tone])[] = [
  [/^(error:|Halted\.|[\d,]+ targets? (failed|blocked|missing|unreachable):)/, "red"],
  [/^warning:/, "yellow"],
  [/^(Applied|Reverted|Recorded|Nothing to do|All .* up to date|It is up to date)/, "green"],
  [/^\s+flotilla /, "bold"],
];

export function writeSections(stream: NodeJS.WriteStream, sections: readonly (readonly string[])[]): void {
  const paint = painterFor(stream, process.env);
  const dress = (line: string): string => {
    const tone = TONES.find(([pattern]) => pattern.test(line))?.[1];
    return tone ? paint(tone, printable(line)) : printable(line);
  };
  const text = sections.filter((lines) => lines.length > 0).map((lines) => `${lines.map(dress).join("\n")}\n`);
  if (text.length > 0) stream.write(text.join("\n"));
}

export function writeEvent(event: object): void {
  process.stdout.write(`${JSON.stringify({ time: new Date().toISOString(), ...event })}\n`);
}

export function writeDocument(format: Format, report: Report<unknown>): void {
  if (format === "events") writeEvent({ type: "report", report });
  if (format === "json") process.stdout.write(`${JSON.stringify(report)}\n`);
}

/** The cause always goes to stderr, so that a pipe into a JSON parser does not swallow it. */
export function writeFailure(format: Format, command: string, errors: readonly Failure[]): void {
  writeSections(process.stderr, [errorText(errors)]);
  writeDocument(format, { ...emptyReport(command), ok: false, error: errors[0], errors });
}
