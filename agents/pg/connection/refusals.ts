import { type ErrorCode, FlotillaError, failureOf, messageOf, systemCodeOf } from "../../../protocol/errors.ts";
import { admissionTo, ConnectError, networkRefusal, type Refusal } from "../../kit/admission.ts";
import type { Task } from "../../kit/driver.ts";
import { isServerError } from "./errors.ts";

/** PgBouncer gives every error this code, also one that it passes on from the server, so only the words tell. */
const FROM_POOLER = /^(08P01|08001|08004|XX000)$/;
const MISSING = /database ".*" does not exist|^no such database/s;
const DENIED =
  /authentication failed|^no such user|role ".*" (does not exist|is not permitted)|permission denied|pg_hba\.conf|login rejected|^(SSL|TLS) required|^not allowed|wrong password type/is;
/** The pooler had no backend for a client. It has then passed nothing on. */
const NO_BACKEND =
  /^(query_wait_timeout|server login has been failing|pgbouncer cannot connect|Max connect timeout reached)/;
const FULL =
  /no more connections allowed|too many (clients|connections)|connection slots are reserved|connections exceeded|max client(s| connections) reached|^client_login_timeout/i;

export const LOGIN_HELD = "it answers, but keeps the login waiting";

export function explainLogin(error: unknown, server: string): FlotillaError {
  if (error instanceof FlotillaError) return error;
  const message = messageOf(error);
  if (!isServerError(error)) {
    const failure = { code: "unreachable", message: `Cannot connect to ${server}: ${message}` } as const;
    return new ConnectError(failure, clientRefusal(systemCodeOf(error), message));
  }
  const { code: engineCode, detail, hint } = error;
  const code = lastingCause(engineCode, message);
  const full =
    engineCode === "53300" || (FROM_POOLER.test(engineCode) && (FULL.test(message) || NO_BACKEND.test(message)));
  const passing = /^57P0[123]$/.test(engineCode) ? "restarting" : undefined;
  const failure = { code: code ?? "unreachable", message, engineCode, detail, hint };
  return new ConnectError(failure, full && !code ? "full" : passing);
}

function clientRefusal(code: string, message: string): Refusal | undefined {
  if (message === LOGIN_HELD) return "full";
  return message.includes("terminated unexpectedly") ? "restarting" : networkRefusal(code);
}

function lastingCause(code: string, message: string): ErrorCode | undefined {
  // A pooler may quote an earlier failure, such as that of a database which has since been created.
  const worded = FROM_POOLER.test(code) && !NO_BACKEND.test(message);
  if (code === "3D000" || (worded && MISSING.test(message))) return "missing";
  return /^(28|42501)/.test(code) || (worded && DENIED.test(message)) ? "access_denied" : undefined;
}

/** A pooler that knows a database lets its clients in, and only at their first statement finds that it cannot log in. */
export function lateLoginFailure(error: unknown): ErrorCode | undefined {
  const ofLogin = isServerError(error) && error.severity === "FATAL" && /^(08P01|3D000|28)/.test(error.code);
  return ofLogin ? lastingCause(error.code, error.message) : undefined;
}

/** The pooler cannot log in to the server, and does not say why. */
export function isLoginFailing(error: unknown): boolean {
  return messageOf(error).startsWith("server login has been failing");
}

export function isTurnedAway(error: unknown): boolean {
  const { code, message, detail } = failureOf(error);
  // An error that a function raises, whatever its words, comes with its context.
  return code === "connection_lost" && !detail && (NO_BACKEND.test(message) || FULL.test(message));
}

/** Repeats work that a pooler turns away after the login. The work must open its connection, and be safe to repeat. */
export function throughQueue<T>(server: string, task: Task, work: () => Promise<T>): Promise<T> {
  return admissionTo(server).retry(task, work, (error) => (isTurnedAway(error) ? "full" : undefined));
}
