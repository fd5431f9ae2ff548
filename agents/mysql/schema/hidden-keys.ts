import { failureOf, fault, messageOf } from "../../../protocol/errors.ts";
import { definitionOf, readCatalog } from "../connection/catalog.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteName, quoteText } from "../dialect.ts";
import type { HistoryTable } from "../history/history-table.ts";

/** The server's answers when a foreign key keeps a table from being dropped, or in its engine. */
const HAS_FOREIGN_KEY = /^(1217|1451|3730|3776)$/;
/** Without its keys a database must not pass for migrated, so its history has this name meanwhile. */
const HISTORY_ASIDE = "flotilla_history_being_cleaned";
/** Holds the keys as JSON while they are gone, so that the next `clean` can put them back if this one is killed. */
const KEYS_ASIDE = "flotilla_keys_being_cleaned";
const ACCESS_DENIED = /^(1044|1142)$/;

/** A table's foreign keys and the columns of its indexes, each as SQL by its name. */
interface Keys {
  readonly table: string;
  readonly definitions: Readonly<Record<string, string>>;
  readonly indexes: Readonly<Record<string, string>>;
}

export function isForeignKeyError(error: unknown): boolean {
  return HAS_FOREIGN_KEY.test(failureOf(error).engineCode ?? "");
}

/**
 * Frees the tables of each other, so that they can be dropped in any order. If any are still held, by a key in a database
 * that the login cannot see, it puts all back as it was and gives their names. The server does not say whose key holds
 * a table, which is why our own must be gone first.
 */
export async function freeTables(connection: Connection, history: HistoryTable): Promise<string[]> {
  // A server without the engine would otherwise take InnoDB for it, and rebuild the table.
  await connection.run("SET SESSION sql_mode = 'NO_ENGINE_SUBSTITUTION', foreign_key_checks = 1");
  await putBack(connection, history);
  const tables = await readCatalog(connection, "tables", "table_schema");
  const names = tables.filter(({ engine, table_type }) => engine === "InnoDB" && table_type !== "SEQUENCE");
  const all = await readCatalog(connection, "referential_constraints", "constraint_schema");
  const keyed = new Set(all.flatMap((key) => [key.table_name, key.referenced_table_name]));
  const heldAmong = async (hasKeys: boolean): Promise<string[]> => {
    const held: string[] = [];
    for (const { table_name = "" } of names)
      if (keyed.has(table_name) === hasKeys && (await isHeld(connection, table_name))) held.push(table_name);
    return held;
  };
  const plainlyHeld = await heldAmong(false);
  if (plainlyHeld.length > 0 || all.length === 0) return plainlyHeld;

  const saved: Keys[] = [];
  for (const table of new Set(all.map(({ table_name = "" }) => table_name)))
    saved.push(await keysOf(connection, table));
  for (const keys of saved) await checkRestorable(connection, keys);
  const isTracked = tables.some(({ table_name = "" }) => history.is(table_name));
  if (isTracked) await connection.run(`RENAME TABLE ${history.qualified} TO ${HISTORY_ASIDE}`);
  try {
    await connection.run(`CREATE TABLE ${KEYS_ASIDE} (id int PRIMARY KEY, json longtext) CHARACTER SET utf8mb4`);
    await connection.run(`REPLACE INTO ${KEYS_ASIDE} VALUES (1, ${quoteText(JSON.stringify(saved))})`);
    for (const { table, definitions } of saved) {
      const drops = Object.keys(definitions).map((name) => `DROP FOREIGN KEY ${quoteName(name)}`);
      await alter(connection, table, drops);
    }
    const held = await heldAmong(true);
    if (held.length === 0) await dropAside(connection);
    return held;
  } finally {
    await putBack(connection, history);
  }
}

/** Restores the keys and the history that have been set aside, if any have. */
async function putBack(connection: Connection, history: HistoryTable): Promise<void> {
  const tables = await connection.column("SHOW TABLES");
  // With a new history, the target has gone on without them.
  if (tables.some((table) => history.is(table))) return dropAside(connection);
  const json = tables.includes(KEYS_ASIDE) && (await connection.value(`SELECT json FROM ${KEYS_ASIDE}`));
  for (const keys of JSON.parse(json || "[]") as Keys[])
    if (tables.includes(keys.table)) await restore(connection, keys);
  if (tables.includes(HISTORY_ASIDE)) await connection.run(`RENAME TABLE ${HISTORY_ASIDE} TO ${history.qualified}`);
  await dropAside(connection);
}

async function dropAside(connection: Connection): Promise<void> {
  await connection.run(`DROP TABLE IF EXISTS ${HISTORY_ASIDE}, ${KEYS_ASIDE}`);
}

/** A change of engine cannot be made in place, so this changes nothing. The server looks for foreign keys first. */
function isHeld(connection: Connection, table: string): Promise<boolean> {
  return alter(connection, table, ["ENGINE = MEMORY", "ALGORITHM = INPLACE"]).then(
    () => false,
    (error) => (failureOf(error).code === "database_error" ? isForeignKeyError(error) : Promise.reject(error)),
  );
}

/** A login may drop a key to a table on which it has no rights, but may not add one. This ALTER always fails. */
async function checkRestorable(connection: Connection, { table, definitions }: Keys): Promise<void> {
  const adds = Object.values(definitions).map((definition) => `ADD ${definition}`);
  await alter(connection, table, [...adds, "ADD INDEX (flotilla_no_such_column)"]).catch((error) => {
    if (!ACCESS_DENIED.test(failureOf(error).engineCode ?? "")) return;
    const message = `Nothing was dropped, because this login could not put back a foreign key of ${table}: ${messageOf(error)}`;
    throw fault("database_error", message, { hint: "Drop that key first, or clean with an administrator's login." });
  });
}

async function keysOf(connection: Connection, table: string): Promise<Keys> {
  const { items, textOf } = await definitionOf(connection, table);
  const keys = items.filter(([first, , third]) => first?.key === "CONSTRAINT" && third?.key === "FOREIGN");
  const indexes = items.filter(([first]) => first?.key === "KEY");
  return {
    table,
    definitions: Object.fromEntries(keys.map((key) => [key[1]?.text ?? "", textOf(key)])),
    indexes: Object.fromEntries(indexes.map((index) => [index[1]?.text ?? "", textOf(index.slice(2))])),
  };
}

/** Unchecked, a key is added without a look at the rows. The index that was made for it then takes the key's name. */
async function restore(connection: Connection, { table, definitions, indexes }: Keys): Promise<void> {
  const present = (await keysOf(connection, table)).definitions;
  const adds = Object.entries(definitions).flatMap(([name, sql]) => (Object.hasOwn(present, name) ? [] : `ADD ${sql}`));
  await connection.run("SET SESSION foreign_key_checks = 0");
  if (adds.length > 0) await alter(connection, table, adds);
  await connection.run("SET SESSION foreign_key_checks = 1");
  const now = (await keysOf(connection, table)).indexes;
  for (const [name, columns] of Object.entries(indexes)) {
    const [renamed] =
      Object.entries(now).find(([other, same]) => same === columns && !Object.hasOwn(indexes, other)) ?? [];
    if (renamed && !Object.hasOwn(now, name))
      await alter(connection, table, [`RENAME INDEX ${quoteName(renamed)} TO ${quoteName(name)}`]);
  }
}

function alter(connection: Connection, table: string, changes: readonly string[]): Promise<unknown> {
  return connection.run(`ALTER TABLE ${quoteName(table)} ${changes.join()}`);
}
