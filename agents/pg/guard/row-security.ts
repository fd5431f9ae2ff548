import type { Task } from "../../kit/driver.ts";
import type { QueryBuffer } from "../query-buffer.ts";
import { type Hooks, takesNoSnapshot } from "./hooks.ts";
import { LOCKED_RELATIONS } from "./transaction-sql.ts";

/** With this, a query that a policy would filter fails instead. */
export const NO_HIDDEN_ROWS = "SET row_security = off";
/** Plain SQL fails by asking for a setting that is not there. Its name is this, and then a table's. */
export const HIDDEN_IN = "flotilla finds rows hidden in ";

const RESET = String.raw`(reset\s+(all|"?row_security)|(set\s+(session\s+|local\s+)?)?"?row_security"?\s*(=|to)\s*default|discard\s+all|(select\s+\S*set_config\s*\(\s*')?row_security'\s*,\s*null)\b`;
const IS_RESET = new RegExp(`^${RESET}`, "i");
const HOLDS_RESET = new RegExp(String.raw`^do\b.*\b${RESET}`, "is");
const TURNS_ON =
  /^(set\s+(session\s+|local\s+)?"?row_security"?\s*(=|to)\s*|select\s+\S*set_config\s*\(\s*'row_security'\s*,\s*)'?(on|true|1|yes)\b/i;
/** The server checks the body of an SQL function as if to run it, though it reads no row. */
const READS_NO_ROWS = /^create\s+(or\s+replace\s+)?(function|procedure)\s/i;
const CALLS = /^(do|call)\b|^select\s+[\w."]+\s*\(/i;

/** Row security is on again, though nobody has asked for it by name. */
const WAS_RESET = `current_setting('row_security')::bool
  AND (SELECT source <> 'session' FROM pg_catalog.pg_show_all_settings() WHERE name = 'row_security')`;
const USED_TABLES = `${LOCKED_RELATIONS} AND mode IN ('AccessShareLock', 'RowShareLock', 'RowExclusiveLock')`;
const ALL_TABLES = "SELECT oid FROM pg_catalog.pg_class WHERE relrowsecurity";

/**
 * Keeps `NO_HIDDEN_ROWS` in force through a script's resets. One inside a function or block is only seen afterwards, and
 * fails the transaction if that has used a table whose policies apply. A script that turns row security on by name has its way.
 */
export class RowSecurity implements Hooks {
  readonly #bare: Pick<Task, "report"> | undefined;
  #chosen = false;
  /** Something has run since the last check. */
  #unchecked = false;

  /** `bare`: the statements commit as they run, so what is seen afterwards can only be warned of. */
  constructor(bare?: Pick<Task, "report">) {
    this.#bare = bare;
  }

  before(sql: string, buffer: QueryBuffer): void {
    if (this.#chosen) return;
    if (this.#bare && HOLDS_RESET.test(sql)) buffer.push(`SELECT ${failAtFirst(ALL_TABLES)}`);
    if (IS_RESET.test(sql) || TURNS_ON.test(sql) || READS_NO_ROWS.test(sql)) this.end(buffer);
    if (READS_NO_ROWS.test(sql)) buffer.push("SET row_security = on");
    else this.#unchecked ||= !takesNoSnapshot(sql) && !IS_RESET.test(sql);
  }

  async after(sql: string, buffer: QueryBuffer): Promise<void> {
    if (TURNS_ON.test(sql)) this.#chosen = true;
    else if (IS_RESET.test(sql)) this.#chosen = false;
    if (this.#chosen) return;
    if (HOLDS_RESET.test(sql)) this.end(buffer);
    if ([IS_RESET, HOLDS_RESET, READS_NO_ROWS].some((each) => each.test(sql))) buffer.push(NO_HIDDEN_ROWS);
    else if (this.#bare && CALLS.test(sql)) await this.#warn(buffer);
  }

  end(buffer: QueryBuffer): void {
    if (this.#unchecked && !this.#chosen && !this.#bare)
      buffer.push(`SELECT CASE WHEN ${WAS_RESET} THEN ${failAtFirst(USED_TABLES)} END`);
    this.#unchecked = false;
  }

  async #warn(buffer: QueryBuffer): Promise<void> {
    const [reset] = await buffer.rows(`SELECT ${firstFiltered(ALL_TABLES)} WHERE ${WAS_RESET}`);
    if (reset) buffer.push(NO_HIDDEN_ROWS);
    if (!reset?.[0]) return;
    const message = `A function reset row_security, so policies such as those of ${reset[0]} may have hidden rows from it.`;
    this.#bare?.report({ kind: "notice", level: "warning", message });
  }
}

function firstFiltered(tables: string): string {
  return `(SELECT min(id::regclass::text) FROM (${tables}) AS tables (id) WHERE row_security_active(id))`;
}

function failAtFirst(tables: string): string {
  return `current_setting('${HIDDEN_IN}' || ${firstFiltered(tables)})`;
}
