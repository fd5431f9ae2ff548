import { type ErrorCode, FlotillaError, messageOf } from "../../../protocol/errors.ts";
import type { Failure } from "../../../protocol/model.ts";

/** An error that the server sent. It is told by its shape, as a borrowed client may come from another copy of pg. */
export interface ServerError extends Error {
  readonly severity: string;
  readonly code: string;
  readonly detail?: string;
  readonly hint?: string;
  readonly where?: string;
  readonly schema?: string;
  readonly routine?: string;
  /** 1-based, in characters, from the start of the query. */
  readonly position?: string;
}

export function isServerError(error: unknown): error is ServerError {
  return error instanceof Error && "severity" in error && "code" in error;
}

/** Raised by a check of ours: a target's tables were about to be split between two schemas. */
export const SPLIT_TABLES = "FL100";
/** Plain SQL fails by asking for a setting that is not there. Its name is this, and then a table's. */
export const HIDDEN_IN = "flotilla finds rows hidden in ";

const CODES: readonly (readonly [RegExp, ErrorCode])[] = [
  [/^(08|57P0[1235]|25P03)/, "connection_lost"],
  [/^55P03$/, "lock_timeout"],
  [/^40(001|P01)$/, "conflict"],
];

const HINTS: Readonly<Record<string, string>> = {
  "55P04": "A new enum value can only be used after a commit. Use it in a later migration.",
  "25001": "Add the line `-- flotilla: transaction off` to the file.",
  "2D000": "Add the line `-- flotilla: transaction off` to the file.",
};

const HIDDEN_ROWS_HINT =
  "The migration would see only some of the rows. Connect as a role with BYPASSRLS, or put `ALTER TABLE ... NO FORCE ROW LEVEL SECURITY` " +
  "before the statement and `FORCE` after it. To rely on the policies, write `SET row_security = on` in the file, " +
  "or set `row_security = true` under [postgres] if it is already applied elsewhere.";

export function describe(error: unknown, fallback: ErrorCode): Failure {
  if (error instanceof FlotillaError) return error.failure;
  if (!isServerError(error))
    return { code: "connection_lost", message: `The connection was lost: ${messageOf(error)}` };
  const hiddenIn = error.code === "42704" && error.message.split(HIDDEN_IN)[1]?.slice(0, -1);
  if (hiddenIn) {
    const message = `A function or block resets row_security, so row-level security can hide rows of ${hiddenIn} from it.`;
    return { code: "migration_failed", message, hint: HIDDEN_ROWS_HINT };
  }
  if (error.code === SPLIT_TABLES) return { code: "ambiguous_history", message: error.message, hint: error.hint };
  const code = isCatalogRace(error) ? "conflict" : CODES.find(([pattern]) => pattern.test(error.code))?.[1];
  return {
    code: code ?? (/^(FATAL|PANIC)$/.test(error.severity) ? "connection_lost" : fallback),
    message: error.message,
    detail: [error.detail, error.where].filter(Boolean).join("\n") || undefined,
    hint: hintFor(error),
    engineCode: error.code,
  };
}

function hintFor({ code, routine, hint }: ServerError): string | undefined {
  if (code === "42501" && routine === "check_enable_rls") return HIDDEN_ROWS_HINT;
  return [hint, HINTS[code]].filter(Boolean).join(" ") || undefined;
}

/** Roles, extensions and the like are shared between targets, so no target's lock keeps two runs apart on them. */
function isCatalogRace({ code, schema, routine, message, where }: ServerError): boolean {
  if (code === "23505") return schema === "pg_catalog";
  if (code === "42710") return routine === "CreateRole" && where !== undefined;
  return code === "XX000" && message.startsWith("tuple concurrently");
}
