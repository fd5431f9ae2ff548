import { failureOf } from "../../protocol/errors.ts";
import { definitionOf, type Fact, facts, factsOf, grouped } from "./catalogue.ts";
import type { Connection } from "./connection.ts";
import { quoteName, quoteText } from "./dialect.ts";
import type { HistoryTable } from "./history-table.ts";
import { referencesIn } from "./references.ts";
import { wordsOf } from "./words.ts";

/** Where the catalogue has SQL that can name another database: a kind, a view, and its columns for database, name and text. */
const TEXTS = [
  ["'view'", "views", "table_schema", "table_name", "view_definition"],
  ["'trigger'", "triggers", "trigger_schema", "trigger_name", "action_statement"],
  ["LOWER(routine_type)", "routines", "routine_schema", "routine_name", "routine_definition"],
  ["'event'", "events", "event_schema", "event_name", "event_definition"],
  ["'column'", "columns", "table_schema", "CONCAT(table_name, '.', column_name)", "column_default"],
] as const;
const SYSTEM = "'mysql', 'sys', 'information_schema', 'performance_schema'";
/** The server's answers when a foreign key keeps a table in its engine. */
const HAS_FOREIGN_KEY = /^(1217|1451|3776)$/;

/** What the login can see in other databases that needs one of these objects, such as `view reports.sales`. */
export async function visibleDependants(
  connection: Connection,
  target: HistoryTable,
  objects: readonly string[],
): Promise<string[]> {
  const keys = await facts(
    connection,
    `SELECT constraint_schema AS db, constraint_name AS name, table_name AS child, unique_constraint_schema AS parent_db,
       referenced_table_name AS parent FROM information_schema.referential_constraints`,
  );
  const known = new Set(objects.map((name) => name.toLowerCase()));
  const found = keys
    .filter(
      ({ db = "", parent_db = "", parent = "" }) =>
        !target.isIn(db) && target.isIn(parent_db) && known.has(parent.toLowerCase()),
    )
    .map(({ db, name, child }) => `foreign key ${name} on ${db}.${child}`);
  const needsOurs = (sql: string): boolean => namesIn(sql, target).some((name) => known.has(name.toLowerCase()));
  // The catalogue doubles a backtick, so the search is for what stands before the first.
  const part = quoteText(target.database.split("`")[0]?.toLowerCase() ?? "");
  for (const [kind, view, database, name, text] of TEXTS) {
    const rows = await facts(
      connection,
      `SELECT ${kind} AS kind, ${database} AS db, ${name} AS name, ${text} AS body FROM information_schema.${view}
       WHERE ${database} NOT IN (${SYSTEM}) AND LOCATE(BINARY ${part}, BINARY LOWER(CONVERT(${text} USING utf8mb4))) > 0`,
    );
    for (const row of rows)
      if (!target.isIn(row.db ?? "") && needsOurs(row.body ?? "")) found.push(`${row.kind} ${row.db}.${row.name}`);
  }
  const merges =
    "SELECT table_schema AS db, table_name AS name FROM information_schema.tables WHERE engine = 'MRG_MyISAM'";
  for (const { db = "", name = "" } of await facts(connection, merges)) {
    const [[, sql] = []] = await connection
      .rows(`SHOW CREATE TABLE ${quoteName(db)}.${quoteName(name)}`)
      .catch(() => []);
    if (!target.isIn(db) && needsOurs(sql ?? "")) found.push(`table ${db}.${name}`);
  }
  return found;
}

/** The objects of the target's database that SQL names. */
function namesIn(sql: string, target: HistoryTable): string[] {
  try {
    return referencesIn(wordsOf(sql)).flatMap(({ database, role, object }) =>
      role !== "unsure" && object !== undefined && target.isIn(database) ? [object] : [],
    );
  } catch {
    // The catalogue may show a text with its strings' escapes already resolved.
    const pairs = [...sql.matchAll(/([\w$]+)`?\.`?([\w$]+)/g)];
    return pairs.filter(([, database = ""]) => target.isIn(database)).map(([, , name = ""]) => name);
  }
}

/** Whether the catalogue shows this login every database's foreign keys. */
export async function seesEverything(connection: Connection): Promise<boolean> {
  const grants = (await connection.rows("SHOW GRANTS")).map(([grant]) => grant ?? "");
  const isGlobal = (grant: string): boolean => /^GRANT (ALL PRIVILEGES|.*\bALTER(,.*)?) ON \*\.\* /.test(grant);
  return grants.some(isGlobal) && !grants.some((grant) => grant.startsWith("REVOKE "));
}

/**
 * The tables that foreign keys refer to from databases which the login cannot see. The server tells of a key by the way
 * in which it refuses a change of engine, but not whose key it is. So the database's own keys are dropped first, and put
 * back unless the answer is none. Until then the history goes by another name, so that if this is cut off, the target
 * cannot pass for migrated.
 */
export async function hiddenParents(connection: Connection, history: HistoryTable): Promise<string[]> {
  const tables = (await factsOf(connection, "tables", "table_schema")).filter(
    ({ engine, table_type }) => engine === "InnoDB" && table_type !== "SEQUENCE",
  );
  const keys = await factsOf(connection, "referential_constraints", "constraint_schema");
  const movable: Fact[] = [];
  for (const key of keys) {
    if (history.isIn(key.unique_constraint_schema ?? "") || (await mayRefer(connection, key))) movable.push(key);
  }
  // A key that the login could not put back stays. Its table's drop will tell.
  const unknowable = new Set(keys.filter((key) => !movable.includes(key)).map(({ table_name }) => table_name));
  const undo: (() => Promise<unknown>)[] = [];
  const parents: string[] = [];
  let isClear = false;
  try {
    if (movable.length > 0 && tables.some(({ table_name = "" }) => history.is(table_name))) {
      const aside = quoteName("flotilla_history_during_clean");
      await connection.run(`RENAME TABLE ${history.qualified} TO ${aside}`);
      undo.push(() => connection.run(`RENAME TABLE ${aside} TO ${history.qualified}`));
    }
    for (const own of grouped(movable, ["table_name"], "")) {
      undo.push(
        await dropKeys(
          connection,
          own[0]?.table_name ?? "",
          own.map(({ constraint_name = "" }) => constraint_name),
        ),
      );
    }
    for (const { table_name = "" } of tables) {
      if (!unknowable.has(table_name) && !history.is(table_name) && (await hasForeignKey(connection, table_name)))
        parents.push(table_name);
    }
    isClear = parents.length === 0;
    return parents;
  } finally {
    if (!isClear) for (const step of undo.reverse()) await step();
  }
}

async function mayRefer(connection: Connection, key: Fact): Promise<boolean> {
  const { unique_constraint_schema: database = "", referenced_table_name: table = "" } = key;
  const columns = await connection.rows(
    `SELECT privileges FROM information_schema.columns WHERE table_schema = ${quoteText(database)} AND table_name = ${quoteText(table)}`,
  );
  return columns.length > 0 && columns.every(([privileges]) => privileges?.includes("references"));
}

/** A change of engine cannot be made in place, so this changes nothing. The server looks for foreign keys first. */
function hasForeignKey(connection: Connection, table: string): Promise<boolean> {
  return connection.run(`ALTER TABLE ${quoteName(table)} ENGINE = MEMORY, ALGORITHM = INPLACE`).then(
    () => false,
    (error) => {
      const { code, engineCode = "" } = failureOf(error);
      return code === "database_error" ? HAS_FOREIGN_KEY.test(engineCode) : Promise.reject(error);
    },
  );
}

/** Gives a function that puts them back. */
async function dropKeys(connection: Connection, name: string, keys: readonly string[]): Promise<() => Promise<void>> {
  const alter = (changes: readonly string[]): Promise<unknown> =>
    connection.run(`ALTER TABLE ${quoteName(name)} ${changes.join()}`);
  const indexes = async (): Promise<Map<string, string>> => {
    const { items, textOf } = await definitionOf(connection, name);
    return new Map(
      items.filter(([first]) => first?.key === "KEY").map((item) => [item[1]?.text ?? "", textOf(item.slice(2))]),
    );
  };
  const { items, textOf } = await definitionOf(connection, name);
  const own = items.filter(
    ([first, key, kind]) => first?.key === "CONSTRAINT" && kind?.key === "FOREIGN" && keys.includes(key?.text ?? ""),
  );
  const before = await indexes();
  await alter(keys.map((key) => `DROP FOREIGN KEY ${quoteName(key)}`));
  return async () => {
    await connection.run("SET SESSION foreign_key_checks = 0");
    await alter(own.map((item) => `ADD ${textOf(item)}`));
    // An index that the server made for a key has now taken the key's name.
    const after = await indexes();
    for (const [index, columns] of before) {
      const [now] = [...after].find(([other, its]) => its === columns && !before.has(other)) ?? [];
      if (now && !after.has(index))
        await alter([`RENAME INDEX ${quoteName(now)} TO ${quoteName(index)}`]).catch(() => {});
    }
  };
}
