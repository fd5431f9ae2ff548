import type { Failure } from "./model.ts";

/** The user's input is wrong, and nothing was touched. */
const INPUT_CODES = [
  "invalid_usage",
  "invalid_config",
  "invalid_migration",
  "invalid_target",
  "limit_exceeded",
  "not_permitted",
] as const;

/** Something went wrong on one target. */
const TARGET_CODES = [
  "missing",
  "unreachable",
  "access_denied",
  "connection_lost",
  "locked",
  "lock_timeout",
  "conflict",
  "history_moved",
  "history_format",
  "ambiguous_history",
  "migration_failed",
  "outside_schema",
  "interrupted",
  "changed",
  "ahead",
  "missing_file",
  "out_of_order",
  "untracked",
  "foreign_history",
  "drift",
  "not_current",
  "unsupported",
  "database_error",
  "backup_failed",
  "timeout",
  "cancelled",
] as const;

/** Something went wrong between the orchestrator and an agent. */
const AGENT_CODES = ["bad_command", "agent_crashed", "agent_unavailable", "internal"] as const;

export const ERROR_CODES = [...INPUT_CODES, ...TARGET_CODES, ...AGENT_CODES] as const;
export type ErrorCode = (typeof ERROR_CODES)[number];
export type InputCode = (typeof INPUT_CODES)[number];
export type FailureDetails = Omit<Failure, "code" | "message">;

/** An error that is data: `failure` is what crosses the pipe and what reports print. */
export class FlotillaError extends Error {
  override readonly name = "FlotillaError";
  readonly code: ErrorCode;
  readonly failure: Failure;
  /** Every fault that was found, when input is checked as a whole. The first is `failure`. */
  readonly failures: readonly Failure[];

  constructor(failure: Failure, ...others: readonly Failure[]) {
    super([failure, ...others].map((each) => each.message).join("\n"));
    this.code = failure.code;
    this.failure = failure;
    this.failures = [failure, ...others];
  }
}

export function fault(code: ErrorCode, message: string, details: FailureDetails = {}): FlotillaError {
  return new FlotillaError({ code, message, ...details });
}

export function cancelled(migration?: string): FlotillaError {
  return fault("cancelled", "The work was cancelled.", { migration });
}

export function throwIfAny(failures: readonly Failure[]): void {
  const [first, ...others] = failures;
  if (first) throw new FlotillaError(first, ...others.slice(0, 999));
}

export function isInputCode(code: ErrorCode): code is InputCode {
  return (INPUT_CODES as readonly string[]).includes(code);
}

export function failureOf(error: unknown, fallback: ErrorCode = "internal"): Failure {
  return error instanceof FlotillaError ? error.failure : { code: fallback, message: messageOf(error) };
}

/** Node reports a refused connection to a name with several addresses as an AggregateError with no message. */
export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join("; ");
  return error instanceof Error ? error.message : String(error);
}

/** The `code` that Node and the drivers put on their errors, or "". */
export function systemCodeOf(error: unknown): string {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : "";
}
