import { groupBy } from "../../../protocol/collections.ts";
import { failureOf } from "../../../protocol/errors.ts";
import { quoteName } from "../dialect.ts";
import { itemsOf, type Word, wordsOf } from "../sql/words.ts";
import type { Connection } from "./connection.ts";

/** A row of information_schema, by its columns in lower case. One that is NULL, or that this server lacks, is undefined. */
export type CatalogRow = Readonly<Record<string, string | undefined>>;

const UNKNOWN_VIEW = "1109";

/** The first test lets the server open one database, and the second tells apart names that differ only in case. */
export function inDatabase(column: string): string {
  return `${column} = DATABASE() AND (BINARY ${column} = DATABASE() OR @@lower_case_table_names <> 0)`;
}

export async function catalogRows(connection: Connection, query: string): Promise<CatalogRow[]> {
  const { columns, rows } = await connection.run(query);
  const names = columns.map((column) => column.toLowerCase());
  return rows.map((row) => Object.fromEntries(names.map((name, at) => [name, row[at] ?? undefined])));
}

/** The current database's rows of one view, with all the columns that this server has. None, if it lacks the view. */
export function readCatalog(connection: Connection, view: string, databaseColumn: string): Promise<CatalogRow[]> {
  return catalogRows(connection, `SELECT * FROM information_schema.${view} WHERE ${inDatabase(databaseColumn)}`).catch(
    (error) => (failureOf(error).engineCode === UNKNOWN_VIEW ? [] : Promise.reject(error)),
  );
}

/** Rows with equal values in these columns, each group in the order of a column of numbers. */
export function grouped(rows: readonly CatalogRow[], columns: readonly string[], order: string): CatalogRow[][] {
  const sorted = rows.toSorted((a, b) => Number(a[order]) - Number(b[order]));
  return [...groupBy(sorted, (row) => JSON.stringify(columns.map((column) => row[column]))).values()];
}

/** The catalogue is then complete, and is printed alike on every server. */
export async function readPlainly(connection: Connection): Promise<void> {
  await connection.run("SET SESSION sql_mode = '', sql_quote_show_create = 1, sql_select_limit = 18446744073709551615");
}

/** What SHOW CREATE TABLE prints. */
export interface TableDefinition {
  /** The columns, keys and constraints. */
  readonly items: readonly (readonly Word[])[];
  /** What follows them. */
  readonly options: readonly Word[];
  textOf(words: readonly Word[]): string;
}

export async function definitionOf(connection: Connection, table: string): Promise<TableDefinition> {
  const [[, sql] = []] = await connection.rows(`SHOW CREATE TABLE ${quoteName(table)}`);
  const words = wordsOf(sql ?? "");
  const open = words.findIndex(({ key }) => key === "(");
  let depth = 0;
  const close = words.findIndex(({ key }) => {
    depth += Number(key === "(") - Number(key === ")");
    return key === ")" && depth === 0;
  });
  return {
    items: itemsOf(words.slice(open + 1, close)),
    options: words.slice(close + 1),
    textOf: (part) => (sql ?? "").slice(part[0]?.start ?? 0, part.at(-1)?.end ?? 0).replace(/\s*\n\s*/g, " "),
  };
}
