import { failureOf } from "../../protocol/errors.ts";
import { definitionOf, factsOf } from "./catalogue.ts";
import type { Connection } from "./connection.ts";
import { quoteName } from "./dialect.ts";
import type { HistoryTable } from "./history-table.ts";

/** The server's answers when a foreign key keeps a table from being dropped, or in its engine. */
const HAS_FOREIGN_KEY = /^(1217|1451|3730|3776)$/;
/** Without its keys a database must not pass for migrated, so its history has this name meanwhile. */
const HISTORY_ASIDE = "flotilla_history_being_cleaned";

/** A table's foreign keys, as SQL, and the columns of its indexes by their names. */
interface Keys {
  readonly table: string;
  readonly names: readonly string[];
  readonly definitions: readonly string[];
  readonly indexes: ReadonlyMap<string, string>;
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
  const tables = await factsOf(connection, "tables", "table_schema");
  const names = tables
    .filter(({ engine }) => engine === "InnoDB")
    .filter(({ table_type }) => table_type !== "SEQUENCE");
  const all = await factsOf(connection, "referential_constraints", "constraint_schema");
  const keyed = new Set(all.flatMap((key) => [key.table_name, key.referenced_table_name]));
  const heldAmong = async (hasKeys: boolean): Promise<string[]> => {
    const held: string[] = [];
    for (const { table_name = "" } of names)
      if (keyed.has(table_name) === hasKeys && (await isHeld(connection, table_name))) held.push(table_name);
    return held;
  };
  const plainlyHeld = await heldAmong(false);
  if (plainlyHeld.length > 0 || all.length === 0) return plainlyHeld;

  const isTracked = tables.some(({ table_name = "" }) => history.is(table_name));
  if (isTracked) await connection.run(`RENAME TABLE ${history.qualified} TO ${HISTORY_ASIDE}`);
  const dropped: Keys[] = [];
  let isFree = false;
  try {
    for (const table of new Set(all.map(({ table_name = "" }) => table_name))) {
      const keys = await keysOf(connection, table);
      await alter(
        connection,
        table,
        keys.names.map((name) => `DROP FOREIGN KEY ${quoteName(name)}`),
      );
      dropped.push(keys);
    }
    const held = await heldAmong(true);
    isFree = held.length === 0;
    return held;
  } finally {
    if (!isFree) {
      for (const keys of dropped) await restore(connection, keys);
      if (isTracked) await connection.run(`RENAME TABLE ${HISTORY_ASIDE} TO ${history.qualified}`);
    }
  }
}

/** A change of engine cannot be made in place, so this changes nothing. The server looks for foreign keys first. */
function isHeld(connection: Connection, table: string): Promise<boolean> {
  return alter(connection, table, ["ENGINE = MEMORY", "ALGORITHM = INPLACE"]).then(
    () => false,
    (error) => (failureOf(error).code === "database_error" ? isForeignKeyError(error) : Promise.reject(error)),
  );
}

async function keysOf(connection: Connection, table: string): Promise<Keys> {
  const { items, textOf } = await definitionOf(connection, table);
  const keys = items.filter(([first, , third]) => first?.key === "CONSTRAINT" && third?.key === "FOREIGN");
  const indexes = items.filter(([first]) => first?.key === "KEY");
  return {
    table,
    names: keys.map(([, name]) => name?.text ?? ""),
    definitions: keys.map(textOf),
    indexes: new Map(indexes.map((index) => [index[1]?.text ?? "", textOf(index.slice(2))])),
  };
}

/** Unchecked, a key is added without a look at the rows. The index that was made for it then takes the key's name. */
async function restore(connection: Connection, { table, definitions, indexes }: Keys): Promise<void> {
  await connection.run("SET SESSION foreign_key_checks = 0");
  await alter(
    connection,
    table,
    definitions.map((definition) => `ADD ${definition}`),
  );
  const now = (await keysOf(connection, table)).indexes;
  for (const [name, columns] of indexes) {
    const [renamed] = [...now].find(([other, same]) => same === columns && !indexes.has(other)) ?? [];
    if (renamed && !now.has(name))
      await alter(connection, table, [`RENAME INDEX ${quoteName(renamed)} TO ${quoteName(name)}`]);
  }
}

function alter(connection: Connection, table: string, changes: readonly string[]): Promise<unknown> {
  return connection.run(`ALTER TABLE ${quoteName(table)} ${changes.join()}`);
}
