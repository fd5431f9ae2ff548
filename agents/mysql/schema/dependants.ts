import { catalogRows } from "../connection/catalog.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteName, quoteText } from "../dialect.ts";
import type { HistoryTable } from "../history/history-table.ts";
import { referencesIn } from "../sql/references.ts";
import { wordsOf } from "../sql/words.ts";

/** Where the catalogue has SQL that can name another database: a kind, a view, and its columns for database, name and text. */
const TEXTS = [
  ["'view'", "views", "table_schema", "table_name", "view_definition"],
  ["'trigger'", "triggers", "trigger_schema", "trigger_name", "action_statement"],
  ["LOWER(routine_type)", "routines", "routine_schema", "routine_name", "routine_definition"],
  ["'event'", "events", "event_schema", "event_name", "event_definition"],
  ["'column'", "columns", "table_schema", "CONCAT(table_name, '.', column_name)", "column_default"],
] as const;
const SYSTEM = "'mysql', 'sys', 'information_schema', 'performance_schema'";

/** What the login can see in other databases that needs one of these objects, such as `view reports.sales`. */
export async function visibleDependants(
  connection: Connection,
  target: HistoryTable,
  objects: readonly string[],
): Promise<string[]> {
  const keys = await catalogRows(
    connection,
    `SELECT constraint_schema AS db, constraint_name AS name, table_name AS child, unique_constraint_schema AS parent_db,
       referenced_table_name AS parent FROM information_schema.referential_constraints`,
  );
  const known = new Set(objects.map((name) => name.toLowerCase()));
  const isOurs = (name: string): boolean => known.has(name.toLowerCase());
  const found = keys
    .filter(({ db = "", parent_db = "", parent = "" }) => !target.isIn(db) && target.isIn(parent_db) && isOurs(parent))
    .map(({ db, name, child }) => `foreign key ${name} on ${db}.${child}`);
  const needsOurs = (sql: string): boolean => namesIn(sql, target).some(isOurs);
  // The catalogue doubles a backtick, so the search is for what stands before the first.
  const part = quoteText(target.database.split("`")[0]?.toLowerCase() ?? "");
  for (const [kind, view, database, name, text] of TEXTS) {
    const rows = await catalogRows(
      connection,
      `SELECT ${kind} AS kind, ${database} AS db, ${name} AS name, ${text} AS body FROM information_schema.${view}
       WHERE ${database} NOT IN (${SYSTEM}) AND LOCATE(BINARY ${part}, BINARY LOWER(CONVERT(${text} USING utf8mb4))) > 0`,
    );
    for (const row of rows)
      if (!target.isIn(row.db ?? "") && needsOurs(row.body ?? "")) found.push(`${row.kind} ${row.db}.${row.name}`);
  }
  const merges =
    "SELECT table_schema AS db, table_name AS name FROM information_schema.tables WHERE engine = 'MRG_MyISAM'";
  for (const { db = "", name = "" } of await catalogRows(connection, merges)) {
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
