import { failureOf, fault, messageOf } from "../../../protocol/errors.ts";
import type { Dropped } from "../../../protocol/model.ts";
import type { Task } from "../../kit/driver.ts";
import { inDatabase, readPlainly } from "../connection/catalog.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteName } from "../dialect.ts";
import { type HistoryTable, takeLock } from "../history/history-table.ts";
import { clientHost } from "../scratch/account.ts";
import { dropScratch } from "../scratch/leases.ts";
import { visibleDependants } from "./dependants.ts";
import { freeTables, isForeignKeyError } from "./hidden-keys.ts";

export const SYSTEM_DATABASE = /^(mysql|sys|information_schema|performance_schema)$/i;
const NEEDS_PRIVILEGE = "1227";
const OF_OTHERS = "definer <> CURRENT_USER()";
const LONGEST_COMMENT = 2048;
const DEPENDANTS_SHOWN = 5;

/** Events come first, so that none runs on what is left. */
const OBJECTS = [
  `SELECT 'event', event_name FROM information_schema.events WHERE ${inDatabase("event_schema")}`,
  `SELECT LOWER(routine_type), routine_name FROM information_schema.routines
    WHERE ${inDatabase("routine_schema")} AND routine_type <> 'PACKAGE BODY' ORDER BY 1, 2`,
  `SELECT IF(table_type IN ('VIEW', 'SEQUENCE'), LOWER(table_type), 'table'), table_name FROM information_schema.tables
    WHERE ${inDatabase("table_schema")} ORDER BY table_type = 'SEQUENCE', 1, 2`,
];

/** What erasing would drop. Throws if something that the login can see in another database depends on it. */
export async function previewErase(connection: Connection, table: HistoryTable): Promise<Dropped[]> {
  refuseSystem(table);
  await readPlainly(connection);
  const objects = (await objectsIn(connection)).filter((object) => !isOwn(object, table));
  const names = objects.map(({ name }) => name);
  const dependants = objects.length === 0 ? [] : await visibleDependants(connection, table, names);
  if (dependants.length > 0) throw dependedOn(dependants);
  return objects;
}

/** The database stays, with its character set and its grants. */
export async function erase(connection: Connection, table: HistoryTable, task: Task): Promise<void> {
  refuseSystem(table);
  await takeLock(connection, table.lockName, task);
  await previewErase(connection, table);
  const isAtomic = (await connection.value("SELECT 0 /*!80000 + 1 */")) === "1";
  if (isAtomic) await checkDefiners(connection);
  const gone = isAtomic ? await dropOthersViews(connection) : [];
  const held = isAtomic ? await dropTablesAtOnce(connection) : await freeTables(connection, table);
  if (held.length > 0) throw dependedOn(held.map(hiddenKeyTo), gone);
  // The history goes first. If this is cut off, what is left is untracked, and cannot pass for migrated.
  await connection.run(`DROP TABLE IF EXISTS ${table.qualified}`);
  const objects = (await objectsIn(connection)).toSorted((a, b) => Number(isOwn(b, table)) - Number(isOwn(a, table)));
  for (const { kind, name } of objects) await connection.run(`DROP ${kind} IF EXISTS ${quoteName(name)}`);
}

/**
 * MySQL 8 lets no ordinary login drop an administrator's routine or event. It refuses an ALTER likewise, and these change
 * nothing: a routine's is empty, and an event's has a comment that is too long to be stored.
 */
async function checkDefiners(connection: Connection): Promise<void> {
  await connection.run("SET SESSION sql_mode = 'STRICT_ALL_TABLES'");
  const programs = await connection.rows(`
    SELECT routine_type, routine_name FROM information_schema.routines WHERE ${inDatabase("routine_schema")} AND ${OF_OTHERS}
    UNION ALL SELECT 'EVENT', event_name FROM information_schema.events WHERE ${inDatabase("event_schema")} AND ${OF_OTHERS}`);
  for (const [kind, name] of programs) {
    const change = kind === "EVENT" ? `COMMENT '${"-".repeat(LONGEST_COMMENT + 1)}'` : "";
    await connection.run(`ALTER ${kind} ${quoteName(name ?? "")} ${change}`).catch((error) => {
      if (failureOf(error).engineCode === NEEDS_PRIVILEGE) throw mayNotDrop(name ?? "");
    });
  }
}

/** Only dropping a view tells whether it is an administrator's, so these go before the tables, all of them or none. */
async function dropOthersViews(connection: Connection): Promise<string[]> {
  const views = `SELECT table_name FROM information_schema.views WHERE ${inDatabase("table_schema")} AND ${OF_OTHERS}`;
  const names = await connection.column(views);
  if (names.length === 0) return [];
  await connection.run(`DROP VIEW ${names.map(quoteName).join()}`).catch((error) => {
    throw failureOf(error).engineCode === NEEDS_PRIVILEGE ? mayNotDrop(names.join(" or ")) : error;
  });
  return names;
}

function mayNotDrop(name: string): Error {
  const message = `Nothing was dropped, because ${name} is an administrator's, which this login may not drop.`;
  return fault("database_error", message, { hint: "Clean with an administrator's login." });
}

/** MySQL 8 drops all of them or none. Gives the table that a foreign key holds, if it refuses for that. */
async function dropTablesAtOnce(connection: Connection): Promise<string[]> {
  const tables = (await objectsIn(connection)).filter(({ kind }) => kind === "table");
  if (tables.length === 0) return [];
  await connection.run("SET SESSION foreign_key_checks = 1");
  try {
    await connection.run(`DROP TABLE ${tables.map(({ name }) => quoteName(name)).join()}`);
    return [];
  } catch (error) {
    if (!isForeignKeyError(error)) throw error;
    return [/'(.*?)'/.exec(messageOf(error))?.[1] ?? "a table"];
  }
}

/** Removes the database itself, and the accounts that were made for it if it is a scratch database. */
export async function dropDatabase(connection: Connection, table: HistoryTable, task: Task): Promise<void> {
  refuseSystem(table);
  await takeLock(connection, table.lockName, task);
  await dropScratch(connection, table.database, await clientHost(connection));
}

async function objectsIn(connection: Connection): Promise<Dropped[]> {
  const objects: Dropped[] = [];
  for (const query of OBJECTS) {
    for (const [kind, name] of await connection.rows(query)) objects.push({ kind: kind ?? "", name: name ?? "" });
  }
  return objects;
}

function isOwn({ kind, name }: Dropped, table: HistoryTable): boolean {
  return kind === "table" && table.isOwn(name);
}

function refuseSystem({ database }: HistoryTable): void {
  if (SYSTEM_DATABASE.test(database)) throw fault("unsupported", `${database} belongs to the server.`);
}

function hiddenKeyTo(table: string): string {
  return `a foreign key to ${table}, in a database that this login cannot see`;
}

function dependedOn(dependants: readonly string[], droppedViews: readonly string[] = []): Error {
  const more = dependants.length > DEPENDANTS_SHOWN ? `, and ${dependants.length - DEPENDANTS_SHOWN} more` : "";
  const list = `${dependants.slice(0, DEPENDANTS_SHOWN).join("; ")}${more}`;
  const but = droppedViews.length > 0 ? ` but other accounts' views (${droppedViews.join(", ")})` : "";
  const message = `Nothing was dropped${but}, because something outside the target depends on it: ${list}.`;
  return fault("outside_schema", message, { hint: "Drop that first, or clean the database that it is in." });
}
