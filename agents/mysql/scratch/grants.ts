import { ignoring, succeeds } from "../../kit/attempts.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteName, quoteText } from "../dialect.ts";
import { textOf } from "../guard/boundary.ts";
import { NO_SUCH_TABLE, SUBSTITUTES_TABLE } from "../history/history-table.ts";
import { accountLength } from "../sql/scratch-rules.ts";
import { itemsOf, outlineOf, type Word } from "../sql/words.ts";
import { exactly, randomPassword, scratchUser } from "./account.ts";

const SUBSTITUTE_HOST = "localhost";
const NO_SUCH_GRANT = ["1141", "1147", "1403"];
const DENIED = ["1044", "1045", "1142", "1143", "1227", "1370"];

interface SubstituteAccount {
  /** The real one, as `user@host`. */
  readonly grantee: string;
  readonly user: string;
  readonly complete: boolean;
}

export function changesGrants(words: readonly Word[]): boolean {
  return /^(GRANT|REVOKE|DROP USER|DROP ROLE) /.test(outlineOf(words.slice(0, 3)));
}

/**
 * Replays a GRANT, a REVOKE or a DROP USER as far as it concerns the scratch database. No real account is touched: each
 * grantee has a throwaway one, whose password nobody knows.
 */
export async function replayGrant(
  login: Connection,
  database: string,
  sql: string,
  words: readonly Word[],
): Promise<void> {
  const verb = words[0]?.key;
  const find = (key: string): number => words.findIndex((word) => word.key === key);
  if (verb === "DROP") {
    for (const grantee of await granteesIn(login, words.slice(Math.max(find("EXISTS"), 1) + 1)))
      await dropSubstitute(login, database, grantee);
    return;
  }
  const [on, to] = [find("ON"), find(verb === "GRANT" ? "TO" : "FROM")];
  const revokesAll = on === -1 && /^REVOKE ALL /.test(outlineOf(words));
  const object = on === -1 ? undefined : objectIn(words.slice(on + 1, to), database);
  const concernsDatabase = object !== undefined || revokesAll;
  if (to === -1 || words[1]?.key === "PROXY" || !concernsDatabase) return;
  const rights = sql.slice(words[1]?.start, words[(object ? on : to) - 1]?.end);
  const option = outlineOf(words.slice(to)).includes("GRANT OPTION") ? " WITH GRANT OPTION" : "";

  const table = `${quoteName(database)}.${SUBSTITUTES_TABLE}`;
  await createSubstitutesTable(login, database);
  for (const grantee of await granteesIn(login, words.slice(to + 1))) {
    const user = scratchUser(database, grantee);
    const account = accountOf(user);
    await login.run(`INSERT IGNORE INTO ${table} VALUES ('${user}', ${quoteText(grantee)}, true)`);
    const made = await succeeds(login.run(`CREATE USER IF NOT EXISTS ${account} IDENTIFIED BY '${randomPassword()}'`));
    const change = `${verb} ${rights}${object ? ` ON ${object}` : ""} ${words[to]?.key} ${account}${option}`;
    const complete = made && (await runGrant(login, change));
    if (!complete) await login.run(`UPDATE ${table} SET complete = false WHERE user = '${user}'`);
  }
}

/** False if the login may not. */
async function runGrant(login: Connection, change: string): Promise<boolean> {
  // What is revoked may have been granted outside the migrations.
  const changed = login.run(change, "migration_failed").catch(ignoring(NO_SUCH_GRANT));
  return (await changed.then(() => true, ignoring(DENIED))) ?? false;
}

/** Its comment is the host of the replay's own account, by which a later run can drop that. */
export async function createSubstitutesTable(login: Connection, database: string, host = ""): Promise<void> {
  await login.run(`CREATE TABLE IF NOT EXISTS ${quoteName(database)}.${SUBSTITUTES_TABLE} (user char(32) PRIMARY KEY,
    grantee text NOT NULL, complete boolean NOT NULL) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin COMMENT '${host.replace(/['\\]/g, "")}'`);
}

export async function substitutesOf(login: Connection, database: string): Promise<SubstituteAccount[]> {
  const query = `SELECT grantee, user, complete FROM ${quoteName(database)}.${SUBSTITUTES_TABLE}`;
  const rows = (await login.rows(query).catch(ignoring([NO_SUCH_TABLE]))) ?? [];
  return rows.map(([grantee, user, complete]) => ({
    grantee: grantee ?? "",
    user: user ?? "",
    complete: complete === "1",
  }));
}

export async function dropSubstitutes(login: Connection, database: string): Promise<void> {
  for (const { grantee } of await substitutesOf(login, database).catch(() => []))
    await dropSubstitute(login, database, grantee);
}

async function dropSubstitute(login: Connection, database: string, grantee: string): Promise<void> {
  await login.run(`DROP USER IF EXISTS ${accountOf(scratchUser(database, grantee))}`).catch(() => {});
}

export function substituteName(user: string): string {
  return `${user}@${SUBSTITUTE_HOST}`;
}

function accountOf(user: string): string {
  return `${quoteName(user)}@${quoteName(SUBSTITUTE_HOST)}`;
}

/** What a grant is on, by its full name, if that is the scratch database or something in it. */
function objectIn(words: readonly Word[], database: string): string | undefined {
  const name = words.at(-1);
  const qualified = words.at(-2)?.key === ".";
  if (!name || (qualified && words.at(-3)?.text !== database)) return undefined;
  if (name.key === "*") return `${quoteName(exactly(database))}.*`;
  const kind = outlineOf(words.slice(0, qualified ? -3 : -1));
  return `${kind} ${quoteName(database)}.${quoteName(name.text)}`;
}

async function granteesIn(login: Connection, words: readonly Word[]): Promise<string[]> {
  const grantees: string[] = [];
  for (const item of itemsOf(words)) {
    const account = item.slice(0, accountLength(item, 0));
    const [user = "", , ...host] = account.map(({ text }) => text);
    if (account[0]?.key === "CURRENT_USER") grantees.push((await textOf(login, "CURRENT_USER()")) ?? "");
    else grantees.push(`${user}@${host.join("").toLowerCase() || "%"}`);
  }
  return grantees;
}
