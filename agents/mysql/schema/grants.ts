import { groupBy } from "../../../protocol/collections.ts";
import { failureOf, fault } from "../../../protocol/errors.ts";
import { type CatalogRow, catalogRows } from "../connection/catalog.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteText } from "../dialect.ts";
import type { HistoryTable } from "../history/history-table.ts";
import { exactly, scratchUser } from "../scratch/account.ts";
import { substituteName, substitutesOf } from "../scratch/grants.ts";
import type { InspectedObject } from "./inspect.ts";

/** One right of one account. */
interface Privilege {
  readonly grantee: string;
  readonly table?: string;
  readonly routine?: string;
  readonly privilege: string;
}

const DENIED = /^(1142|1044)$/;

/** The rights on the database and on what is in it. Grants to a pattern of databases, or to all, are the server's. */
export async function inspectGrants(
  connection: Connection,
  { database }: HistoryTable,
  scratch: boolean,
): Promise<InspectedObject[]> {
  const rights = await rightsIn(connection, database).catch((error) => {
    if (!DENIED.test(failureOf(error).engineCode ?? "")) throw error;
    throw fault("access_denied", "This login sees no grants but its own, so grants cannot be compared.", {
      hint: 'Give it SELECT on the database mysql, or take "grants" out of `include` under [drift].',
    });
  });
  const substitutes = scratch ? await substitutesOf(connection, database) : [];
  if (substitutes.some(({ complete }) => !complete)) {
    throw fault("access_denied", "The scratch login could not replay the migrations' grants.", {
      hint: 'Give --scratch a login that may CREATE USER and GRANT, or take "grants" out of `include` under [drift].',
    });
  }
  const real = new Map(substitutes.map(({ user, grantee }) => [substituteName(user), grantee]));
  const login = await connection.value("SELECT CURRENT_USER()");

  const held = rights.flatMap(({ grantee, table, routine, privilege }) => {
    if (grantee.startsWith(`${scratchUser(database)}@`)) return [];
    const account = (real.get(grantee) ?? grantee).replace(/@%?$/, "");
    return { grantee, table, name: routine ? `${account} on ${routine}` : account, privilege };
  });
  return [...groupBy(held, ({ table, name }) => JSON.stringify([table, name])).values()].map((group) => {
    const [{ grantee, table, name }] = group;
    const privileges = [...new Set(group.map(({ privilege }) => privilege))].sort().join(", ");
    // The login needs rights to be here at all, and the server gives it those on each routine that it makes.
    const counts = grantee === login && !table ? "expected" : undefined;
    return { kind: "grant", table, name, traits: { privileges }, counts };
  });
}

async function rightsIn(connection: Connection, database: string): Promise<Privilege[]> {
  const names = [database, exactly(database)].map((name) => `BINARY ${quoteText(name)}`).join();
  // Whoever may read this table sees every account's rows in information_schema too.
  const routines = await catalogRows(
    connection,
    `SELECT ${["user", "host", "routine_type", "routine_name", "proc_priv"].map((name) => `CAST(${name} AS CHAR) AS \`${name}\``).join()}
     FROM mysql.procs_priv WHERE BINARY db IN (${names})`,
  );
  const rights = routines.flatMap(({ user, host, routine_type = "", routine_name = "", proc_priv = "" }) =>
    proc_priv.split(",").map(
      (privilege): Privilege => ({
        grantee: `${user}@${host}`,
        routine: `${routine_type} ${routine_name}`.toLowerCase(),
        privilege: privilege.toUpperCase().replace(/^GRANT$/, "GRANT OPTION"),
      }),
    ),
  );
  for (const level of ["schema", "table", "column"]) {
    const query = `SELECT * FROM information_schema.${level}_privileges WHERE BINARY table_schema IN (${names})`;
    rights.push(...(await catalogRows(connection, query)).flatMap(rightsOf));
  }
  return rights;
}

function rightsOf(row: CatalogRow): Privilege[] {
  const { grantee = "", table_name: table, column_name, privilege_type = "", is_grantable } = row;
  const privileges = [column_name ? `${privilege_type} (${column_name})` : privilege_type];
  if (is_grantable === "YES") privileges.push("GRANT OPTION");
  return privileges.map((privilege) => ({ grantee: grantee.replace(/^'(.*)'@'(.*)'$/s, "$1@$2"), table, privilege }));
}
