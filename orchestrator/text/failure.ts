import { FlotillaError, failureOf } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import { redactFailure } from "../../protocol/secrets.ts";
import { indent } from "../run/phrases.ts";

type Fault = Pick<Failure, "message" | "file" | "line" | "column" | "excerpt" | "detail" | "hint">;

/** A fault as a compiler would print it: place and message, the line with a caret, then detail and hint. */
export function faultLines({ message, file, line, column, excerpt, detail, hint }: Fault): string[] {
  const place =
    file && !(message.includes(file) && line === undefined) ? [file, line, column].filter(Boolean).join(":") : "";
  const lines = [place ? `${place}: ${message}` : message];
  if (excerpt) {
    const gutter = String(line ?? "");
    const pointer = `${" ".repeat(gutter.length)} | ${" ".repeat((excerpt.caret ?? 1) - 1)}^`;
    lines.push(...indent([`${gutter} | ${excerpt.text.replaceAll("\t", " ")}`, pointer]));
  }
  return [...lines, ...indent([detail, hint].filter((text) => text !== undefined))];
}

/** All that a thrown error has to say, free of secrets. */
export function faultsOf(error: unknown): Failure[] {
  const failures = error instanceof FlotillaError ? error.failures : [failureOf(error)];
  return failures.map((failure) => redactFailure(failure, []));
}

const ERRORS_SHOWN = 20;

export function errorText(failures: readonly Failure[]): string[] {
  const lines = failures.slice(0, ERRORS_SHOWN).flatMap((failure) => {
    const [first, ...rest] = faultLines(failure);
    return [`error: ${first}`, ...rest];
  });
  return failures.length > ERRORS_SHOWN ? [...lines, `and ${failures.length - ERRORS_SHOWN} more errors`] : lines;
}
