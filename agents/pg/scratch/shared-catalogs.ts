import { FlotillaError } from "../../../protocol/errors.ts";
import type { Connection } from "../connection/connection.ts";
import { countOf } from "../guard/transaction-sql.ts";
import { FOREIGN_WRITE } from "./definitions.ts";
import { refusal } from "./hazards.ts";
import { outlineName } from "./outline.ts";
import { rolesMadeIn, THIS_DATABASE } from "./roles.ts";

/** Lends another connection to the same database, as the same user. */
export type Observer = <T>(action: (connection: Connection) => Promise<T>) => Promise<T>;

/** What a transaction's text adds to the server's evidence. */
interface Hints {
  /** Only a superuser can see that a password has changed. */
  readonly passwordHolders: readonly string[];
  /** TRUNCATE takes the same lock as the statements that define a table. */
  readonly truncates: boolean;
}

interface Entry {
  readonly action: string;
  readonly content: string;
  /** It goes when any of these roles is dropped. */
  readonly roles: readonly string[];
}
/** By catalogue and key. */
type Entries = ReadonlyMap<string, Entry>;

/** The catalogues that all databases share, but for the one that only records what depends on a role. */
const SHARED = ["authid", "auth_members", "database", "db_role_setting", "tablespace", "shdescription", "shseclabel"]
  .concat("parameter_acl", "subscription", "replication_origin")
  .map((name) => `to_regclass('pg_catalog.pg_${name}')`);

/** The server's counts may include earlier transactions of the session, which costs no more than a closer look. */
const activityQuery = (truncates: boolean): string => `SELECT
  NOT current_setting('track_counts')::bool OR (SELECT sum(${countOf("catalog", "inserted", "updated", "deleted")}) > 0 FROM unnest(ARRAY[${SHARED.join()}]) catalog),
  (SELECT min(ftrelid::regclass::text) FROM pg_foreign_table WHERE ftrelid IN (SELECT relation FROM pg_locks
    WHERE pid = pg_backend_pid() AND (mode = 'RowExclusiveLock' OR ${truncates} AND mode = 'AccessExclusiveLock'))),
  has_table_privilege('pg_authid', 'SELECT'), to_regclass('pg_catalog.pg_parameter_acl') IS NOT NULL`;

function entriesQuery(seesPasswords: boolean, hasParameters: boolean): string {
  const from = (catalog: string, key: string, action: string, roles = "", filter = "true"): string =>
    `SELECT concat_ws(' ', '${catalog}', ${key}), ${action}, concat_ws(' ', ${roles || "NULL"}),
       md5((to_jsonb(x) - '{oid,rolconfig,datfrozenxid,datminmxid,dathasloginevt}'::text[])::text)
     FROM pg_catalog.pg_${catalog} x WHERE ${filter}`;
  const note = (catalog: string): string =>
    from(
      catalog,
      "classoid, objoid",
      "'change a note on ' || pg_describe_object(classoid, objoid, 0)",
      "objoid",
      `objoid <> ${THIS_DATABASE}`,
    );
  return [
    from(seesPasswords ? "authid" : "roles", "oid", "'change the role ' || rolname", "oid"),
    from(
      "auth_members",
      "roleid, member, grantor",
      "format('change the membership of %s in %s', member::regrole, roleid::regrole)",
      "roleid, member",
    ),
    from("database", "oid", "'change the database ' || datname", "", `oid <> ${THIS_DATABASE}`),
    from(
      "db_role_setting",
      "setdatabase, setrole",
      `'change the settings of ' || coalesce('the role ' || nullif(setrole, 0)::regrole,
        (SELECT 'the database ' || datname FROM pg_catalog.pg_database WHERE oid = setdatabase), 'every role')`,
      "CASE setdatabase WHEN 0 THEN setrole END",
      `setdatabase <> ${THIS_DATABASE}`,
    ),
    from("tablespace", "oid", "'change the tablespace ' || spcname"),
    from("replication_origin", "roident", "'change the replication origin ' || roname"),
    "SELECT 'subscription ' || subdbid || ' ' || subname, 'change the subscription ' || subname, '', subowner || ' ' || subenabled FROM pg_catalog.pg_subscription",
    note("shdescription"),
    note("shseclabel"),
    ...(hasParameters ? [from("parameter_acl", "parname", "'change who may set ' || parname")] : []),
  ].join(" UNION ALL ");
}

async function read(connection: Connection, query: string): Promise<Entries> {
  const settings = ["TimeZone = UTC", "DateStyle = ISO"].map((setting) => `SET LOCAL ${setting}`);
  const rows = (await connection.run([...settings, query])).at(-1)?.rows ?? [];
  return new Map(
    rows.map(([key, action, roles, content]) => [
      key ?? "",
      { action: action ?? "change the server", content: content ?? "", roles: roles?.split(" ") ?? [] },
    ]),
  );
}

/**
 * Throws if the open transaction has changed anything that outlasts its database, other than roles that the replay has
 * made. Gives the oids of those, if it may have changed any. Its changes are what it sees and another connection does not.
 * That one looks before and after, so that what a third commits meanwhile is not taken for one.
 */
export async function checkSharedCatalogs(connection: Connection, observe: Observer, hints: Hints): Promise<string[]> {
  const [[wrote, foreignTable, seesPasswords, hasParameters] = []] = await connection.rows(
    activityQuery(hints.truncates),
  );
  if (foreignTable) throw new FlotillaError(refusal(`${FOREIGN_WRITE}, ${foreignTable}`));
  if (wrote !== "t") return [];

  const query = entriesQuery(seesPasswords === "t", hasParameters === "t");
  const { before, own, after, earlier } = await observe(async (observer) => ({
    before: await read(observer, query),
    own: await read(connection, query),
    after: await read(observer, query),
    earlier: await rolesMadeIn(observer),
  }));
  const changed = [...new Set([...own.keys(), ...before.keys()])].filter((key) =>
    [before, after].every((others) => others.get(key)?.content !== own.get(key)?.content),
  );
  const created = changed.flatMap((key) => (before.has(key) ? [] : (/^(?:authid|roles) (\d+)$/.exec(key)?.[1] ?? [])));
  const made = new Set([...earlier, ...created]);
  for (const key of changed) {
    const entry = before.get(key) ?? own.get(key);
    if (entry && !entry.roles.some((role) => made.has(role))) throw new FlotillaError(refusal(entry.action));
  }
  if (seesPasswords !== "t") await checkPasswords(connection, hints.passwordHolders, made);
  if (made.size > 0) await checkInheritance(connection, observe, [...made]);
  return changed.length > 0 ? [...made] : [];
}

/** A real role may join one of the replay's, but must not come by another real role's rights through it. */
async function checkInheritance(connection: Connection, observe: Observer, made: readonly string[]): Promise<void> {
  const pairs =
    await connection.rows(`SELECT DISTINCT member, g.oid FROM pg_catalog.pg_auth_members, pg_catalog.pg_roles g
    WHERE roleid IN (${made}) AND member NOT IN (${made}) AND pg_get_userbyid(member) <> session_user
      AND g.oid NOT IN (${made}) AND g.rolname <> 'pg_database_owner' AND pg_has_role(roleid, g.oid, 'MEMBER')`);
  if (pairs.length === 0) return;
  const gain = await observe((observer) =>
    observer.value(`SELECT format('give %s the rights of %s', member::regrole, other::regrole)
      FROM (VALUES ${pairs.map(([member, other]) => `(${member}::oid, ${other}::oid)`)}) pairs (member, other)
      WHERE NOT pg_has_role(member, other, 'MEMBER')`),
  );
  if (gain) throw new FlotillaError(refusal(gain));
}

async function checkPasswords(
  connection: Connection,
  holders: readonly string[],
  made: ReadonlySet<string>,
): Promise<void> {
  if (holders.length === 0) return;
  const query = `SELECT rolname FROM pg_catalog.pg_roles WHERE oid IN (${[0, ...made].join()})`;
  const names = (await connection.column(query)).map(outlineName);
  if (holders.some((holder) => !names.includes(holder)))
    throw new FlotillaError(refusal("change the password of a role that it may not have made"));
}
