import type { Failure } from "../../protocol/model.ts";

type Cause = Pick<Failure, "code" | "engineCode" | "migration" | "line" | "message">;

/** SQLSTATE classes whose messages quote values: bad data, and broken constraints. */
const QUOTES_VALUES = /^2[23]/;

/** Equal for two failures that differ only in their targets' `own` words, and in the values that they quote. */
export function causeOf({ code, engineCode, migration, line, message }: Cause, own: readonly string[]): string {
  const placed = line !== undefined && QUOTES_VALUES.test(engineCode ?? "");
  const gist = placed ? "" : own.reduce(without, message);
  return [code, engineCode, migration, line, gist].join(" ");
}

/** Only where it stands alone, since a target can have a name as short as `a`. */
function without(text: string, word: string): string {
  const isInside = (at: number): boolean => /[\p{L}\p{N}]/u.test(text.charAt(at - 1) + text.charAt(at + word.length));
  return text.replaceAll(word, (found, at: number) => (isInside(at) ? found : ""));
}
