import { fault } from "../../../protocol/errors.ts";
import { edited } from "../../kit/edits.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteText } from "../dialect.ts";
import { dynamicSourceIn } from "../sql/dynamic-sql.ts";
import { wordsToCheck } from "../sql/reaches.ts";
import { headOf, wordsOf } from "../sql/words.ts";

/** What keeps a script inside its target. Every statement of a file, of code and of a `skip-if` passes it. */
export interface Boundary {
  /** The script that the next statements belong to says `shared on`, or does not. */
  enter(shared: boolean): void;
  /** Sets up a script's session. */
  prepare(connection: Connection): Promise<void>;
  /** Gives the SQL to send in place of one statement, or throws `outside_schema`. */
  admit(sql: string, connection: Connection): Promise<string>;
  /** The databases that a statement may write to through views, triggers and routines. */
  databasesBehind(sql: string, connection: Connection): Promise<string[]>;
  /** Throws if the session may not be in this database. */
  checkCurrent(database: string): void;
  /** Throws if the session may not log in again as this user. */
  checkUser(user: string | undefined): void;
  close(): Promise<void>;
}

const DYNAMIC = /^(PREPARE \S+ FROM|EXECUTE IMMEDIATE) /;
const HOLDER = "@flotilla_statement";

export function outside(message: string, hint: string): Error {
  return fault("outside_schema", message, { hint });
}

/** Like `admit`, and for PREPARE and EXECUTE IMMEDIATE it asks the server for their text, and admits that. */
export async function admit(boundary: Boundary, sql: string, connection: Connection): Promise<string> {
  const source = DYNAMIC.test(headOf(sql, 4)) ? dynamicSourceIn(wordsToCheck(sql)) : [];
  const [first, last] = [source[0], source.at(-1)];
  if (!first || !last) return boundary.admit(sql, connection);
  const expression = sql.slice(first.start, last.end);
  // An expression is worked out once, so that what runs is what was read.
  const variable = /^@[\w$]+$/.test(expression) ? expression : HOLDER;
  const assign = async (value: string): Promise<unknown> =>
    connection.run(`SET ${HOLDER} = ${value}`, "migration_failed");
  await boundary.admit(`DO ${sql.slice(first.start, wordsOf(sql).at(-1)?.end)}`, connection);
  if (variable === HOLDER) await assign(expression);
  const text = await textOf(connection, variable);
  const admitted = text === undefined ? text : await boundary.admit(text, connection);
  if (admitted === text && variable !== HOLDER) return sql;
  if (admitted !== text) await assign(quoteText(admitted ?? ""));
  return edited(sql, [{ start: first.start, end: last.end, text: HOLDER }]);
}

/** Asks the server where a statement that runs others has left the session. */
export async function checkAfter(boundary: Boundary, sql: string, connection: Connection): Promise<void> {
  if (/\b(execute|call)\b/i.test(sql)) await checkCurrent(boundary, connection);
}

export async function checkCurrent(boundary: Boundary, connection: Connection): Promise<void> {
  const database = await textOf(connection, "DATABASE()");
  if (database !== undefined) boundary.checkCurrent(database);
}

/** The value of an expression, whatever limit and character set the session has for results. */
export async function textOf(connection: Connection, expression: string): Promise<string | undefined> {
  const hex = await connection.value(`SELECT CAST(CONVERT(${expression} USING utf8mb4) AS BINARY) LIMIT 1`);
  return hex === undefined ? undefined : Buffer.from(hex, "hex").toString();
}
