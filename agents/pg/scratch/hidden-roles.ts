import type { Rows } from "../../../protocol/model.ts";
import { SCRATCH_PREFIX } from "../../../protocol/tables.ts";
import type { Sql } from "../../kit/driver.ts";
import type { Part } from "../connection/batch.ts";
import type { Connection, Interruption } from "../connection/connection.ts";
import { HIDDEN_MARK, HIDDEN_ROLES, THIS_DATABASE } from "./roles.ts";

/** Of a row of pg_roles. A name that tells which database the role goes with. */
const ALIAS = `'${SCRATCH_PREFIX}' || ${THIS_DATABASE} || '_' || oid`;
/** A query for the hidden roles whose database is gone, the newest first. */
export const ORPHANED_ROLES = `SELECT rolname FROM pg_catalog.pg_roles r WHERE rolname ~ ('^${SCRATCH_PREFIX}[0-9]+_' || r.oid || '$')
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_database d WHERE rolname = '${SCRATCH_PREFIX}' || d.oid || '_' || r.oid) ORDER BY r.oid DESC`;

/** Gives the roles their names. It does so as the login, since the script may have taken one of them. */
const SHOW = `DO $$ DECLARE
  it record; script_user text := current_setting('session_authorization'); script_role text := current_setting('role');
BEGIN
  IF NOT EXISTS (${HIDDEN_ROLES}) THEN RETURN; END IF;
  SET LOCAL SESSION AUTHORIZATION DEFAULT; SET LOCAL role TO DEFAULT;
  FOR it IN ${HIDDEN_ROLES} ORDER BY id LOOP
    EXECUTE format('ALTER ROLE %s RENAME TO %I', it.id::regrole, it.name);
  END LOOP;
  PERFORM set_config('session_authorization', script_user, true), set_config('role', script_role, true);
EXCEPTION WHEN duplicate_object OR unique_violation THEN
  RAISE object_not_in_prerequisite_state USING HINT = 'Run the command again.',
    MESSAGE = format('Somebody else has created the role %s, while a replay had one of its own by that name.', it.name);
END $$`;

/** Takes the names from the roles that were shown, and from the `made` ones. */
const hide = (made: readonly string[]): string => `DO $$ DECLARE it record; BEGIN
  FOR it IN SELECT rolname, ${ALIAS} AS alias FROM pg_catalog.pg_roles
    WHERE oid IN (${[0, ...made].join()}) OR oid IN (SELECT id FROM (${HIDDEN_ROLES}) hidden)
  LOOP
    CONTINUE WHEN it.rolname = it.alias;
    EXECUTE format('ALTER ROLE %I IN DATABASE %I SET %s = %L',
      it.rolname, current_database(), '${HIDDEN_MARK.setting}', '${HIDDEN_MARK.start}' || it.rolname);
    EXECUTE format('ALTER ROLE %I RENAME TO %I', it.rolname, it.alias);
  END LOOP;
END $$`;

/** Stands for `SHOW` among a script's statements. As a SET, it is sent before the schema guard starts to count. */
export const SHOW_ROLES: Sql = { text: "SET ROLES", traits: {}, start: 0 };

/**
 * Roles belong to the whole server, where a real migration that looks for one would take a replay's for its own. So a
 * replay's roles have their names only inside its transactions, and no name of theirs is ever committed.
 *
 * This gives a connection that shows them at `SHOW_ROLES` and before a transaction becomes read-only, and hides them
 * before the commit. `roles` tells whether any are hidden, and the oids of those that the transaction has made.
 */
export function hidingRoles(
  connection: Connection,
  roles: () => { hidden: boolean; made: readonly string[] },
): Connection {
  const expand = (part: Part): Part[] => {
    const { hidden, made } = roles();
    if (part === SHOW_ROLES) return [SHOW];
    if (part === "SET TRANSACTION READ ONLY" && hidden) return [SHOW, part];
    return part === "COMMIT" && (hidden || made.length > 0) ? [hide(made), part] : [part];
  };
  const run = async (parts: readonly Part[], interruption?: Interruption): Promise<Rows[]> => {
    const groups = parts.map(expand);
    const results = await connection.run(groups.flat(), interruption);
    return groups.flatMap((group) => results.splice(0, group.length).slice(-1));
  };
  return new Proxy(connection, {
    get(target, key) {
      const value: unknown = key === "run" ? run : Reflect.get(target, key);
      return typeof value === "function" ? value.bind(target) : value;
    },
  });
}

/** The names that the hidden roles of the connection's database have in a replay. */
export async function hiddenNames(connection: Connection): Promise<string[]> {
  return (await connection.rows(HIDDEN_ROLES)).map(([, name]) => name ?? "");
}

/** Reads a scratch database in one transaction, in which its roles have their names. An error leaves that open. */
export async function withRolesShown<T>(connection: Connection, read: () => Promise<T>): Promise<T> {
  if ((await hiddenNames(connection)).length === 0) return read();
  await connection.run(["BEGIN ISOLATION LEVEL REPEATABLE READ READ WRITE", SHOW]);
  const result = await read();
  await connection.run(["ROLLBACK"]);
  return result;
}
