import type { ErrorCode } from "../../protocol/errors.ts";

/** Faults that leave nothing half done, and may well be gone a moment later. */
const PASSING: ReadonlySet<ErrorCode> = new Set(["lock_timeout", "conflict", "connection_lost", "unreachable"]);
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 8000;

/** How long to wait before trying again, with jitter, or undefined for a fault that waiting does not mend. */
export function retryPause(code: ErrorCode, retries: number): number | undefined {
  return PASSING.has(code)
    ? Math.min(FIRST_PAUSE_MS * 2 ** retries, LONGEST_PAUSE_MS) * (0.5 + Math.random())
    : undefined;
}
