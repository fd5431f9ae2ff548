import { basename, isAbsolute, sep } from "node:path";
import type { ErrorCode } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import { redact } from "../../protocol/secrets.ts";
import type { Config } from "../config/config.ts";
import type { Halt } from "../run/run.ts";

export type SafeFailure = Omit<Failure, "detail" | "script" | "excerpt"> & { readonly sql?: string };

const SEE_LOG = "The server's log has the detail.";
const LONGEST = 1000;

/**
 * What callers read in place of a message that may name hosts and users, or quote rows or a program's output. Null:
 * the message is about migrations or arguments, and is passed on. Every code is listed, so a new one must be judged.
 */
const STAND_INS: Readonly<Record<ErrorCode, string | null>> = {
  invalid_usage: null,
  invalid_config: "The server's configuration is not valid.",
  invalid_migration: null,
  invalid_target: "The server's list of targets cannot be used.",
  limit_exceeded: null,
  not_permitted: null,
  missing: "The database does not exist.",
  unreachable: "The database cannot be reached.",
  access_denied: "The database refused access.",
  connection_lost: "The connection was lost.",
  locked: "Another runner holds the target.",
  lock_timeout: "A statement waited too long for a lock.",
  conflict: "The migration conflicted with another transaction.",
  history_moved: null,
  ambiguous_history: "A history table was found that may be another target's.",
  history_format: null,
  migration_failed: "The migration failed, with a message that may quote data.",
  outside_schema: null,
  interrupted: null,
  changed: null,
  ahead: null,
  missing_file: null,
  out_of_order: null,
  untracked: null,
  foreign_history: null,
  drift: null,
  not_current: null,
  unsupported: null,
  database_error: "The database reported an error.",
  backup_failed: "The backup or the command before the migration failed.",
  timeout: "The target took longer than its time limit.",
  cancelled: null,
  bad_command: "The agent refused a command.",
  agent_crashed: "The agent crashed.",
  agent_unavailable: "The agent is not available.",
  internal: "Something unexpected went wrong.",
};

/** Engines' codes whose messages name tables, columns and constraints. Any other may quote a tenant's row. */
const ABOUT_SCHEMA =
  /^((0A|25|2B|3F|42|55)\w{3}|23(50[235]|514|P01)|SQLITE_(ERROR|CONSTRAINT_(CHECK|DATATYPE|FOREIGNKEY|NOTNULL|PRIMARYKEY|UNIQUE)))$/;

/** The operations speak of flags, which callers know as arguments. */
const ARGUMENTS: Readonly<Record<string, string>> = {
  "--yes": "`confirm: true`",
  "--dry-run": "`dryRun`",
  ...Object.fromEntries(
    ["through", "to", "since", "engine", "rehearse", "atomic"].map((name) => [`--${name}`, `\`${name}\``]),
  ),
};

/** Decides what a caller is told. Results leave this host, so they hold less than the log and the terminal do. */
export class Redactor {
  readonly #folders: readonly string[];

  constructor({ root, cwd }: Pick<Config, "root" | "cwd">) {
    this.#folders = [root, cwd].filter((folder) => !folder.endsWith(sep)).map((folder) => folder + sep);
  }

  /** `detail` is never passed on: that is where PostgreSQL prints the failing row. */
  failure({ code, message, hint, engineCode, migration, file, line, column, excerpt }: Failure): SafeFailure {
    const aboutSchema = code === "migration_failed" && ABOUT_SCHEMA.test(engineCode ?? "");
    const standIn = aboutSchema ? null : STAND_INS[code];
    return {
      code,
      message: standIn ?? this.text(aboutSchema ? message.replace(/'.*'/s, "'…'") : message),
      hint: standIn ? SEE_LOG : hint && this.text(hint),
      engineCode,
      migration,
      file: file && this.file(file),
      line,
      column,
      sql: excerpt?.text,
    };
  }

  /** A gate's message quotes the output of a command, or the error of a query. */
  halt({ reason, message }: Halt): Halt {
    return { reason, message: reason === "gate" ? `A gate between two waves stayed closed. ${SEE_LOG}` : message };
  }

  /** Without passwords, stack frames, URLs and absolute paths. */
  text(text: string): string {
    return this.#folders
      .reduce((rest, folder) => rest.replaceAll(folder, ""), redact(text))
      .replace(/\n\s+at .*/g, "")
      .slice(0, LONGEST)
      .replace(/\b[a-z][a-z\d+.-]*:\/\S*[^\s.,;)'"]/gi, "<url>")
      .replace(/(?<=^|[\s("'`=:])(\/|[A-Z]:\\)[^\s/\\]+[/\\]\S*[^\s.,;:)'"`]/g, "<path>")
      .replace(/--[a-z-]+/g, (flag) => ARGUMENTS[flag] ?? flag);
  }

  file(path: string): string {
    return isAbsolute(path) || path.startsWith("..") ? basename(path) : path;
  }
}
