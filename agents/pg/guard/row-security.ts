import { fault } from "../../../protocol/errors.ts";
import type { Connection } from "../connection/connection.ts";
import { HIDDEN_IN } from "../connection/errors.ts";
import type { QueryBuffer } from "../connection/query-buffer.ts";
import { CallGraph, executedPart, type SideEffect } from "./call-graph.ts";
import { type Hooks, takesNoSnapshot } from "./hooks.ts";
import { block, LOCKED_RELATIONS } from "./transaction-sql.ts";

/** With this, a query that a policy would filter fails instead. */
export const NO_HIDDEN_ROWS = "SET row_security = off";

const RESET = String.raw`(reset\s+(all|"?row_security)|(set\s+(session\s+|local\s+)?)?"?row_security"?\s*(=|to)\s*default|discard\s+all|(select\s+\S*set_config\s*\(\s*')?row_security'\s*,\s*null)(?![a-z0-9_])`;
const IS_RESET = new RegExp(`^${RESET}`, "i");
const HOLDS_RESET = new RegExp(String.raw`^do\b.*\b${RESET}`, "is");
const TURNS_ON =
  /^(set\s+(session\s+|local\s+)?"?row_security"?\s*(=|to)\s*|select\s+\S*set_config\s*\(\s*'row_security'\s*,\s*)'?(on|true|1|yes)\b/i;
/** The server checks the body of an SQL function as if to run it, though it reads no row. */
const READS_NO_ROWS = /^create\s+(or\s+replace\s+)?(function|procedure)\s/i;
const RESETS: SideEffect = { pattern: RESET };
/** It spares a large data file the other tests. */
const CHANGES_NO_SETTING = /^(insert|update|delete)\s/i;

const IS_ON = "current_setting('row_security')::bool";
/** Row security is on again, though nobody has asked for it by name. */
const WAS_RESET = `${IS_ON}
  AND (SELECT source <> 'session' FROM pg_catalog.pg_show_all_settings() WHERE name = 'row_security')`;
const USED_TABLES = `${LOCKED_RELATIONS} AND mode IN ('AccessShareLock', 'RowShareLock', 'RowExclusiveLock')`;
const ALL_TABLES = "SELECT oid FROM pg_catalog.pg_class WHERE relrowsecurity";

/**
 * Keeps `NO_HIDDEN_ROWS` in force through a script's resets. One inside a function or block is only seen afterwards, and
 * fails the transaction if that has used a table whose policies apply. A script that turns row security on by name has its way.
 */
export class RowSecurity implements Hooks {
  /** The script has turned row security on. */
  protected chosen = false;
  /** Something has run since the last check. */
  #unchecked = false;
  readonly #check: string;

  /** `hasPlpgsql`: the script needs PL/pgSQL anyway, which plans the check only if it comes to it. */
  constructor(hasPlpgsql = false) {
    const check = `CASE WHEN ${WAS_RESET} THEN ${failAtFirst(USED_TABLES)} END`;
    this.#check = hasPlpgsql ? block(`BEGIN IF ${IS_ON} THEN PERFORM ${check}; END IF; END`) : `SELECT ${check}`;
  }

  before(sql: string, buffer: QueryBuffer): void {
    if (this.chosen) return;
    if (CHANGES_NO_SETTING.test(sql)) {
      this.#unchecked = true;
      return;
    }
    if (IS_RESET.test(sql) || TURNS_ON.test(sql) || READS_NO_ROWS.test(sql)) this.end(buffer);
    if (READS_NO_ROWS.test(sql)) buffer.push("SET row_security = on");
    else this.#unchecked ||= !takesNoSnapshot(sql) && !IS_RESET.test(sql);
  }

  after(sql: string, buffer: QueryBuffer): void {
    if (CHANGES_NO_SETTING.test(sql)) return;
    if (TURNS_ON.test(sql)) this.chosen = true;
    else if (IS_RESET.test(sql)) this.chosen = false;
    if (this.chosen) return;
    if (HOLDS_RESET.test(sql)) this.end(buffer);
    if ([IS_RESET, HOLDS_RESET, READS_NO_ROWS].some((each) => each.test(sql))) buffer.push(NO_HIDDEN_ROWS);
  }

  end(buffer: QueryBuffer): void {
    if (this.#unchecked && !this.chosen) buffer.push(this.#check);
    this.#unchecked = false;
  }
}

/**
 * The same for statements that commit as they run, when afterwards is too late. If any table's policies apply, one that
 * can lead to a reset is refused beforehand. A reset that is spelt at run time leaves its statement in doubt.
 */
export class AutocommitRowSecurity extends RowSecurity {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    super();
    this.#connection = connection;
  }

  override async before(sql: string, buffer: QueryBuffer): Promise<void> {
    if (!this.chosen && !takesNoSnapshot(sql)) {
      const resets = await CallGraph.of(this.#connection, RESETS, buffer);
      if (HOLDS_RESET.test(sql) || resets.indirectlyIn(executedPart(sql)))
        buffer.push(`SELECT ${failAtFirst(ALL_TABLES)}`);
    }
    super.before(sql, buffer);
  }

  override async after(sql: string, buffer: QueryBuffer): Promise<void> {
    super.after(sql, buffer);
    if (this.chosen || takesNoSnapshot(sql)) return;
    const [reset] = await buffer.rows(`SELECT ${firstFiltered(ALL_TABLES)} WHERE ${WAS_RESET}`);
    if (reset) buffer.push(NO_HIDDEN_ROWS);
    if (!reset?.[0]) return;
    const message = `The statement ran, but reset row_security, so row-level security may have hidden rows of ${reset[0]} from it.`;
    throw fault("interrupted", message, {
      hint: "Look at the rows before you settle it. Take the reset out, or connect as a role with BYPASSRLS.",
    });
  }

  override end(): void {}
}

function firstFiltered(tables: string): string {
  return `(SELECT id::regclass::text FROM (${tables}) AS tables (id) WHERE row_security_active(id) LIMIT 1)`;
}

function failAtFirst(tables: string): string {
  return `current_setting('${HIDDEN_IN}' || ${firstFiltered(tables)})`;
}
