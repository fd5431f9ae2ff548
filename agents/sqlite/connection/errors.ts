import { type ErrorCode, FlotillaError, messageOf, systemCodeOf } from "../../../protocol/errors.ts";
import type { Failure } from "../../../protocol/model.ts";

const CODES: readonly (readonly [RegExp, ErrorCode])[] = [
  [/^SQLITE_BUSY/, "lock_timeout"],
  [/^(SQLITE_(READONLY|PERM)|EACCES|EPERM|EROFS)/, "access_denied"],
  [/^SQLITE_CANTOPEN/, "unreachable"],
  [/^SQLITE_(FULL|IOERR|CORRUPT|NOTADB|NOMEM)/, "database_error"],
];

/** SQLite words it otherwise when it is the target that cannot be opened. */
const CANNOT_ATTACH = /^unable to open database: /;

const HINTS: readonly (readonly [RegExp, string])[] = [
  [
    /string literal in single-quotes/,
    "Write the text in single quotes, or set `double_quoted_strings = true` under [sqlite].",
  ],
  [/^cannot start a transaction within/, "Use a savepoint, or write the line `// flotilla: transaction off`."],
  [CANNOT_ATTACH, "A file must exist before it is attached. An empty one will do."],
  [
    /an empty file stands in for/,
    "Only where that file is a copy, set `scratch_isolation = false`: the replay then reads and changes it.",
  ],
  [/^no such (function|collation|module)/, "Register it in a module that `setup` under [sqlite] names."],
];

export function describe(error: unknown, fallback: ErrorCode): Failure {
  if (error instanceof FlotillaError) return error.failure;
  const engineCode = systemCodeOf(error);
  const message = messageOf(error);
  const code = CANNOT_ATTACH.test(message) ? undefined : CODES.find(([pattern]) => pattern.test(engineCode))?.[1];
  return {
    code: code ?? fallback,
    message,
    hint: HINTS.find(([pattern]) => pattern.test(message))?.[1],
    engineCode: engineCode || undefined,
  };
}

export function translate(error: unknown, fallback: ErrorCode = "database_error"): FlotillaError {
  return error instanceof FlotillaError ? error : new FlotillaError(describe(error, fallback));
}

/** Whoever may only read gets the last two while another connection is setting up a WAL database's shared memory. */
const IN_THE_WAY = /^SQLITE_(BUSY|READONLY_RECOVERY|READONLY_CANTINIT)/;

/** Runs an action, and gives undefined if another connection was in the way. */
export function unlessBusy<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (IN_THE_WAY.test(systemCodeOf(error))) return undefined;
    throw error;
  }
}
