import { type ErrorCode, failureOf } from "../../protocol/errors.ts";

export function succeeds(attempt: Promise<unknown>): Promise<boolean> {
  return attempt.then(() => true).catch(() => false);
}

/** For `catch`: an error with this code, or with one of these codes of the engine's, becomes undefined. */
export function ignoring(expected: ErrorCode | readonly string[]): (error: unknown) => undefined {
  return (error) => {
    const { code, engineCode = "" } = failureOf(error);
    if (typeof expected === "string" ? code !== expected : !expected.includes(engineCode)) throw error;
  };
}
