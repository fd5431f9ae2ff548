import { createHash, randomBytes } from "node:crypto";
import { succeeds } from "../../kit/attempts.ts";
import type { Task } from "../../kit/driver.ts";
import type { Address } from "../connection/address.ts";
import { Connection } from "../connection/connection.ts";
import { quoteName } from "../dialect.ts";

const SYSTEM_VIEWS = /^(information_schema|performance_schema)$/i;

/** An account with every right on one scratch database, and none elsewhere. */
interface ScratchAccount {
  /** As SQL names it. */
  readonly name: string;
  readonly address: Address;
  readonly connection: Connection;
}

/** The user name of a scratch database's account, or of one that stands in for a grantee there. MySQL allows 32 characters. */
export function scratchUser(database: string, grantee = ""): string {
  return `flotilla_${createHash("sha256").update(`${database}\0${grantee}`).digest("hex").slice(0, 20)}`;
}

/** Passes the password rules that servers are given, and needs no escaping. */
export function randomPassword(): string {
  return `aA1-${randomBytes(21).toString("base64url")}`;
}

/** In a grant, `_` and `%` in a database's name are wildcards. */
export function exactly(database: string): string {
  return database.replace(/[\\_%]/g, "\\$&");
}

/** Makes the account and logs in. Undefined if the login may not, or if the server would let the account see more. */
export async function openAccount(
  login: Connection,
  address: Address,
  task: Task,
): Promise<ScratchAccount | undefined> {
  const { database } = address;
  const host = await clientHost(login);
  const name = accountName(database, host);
  const own = { ...address, user: scratchUser(database), password: randomPassword() };
  // The error is not passed on, since it may quote the password.
  const identify = (verb: string): Promise<boolean> =>
    succeeds(login.run(`${verb} USER ${name} IDENTIFIED BY '${own.password}'`));
  // An earlier session's views and stored programs have it as their definer, so it is kept.
  if (await identify("ALTER")) return { name, address: own, connection: await Connection.open(own, task) };
  if (!(await identify("CREATE"))) return undefined;
  let connection: Connection | undefined;
  try {
    const [[, literal] = []] = await login.rows("SHOW VARIABLES LIKE 'partial_revokes'");
    await login.run(`GRANT ALL ON ${quoteName(literal === "ON" ? database : exactly(database))}.* TO ${name}`);
    connection = await Connection.open(own, task);
    if (await isConfined(connection)) return { name, address: own, connection };
  } catch {
    // Statements are then read more strictly.
  }
  await connection?.close();
  await dropAccount(login, database, host);
  return undefined;
}

/** Whether the account has made routines. Their bodies have not been read, so no other account may call them. */
export async function hasDefined(login: Connection, database: string): Promise<boolean> {
  const query = `SELECT 1 FROM information_schema.routines
    WHERE routine_schema = DATABASE() AND LOCATE('${scratchUser(database)}@', definer) = 1 LIMIT 1`;
  return (await login.value(query)) !== undefined;
}

/** Does nothing for a login that may not drop accounts, which has made none. */
export async function dropAccount(login: Connection, database: string, host: string): Promise<void> {
  await login.run(`DROP USER IF EXISTS ${accountName(database, host)}`).catch(() => {});
}

/** Where we are, as the server sees it. The account can log in from nowhere else. */
export async function clientHost(login: Connection): Promise<string> {
  return (await login.value("SELECT SUBSTRING_INDEX(USER(), '@', -1)")) ?? "localhost";
}

function accountName(database: string, host: string): string {
  return `${quoteName(scratchUser(database))}@${quoteName(host)}`;
}

/** Grants to PUBLIC, mandatory roles and the `test` database of old installations are everybody's. */
async function isConfined(connection: Connection): Promise<boolean> {
  const others = await connection.column(
    "SELECT schema_name FROM information_schema.schemata WHERE schema_name <> DATABASE()",
  );
  const grants = await connection.column("SHOW GRANTS");
  const isGlobal = (grant: string): boolean => /^GRANT (?!USAGE ON ).* ON \*\.\* /.test(grant);
  return others.every((name) => SYSTEM_VIEWS.test(name)) && !grants.some(isGlobal);
}
