import { type ErrorCode, FlotillaError, failureOf, messageOf, systemCodeOf } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import type { Refusal } from "../kit/admission.ts";

/** The engine files many errors under one kind, so the first pattern that fits `kind: message` decides. */
const CODES: readonly (readonly [RegExp, ErrorCode])[] = [
  [/^Thrown:/, "database_error"],
  [/^UnexpectedConnectionError:.*(already locked|LOCK: )/, "locked"],
  [/^(ConnectionUnavailable|CallTerminated)Error:/, "connection_lost"],
  [/^Un(supported|available)(Version|Feature)Error:/, "unsupported"],
  [/^(NotAllowed|AuthenticationError):/, "access_denied"],
  [/transaction can be retried$/, "conflict"],
];
/** The `engineCode` of a server, or of a proxy before it, that has no room for a connection. */
export const NO_ROOM = "Unavailable";
export const NO_ANSWER = "The server did not answer.";
const PARSE_ERROR = /^(Parse error: .*)\n\s*--> \[(\d+):(\d+)\]/;

/** A `line` and `column` in the result count in the text that was sent. */
export function translate(error: unknown, fallback: ErrorCode = "database_error"): Failure {
  if (error instanceof FlotillaError) return error.failure;
  if (!(error instanceof Error)) return { code: fallback, message: messageOf(error) };
  if (/MODULE_NOT_FOUND$/.test(systemCodeOf(error))) {
    const hint = "Run `npm install surrealdb @surrealdb/node` where Flotilla is installed.";
    return { code: "agent_unavailable", message: "SurrealDB's driver is not installed.", hint };
  }
  const engineCode = "kind" in error ? String(error.kind) : undefined;
  const [, complaint, line, column] = PARSE_ERROR.exec(error.message) ?? [];
  if (complaint) return { code: fallback, message: complaint, engineCode, line: Number(line), column: Number(column) };
  const message = (!engineCode && error.cause instanceof Error && messageOf(error.cause)) || error.message;
  const code = CODES.find(([pattern]) => pattern.test(`${engineCode ?? error.name}: ${message}`))?.[1] ?? fallback;
  return { code, message, engineCode };
}

export function refusalIn(error: unknown): Refusal | undefined {
  const { code, message, engineCode } = failureOf(error);
  if (code !== "unreachable") return undefined;
  if (engineCode === NO_ROOM) return "full";
  return message === NO_ANSWER ? "silent" : "restarting";
}
