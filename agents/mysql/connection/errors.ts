import { type ErrorCode, FlotillaError, failureOf, messageOf, systemCodeOf } from "../../../protocol/errors.ts";
import type { Failure } from "../../../protocol/model.ts";
import { ConnectError, networkRefusal, type Refusal } from "../../kit/admission.ts";

/** The server's error numbers, by what they mean to a run. */
const CODES: readonly (readonly [ErrorCode, readonly number[]])[] = [
  ["connection_lost", [1053, 1152, 1153, 1158, 1159, 1160, 1161, 1184, 1927, 4031]],
  ["lock_timeout", [1205]],
  ["conflict", [1213]],
];
const CONNECT_CODES: typeof CODES = [
  ["missing", [1049]],
  ["access_denied", [1044, 1045, 1130, 1251, 1698, 1820, 1862, 3118, 3159, 4151]],
];
/** The server's limit on connections, a user's, no thread to be had, and ProxySQL with no backend free. */
const FULL = [1040, 1135, 1203, 1226, 9001];
const HINTS: Readonly<Record<number, string>> = {
  1153: "The statement is larger than the server's max_allowed_packet.",
  1205: "Run the command again when the other transaction has ended, or allow more with `-- flotilla: lock-timeout 30s`.",
};

/** The number of an error that the server sent. */
function numberOf(error: unknown): number | undefined {
  return error instanceof Error && "sqlMessage" in error && "errno" in error ? Number(error.errno) : undefined;
}

export function isServerError(error: unknown): boolean {
  return numberOf(error) !== undefined;
}

export function describe(error: unknown, fallback: ErrorCode, codes = CODES): Failure {
  if (error instanceof FlotillaError) return error.failure;
  const number = numberOf(error);
  if (number === undefined) return { code: "connection_lost", message: `The connection was lost: ${messageOf(error)}` };
  const code = codes.find(([, numbers]) => numbers.includes(number))?.[0] ?? fallback;
  return { code, message: messageOf(error), hint: HINTS[number], engineCode: String(number) };
}

/** ProxySQL found no backend, so it passed nothing on. The words matter, since a procedure can signal any number. */
export function isTurnedAway(error: unknown): boolean {
  const { engineCode, message } = failureOf(error);
  return engineCode === "9001" && message.startsWith("Max connect timeout reached while reaching hostgroup");
}

export function explainLogin(error: unknown): ConnectError {
  return new ConnectError(describeLogin(error), refusalIn(error));
}

function refusalIn(error: unknown): Refusal | undefined {
  const number = numberOf(error);
  if (number !== undefined && FULL.includes(number)) return "full";
  const code = systemCodeOf(error);
  return code === "PROTOCOL_CONNECTION_LOST" || code === "ER_SERVER_SHUTDOWN" ? "restarting" : networkRefusal(code);
}

function describeLogin(error: unknown): Failure {
  if (isServerError(error)) return describe(error, "unreachable", CONNECT_CODES);
  if (systemCodeOf(error) === "PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED") {
    return {
      code: "access_denied",
      message: "The server wants the password encrypted, and the connection has no TLS.",
      hint: "Connect with TLS or by a socket. On a network that you trust, add get-server-public-key=true to the URL.",
    };
  }
  const message = messageOf(error);
  return { code: /certificate|secure connection/i.test(message) ? "access_denied" : "unreachable", message };
}

/** Where a syntax error lies in its statement. The server gives a line, and the text from the place on. */
export function offsetOf({ message }: Failure, sql: string): number | undefined {
  const [, near, line] = /near '([\s\S]*?)(?:\.\.\.)?' at line (\d+)$/.exec(message) ?? [];
  if (near === undefined) return undefined;
  const lineStart = sql.split("\n", Number(line) - 1).reduce((sum, text) => sum + text.length + 1, 0);
  const at = sql.endsWith(near) ? sql.length - near.length : sql.indexOf(near, lineStart);
  return at === -1 ? undefined : at;
}
