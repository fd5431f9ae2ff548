import { getOrInsert } from "../../../protocol/collections.ts";
import { fault } from "../../../protocol/errors.ts";
import { SCRATCH_PREFIX } from "../../../protocol/tables.ts";
import type { Program } from "../../kit/program.ts";
import { textOf } from "../../kit/statement-list.ts";
import type { Connection } from "../connection/connection.ts";
import { looseOutline } from "./outline.ts";
import { MARK } from "./roles.ts";

const CREATES_ROLE = /\bcreate\s+(role|user|group)\b/i;
/** The marked roles whose scratch database is in use, if this database is a real one. */
const LENT_ROLES = `SELECT rolname FROM pg_catalog.pg_db_role_setting JOIN pg_catalog.pg_roles r ON r.oid = setrole
  WHERE array_to_string(setconfig, ' ') LIKE '%${MARK}%' AND current_database() !~ '^${SCRATCH_PREFIX}'
    AND setdatabase IN (SELECT datid FROM pg_catalog.pg_stat_activity)`;

/** The outline of each script that creates a role, and for any other nothing. One script runs on many targets. */
const outlines = new WeakMap<Program, string>();

/**
 * The roles of a test in the library keep their names. A real script that creates one of them unless it is there would
 * find the test's, and leave no sign of it, so the role would go with the test. This throws before such a script runs.
 */
export async function refuseTestRoles(connection: Connection, program: Program): Promise<void> {
  const outline = getOrInsert(outlines, program, () => {
    const text = textOf(program.statements);
    return CREATES_ROLE.test(text) ? ` ${looseOutline(text)} ` : "";
  });
  if (!outline) return;
  const role = (await connection.column(LENT_ROLES)).find((name) => outline.includes(` ${looseOutline(name)} `));
  if (!role) return;
  const message = `The role ${role} belongs to a test that is running on this server, and will be dropped with it.`;
  throw fault("conflict", message, {
    hint: "Run the command again when the test has ended. A test with `scratchIsolation: false` leaves its roles for good.",
  });
}
