import { ownTables } from "../../../protocol/tables.ts";
import { type Connection, pluck } from "../connection/connection.ts";
import { isGroup, type Phrase, phraseOf, spell, splitAtCommas, wordOf } from "../sql/phrases.ts";

/** A row of `sqlite_schema`. */
export interface SchemaRow {
  readonly type: "table" | "index" | "view" | "trigger";
  readonly name: string;
  readonly owner: string;
  readonly sql: string;
}

export interface Module {
  readonly name: string;
  readonly arguments: Phrase;
  /** Of a full-text table that keeps no text itself: the table that does, or "" for none. */
  readonly content: string | undefined;
}

export const ROWID_NAMES = ["rowid", "_rowid_", "oid"];
/** It takes the names of our own tables, as JSON. */
const USERS_OWN = `FROM main.sqlite_schema WHERE sql IS NOT NULL AND name NOT GLOB 'sqlite_*'
  AND tbl_name COLLATE NOCASE NOT IN (SELECT value FROM json_each(?))`;
const SHADOWS = "SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'shadow'";

/** A text that is equal for files whose schemas are written alike. */
export function schemaText(db: Connection, historyTable: string): string {
  return pluck(db, `SELECT json_group_array(sql) ${USERS_OWN}`, JSON.stringify(ownTables(historyTable)))[0] ?? "";
}

/** What the user made, oldest first: not our own tables, nor what SQLite and its modules keep for themselves. */
export function readStored(db: Connection, historyTable: string): SchemaRow[] {
  const all = db
    .prepare<[string], SchemaRow>(`SELECT type, name, tbl_name AS owner, sql ${USERS_OWN} ORDER BY rowid`)
    .all(JSON.stringify(ownTables(historyTable)));
  const shadows = new Set(pluck(db, SHADOWS));
  // SQLite goes by the name alone, but a full-text table with outside content has no such shadow: it is the user's.
  for (const each of all) if (moduleOf(each)?.content !== undefined) shadows.delete(`${each.name}_content`);
  return all.filter(({ type, name }) => type !== "table" || !shadows.has(name));
}

/** What serves a virtual table. */
export function moduleOf({ sql }: SchemaRow): Module | undefined {
  if (!/^CREATE VIRTUAL /i.test(sql)) return undefined;
  const phrase = phraseOf(sql);
  const [module, group] = phrase.slice(phrase.findIndex((part) => wordOf(part) === "using") + 1);
  const name = spell(module ? [module] : []);
  const given = isGroup(group) ? group : [];
  const option = name.startsWith("fts")
    ? splitAtCommas(given).find((item) => spell(item.slice(0, 2)) === "content =")
    : undefined;
  return { name, arguments: given, content: option && spell(option.slice(2)).replace(/^(''|"")$/, "") };
}

export interface ColumnInfo {
  readonly name: string;
  readonly type: string;
  readonly notnull: number;
  readonly dflt_value: string | null;
  readonly pk: number;
  /** 1: hidden by a module. 2 and 3: generated, virtual and stored. */
  readonly hidden: number;
}

export function columnsOf(db: Connection, table: string): ColumnInfo[] {
  return db.prepare<[string], ColumnInfo>("SELECT * FROM pragma_table_xinfo(?, 'main')").safeIntegers(false).all(table);
}

/** The column that is another name for the row id. Any other primary key has an index. */
export function rowidAlias(db: Connection, table: string, columns: readonly ColumnInfo[]): ColumnInfo | undefined {
  const indexed = db.prepare("SELECT 1 FROM pragma_index_list(?, 'main') WHERE origin = 'pk'").get(table);
  return indexed ? undefined : columns.find(({ pk }) => pk > 0);
}

/** `strict` and `without rowid`, if the table has them. */
export function optionsOf({ sql }: SchemaRow): string[] {
  const phrase = phraseOf(sql);
  return splitAtCommas(phrase.slice(phrase.findIndex(isGroup) + 1))
    .map(spell)
    .filter(Boolean);
}
