import { fault } from "../../protocol/errors.ts";
import type { Dropped } from "../../protocol/model.ts";
import type { Task } from "../kit/driver.ts";
import { factsOf, grouped, inDatabase, readPlainly } from "./catalogue.ts";
import type { Connection } from "./connection.ts";
import { hiddenParents, isForeignKeyError, visibleDependants } from "./dependants.ts";
import { quoteName } from "./dialect.ts";
import { type HistoryTable, takeLock } from "./history-table.ts";
import { dropAccount } from "./scratch-account.ts";
import { dropStandIns } from "./scratch-grants.ts";

export const SYSTEM_DATABASE = /^(mysql|sys|information_schema|performance_schema)$/i;
const DEPENDANTS_SHOWN = 5;
const IF_DEPENDED_ON = "Drop that first, or clean the database that it is in.";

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
  const parents = await hiddenParents(connection);
  if (parents.length > 0) throw dependedOn(parents.map(hiddenKeyTo));
  // The history goes first. If this is cut off, what is left is untracked, and cannot pass for migrated.
  await connection.run(`DROP TABLE IF EXISTS ${table.qualified}`);
  const objects = (await objectsIn(connection)).toSorted((a, b) => Number(isOwn(b, table)) - Number(isOwn(a, table)));
  const referred = await dropEach(connection, objects);
  await dropForeignKeys(connection);
  const spared = await dropEach(connection, referred);
  if (spared.length === 0) return;
  const list = spared.map(({ name }) => hiddenKeyTo(name)).join("; ");
  throw fault("outside_schema", `All was dropped but what something outside the target depends on: ${list}.`, {
    hint: IF_DEPENDED_ON,
  });
}

/** Gives the tables that the server keeps for a foreign key. */
async function dropEach(connection: Connection, objects: readonly Dropped[]): Promise<Dropped[]> {
  const spared: Dropped[] = [];
  await connection.run("SET SESSION foreign_key_checks = 1");
  for (const object of objects) {
    await connection
      .run(`DROP ${object.kind} IF EXISTS ${quoteName(object.name)}`)
      .catch((error) => (isForeignKeyError(error) ? spared.push(object) : Promise.reject(error)));
  }
  return spared;
}

/** Tables that refer to each other can then go in any order. */
async function dropForeignKeys(connection: Connection): Promise<void> {
  const keys = await factsOf(connection, "referential_constraints", "constraint_schema");
  for (const own of grouped(keys, ["table_name"], "")) {
    const changes = own.map(({ constraint_name = "" }) => `DROP FOREIGN KEY ${quoteName(constraint_name)}`);
    await connection.run(`ALTER TABLE ${quoteName(own[0]?.table_name ?? "")} ${changes.join()}`);
  }
}

/** Removes the database itself, and the accounts that were made for it if it is a scratch database. */
export async function dropDatabase(connection: Connection, table: HistoryTable, task: Task): Promise<void> {
  refuseSystem(table);
  await takeLock(connection, table.lockName, task);
  await dropStandIns(connection, table.database);
  await connection.run(`DROP DATABASE ${quoteName(table.database)}`);
  // MySQL 8 keeps an account for as long as it is the definer of anything.
  await dropAccount(connection, table.database);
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

function dependedOn(dependants: readonly string[]): Error {
  const more = dependants.length > DEPENDANTS_SHOWN ? `, and ${dependants.length - DEPENDANTS_SHOWN} more` : "";
  const list = `${dependants.slice(0, DEPENDANTS_SHOWN).join("; ")}${more}`;
  return fault("outside_schema", `Nothing was dropped, because something outside the target depends on it: ${list}.`, {
    hint: IF_DEPENDED_ON,
  });
}
