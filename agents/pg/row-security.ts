import type { Outbox, Safeguard } from "./safeguard.ts";

/** With this, a query that a policy would filter fails instead. */
export const NO_HIDDEN_ROWS = "SET row_security = off";

const RESETS =
  /\b(reset\s+(all|"?row_security)|row_security"?\s*(=|to)\s*default|discard\s+all|row_security'\s*,\s*null)\b/i;
const TURNS_ON =
  /^(set\s+(session\s+|local\s+)?"?row_security"?\s*(=|to)\s*|select\s+\S*set_config\s*\(\s*'row_security'\s*,\s*)'?(on|true|1|yes)\b/i;
/** The server checks the body of an SQL function as if to run it, though it reads no row. */
const READS_NO_ROWS = /^create\s+(or\s+replace\s+)?(function|procedure)\s/i;

/** Keeps `NO_HIDDEN_ROWS` in force through a script's resets. A script that turns row security on by name has its way. */
export class RowSecurity implements Safeguard {
  #chosen = false;

  before(sql: string, outbox: Outbox): void {
    if (!this.#chosen && READS_NO_ROWS.test(sql)) outbox.push("SET row_security = on");
  }

  after(sql: string, outbox: Outbox): void {
    if (TURNS_ON.test(sql)) this.#chosen = true;
    else if (RESETS.test(sql)) this.#chosen = false;
    else if (!READS_NO_ROWS.test(sql)) return;
    if (!this.#chosen) outbox.push(NO_HIDDEN_ROWS);
  }
}
