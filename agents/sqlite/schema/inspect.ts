import type { SchemaObject } from "../../../protocol/schema.ts";
import { isSqliteReplicationName } from "../../kit/replication.ts";
import { unquote } from "../../kit/tokens.ts";
import { type Connection, pluck } from "../connection/connection.ts";
import { quoteText } from "../dialect.ts";
import {
  asName,
  fold,
  isGroup,
  type Part,
  type Phrase,
  phraseOf,
  spell,
  splitAtCommas,
  withStrings,
  wordOf,
} from "../sql/phrases.ts";
import {
  type ColumnInfo,
  columnsOf,
  moduleOf,
  optionsOf,
  ROWID_NAMES,
  readStored,
  rowidAlias,
  type SchemaRow,
} from "./stored-schema.ts";

type Traits = SchemaObject["traits"];

const TABLE_NAMED = "SELECT name FROM main.sqlite_schema WHERE name = ? COLLATE NOCASE AND type <> 'trigger'";
const VALUE_WORD = /^(\d.*|null|true|false|current_(date|time|timestamp))$/;

/** Describes the main database of a connection, without the history table. It only reads. */
export function inspectSchema(db: Connection, historyTable: string): SchemaObject[] {
  return db.transaction(() => {
    const all = readStored(db, historyTable);
    const columns = all.flatMap((each) => (each.type === "table" && !moduleOf(each) ? columnsOf(db, each.name) : []));
    const names = new Set([...ROWID_NAMES, ...columns.map(({ name }) => fold(name))]);
    return all.flatMap((stored) => describe(db, stored, withStrings(phraseOf(stored.sql), names))).map(markReplication);
  })();
}

function markReplication(object: SchemaObject): SchemaObject {
  const isTools = (object.kind === "trigger" || object.table === undefined) && isSqliteReplicationName(object.name);
  return isTools ? { ...object, counts: "named" } : object;
}

function describe(db: Connection, stored: SchemaRow, phrase: Phrase): SchemaObject[] {
  const { type: kind, name, owner } = stored;
  if (kind === "table") return describeTable(db, stored, phrase);
  // SQLite stores these as CREATE, the kind, the name and the rest, with no IF NOT EXISTS and no schema.
  if (kind === "view") return [{ kind, name, traits: { definition: spell(phrase.slice(3)).replace(/^as /, "") } }];
  const [table] = pluck(db, TABLE_NAMED, owner);
  if (kind === "trigger") return [{ kind, table, name, traits: { definition: spell(phrase.slice(3)) } }];
  const at = phrase.findIndex(isGroup);
  const unique = wordOf(phrase[1]) === "unique" ? "unique" : "";
  const definition = [unique, keyList(phrase[at]), spell(phrase.slice(at + 1))].filter(Boolean).join(" ");
  return [{ kind, table, name, traits: { definition } }];
}

function describeTable(db: Connection, stored: SchemaRow, phrase: Phrase): SchemaObject[] {
  const { name: table } = stored;
  const module = moduleOf(stored);
  if (module) return [{ kind: "table", name: table, traits: { using: `${module.name}(${spell(module.arguments)})` } }];

  const traits = Object.fromEntries(optionsOf(stored).map((option) => [option.replace(" ", "_"), "true"]));
  const objects: SchemaObject[] = [{ kind: "table", name: table, traits }];
  const columns = columnsOf(db, table);
  const alias = rowidAlias(db, table, columns);
  const constraints = new Map<string, Traits>();
  // Columns come first, in order, also those that were added later.
  for (const [index, item] of splitAtCommas(phrase.find(isGroup) ?? []).entries()) {
    const column = columns[index];
    const own = column ? columnTraits(column, column === alias) : {};
    readClauses(column ? item.slice(1) : item, keyList(item.slice(0, 1)), own, constraints);
    if (column) objects.push({ kind: "column", table, name: column.name, traits: own });
  }
  // The row id has no order of its own, whatever the key says.
  const key = constraints.get("primary key");
  if (key?.columns && alias) key.columns = key.columns.replace(/ desc\)$/, ")");
  for (const [name, traits] of constraints) objects.push({ kind: "constraint", table, name, traits });
  return objects;
}

function columnTraits({ type, notnull, dflt_value }: ColumnInfo, isRowid: boolean): Traits {
  const traits = { type: spell(phraseOf(type)), nullable: String(!notnull && !isRowid) };
  const value = dflt_value === null ? "null" : spellDefault(phraseOf(dflt_value));
  return value === "null" ? traits : { ...traits, default: value };
}

function spellDefault(phrase: Phrase): string {
  const [only] = phrase;
  if (!only || phrase.length > 1) return spell(phrase);
  if (isGroup(only)) return spellDefault(only);
  // Here a name, quoted or not, is text.
  return VALUE_WORD.test(wordOf(only)) ? wordOf(only) : quoteText(unquote(only));
}

/**
 * Reads what no pragma tells from the clauses of a column, or of the table. A constraint is named for what it says, so
 * it is the same one whether it is written on its column or after the columns.
 */
function readClauses(clauses: Phrase, column: string, own: Traits, constraints: Map<string, Traits>): void {
  let subject = own;
  let keys = column;
  const add = (name: string, traits: Traits): void => {
    subject = traits;
    // Nothing stops a table from saying nearly the same thing twice.
    let unique = name;
    for (let nth = 2; constraints.has(unique); nth += 1) unique = `${name} #${nth}`;
    constraints.set(unique, traits);
  };
  for (const at of clauses.keys()) {
    const [next, afterNext] = [clauses[at + 1], clauses[at + 2]];
    const listed = (group: Part | undefined): string => (isGroup(group) ? keyList(group) : column);
    const words = clauses.slice(at, at + 4).map(wordOf);
    const [word, second, third] = words;
    if (word === "primary") {
      const columns = third === "desc" ? column.replace(/\)$/, " desc)") : listed(afterNext);
      add("primary key", { type: "primary key", columns });
      if (isGroup(afterNext) && wordOf(afterNext.at(-1)) === "autoincrement") subject.autoincrement = "true";
    } else if (word === "autoincrement") subject.autoincrement = "true";
    else if (word === "unique") add(`unique ${listed(next)}`, { type: "unique", columns: listed(next) });
    else if (word === "check" && next) add(`check ${spell([next])}`, { type: "check" });
    else if (word === "foreign") keys = listed(afterNext);
    else if (word === "references" && next) {
      const references = spell([asName(next)]) + (isGroup(afterNext) ? keyList(afterNext) : "");
      add(`foreign key ${keys}`, { type: "foreign key", columns: keys, references });
    } else if (word === "not" && second === "null") subject = own;
    else if (word === "on") {
      const action = third === "set" || third === "no" ? `${third} ${words[3]}` : (third ?? "");
      if (action !== "no action" && action !== "abort") subject[`on_${second}`] = action;
    } else if (word === "deferrable" && third === "deferred" && wordOf(clauses[at - 1]) !== "not") {
      subject.deferred = "true";
    } else if (word === "collate" && next) {
      own.collation = spell([asName(next)]);
      if (own.collation === "binary") delete own.collation;
    } else if (word === "as" && next) own.generated = `${spell([next])} ${third === "stored" ? third : "virtual"}`;
  }
}

/** The columns or expressions of a key, in parentheses. */
function keyList(group: Part | undefined): string {
  const keys = splitAtCommas(isGroup(group) ? group : []).map((key) =>
    spell(key.map((part, at) => (at === 0 ? asName(part) : part))).replace(/( asc)?( autoincrement)?$/, ""),
  );
  return `(${keys.join(", ")})`;
}
