import { isUtf8 } from "node:buffer";
import { fault } from "../../../protocol/errors.ts";
import { quoteName, tokensOf } from "../../kit/tokens.ts";
import { type Connection, isInWalMode, pluck } from "../connection/connection.ts";
import { lexicon, quoteText } from "../dialect.ts";
import {
  columnsOf,
  type Module,
  moduleOf,
  optionsOf,
  ROWID_NAMES,
  readStored,
  rowidAlias,
  type SchemaRow,
} from "./stored-schema.ts";

const DEFAULT_PAGE_SIZE = 4096;
/** Modules whose tables only show what is kept elsewhere. */
const DERIVED = /^(fts5vocab|fts4aux|fts3tokenize|dbstat)$/;
/** Modules whose tables take back the rows that they give. */
const ROUND_TRIP = /^(fts[345]|rtree|rtree_i32)$/;
const STATISTICS = {
  sqlite_stat1: ["tbl", "idx", "stat"],
  sqlite_stat4: ["tbl", "idx", "neq", "nlt", "ndlt", "sample"],
};
/** What a text file would not carry unchanged. */
const FRAGILE = /[^\P{Cc}\n\t]|\ufeff/u;

/** SQL that makes an empty database like this one. Rows come before triggers, so that none fires. */
export function dumpDatabase(db: Connection, historyTable: string, withRows: boolean): string {
  return db.transaction(() => {
    const stored = readStored(db, historyTable);
    const sorted = stored.toSorted((a, b) => (a.name < b.name ? -1 : 1));
    const tables = sorted.filter(({ type }) => type === "table");
    const ordinary = tables.filter((table) => !moduleOf(table));
    const indexesOf = ({ name }: SchemaRow): SchemaRow[] =>
      sorted.filter(({ type, owner }) => type === "index" && owner.toLowerCase() === name.toLowerCase());
    const paragraphs = [
      withRows ? fileSettings(db) : [],
      ...ordinary.map((table) => [table, ...indexesOf(table)].map(statementOf)),
      ...sorted.filter(({ type }) => type === "view").map((view) => [statementOf(view)]),
      ...(withRows ? [...ordinary.map((table) => inserts(db, table)), counters(db, ordinary)] : []),
      // A full-text table may index those rows, and makes a table that is named like its shadow read-only.
      ...tables.flatMap((table) => {
        const module = moduleOf(table);
        return module ? [[statementOf(table), ...(withRows ? virtualContents(db, table, module) : [])]] : [];
      }),
      // Triggers fire in an order that follows from their age.
      ...stored.filter(({ type }) => type === "trigger").map((trigger) => [statementOf(trigger)]),
    ];
    return paragraphs
      .filter((statements) => statements.length > 0)
      .map((statements) => `${statements.join(";\n")};\n`)
      .join("\n");
  })();
}

/** The stored text may end in a comment, which would swallow a semicolon. */
function statementOf({ sql }: SchemaRow): string {
  const last = tokensOf(sql, lexicon).at(-1);
  return sql.slice(0, last && last.start + last.value.length);
}

function fileSettings(db: Connection): string[] {
  const changed = (name: string, usual: number): string[] => {
    const value = Number(db.pragma(name, { simple: true }));
    return value === usual ? [] : [`PRAGMA ${name} = ${value}`];
  };
  if (db.pragma("encoding", { simple: true }) !== "UTF-8")
    throw fault("unsupported", "The rows of a UTF-16 database cannot be dumped.");
  const layout = [...changed("page_size", DEFAULT_PAGE_SIZE), ...changed("auto_vacuum", 0)];
  return [
    ...(layout.length > 0 ? [...layout, "VACUUM"] : []),
    ...(isInWalMode(db) ? ["PRAGMA journal_mode = WAL"] : []),
    ...changed("application_id", 0),
    ...changed("user_version", 0),
  ];
}

function inserts(db: Connection, table: SchemaRow, module?: Module): string[] {
  const columns = columnsOf(db, table.name);
  const source = `main.${quoteName(table.name)}`;
  const names = columns.filter(({ hidden }) => hidden === 0).map(({ name }) => quoteName(name));
  const keyed = !module && optionsOf(table).includes("without rowid");
  const rowid = ROWID_NAMES.find((word) => !columns.some(({ name }) => name.toLowerCase() === word));
  if (!keyed && !rowid) throw fault("unsupported", `The columns of ${table.name} hide its row ids.`);
  const key = columns.filter(({ pk }) => pk > 0).sort((a, b) => a.pk - b.pk);
  const order = keyed ? key.map(({ name }) => quoteName(name)).join() : rowid;

  // Row ids that no column shows are written out unless inserting in order gives them anyway.
  const unseen = module ? module.name.startsWith("fts") : !keyed && !rowidAlias(db, table.name, columns);
  const gaps = `SELECT min(${rowid}) <> 1 OR max(${rowid}) <> count(*) FROM ${source}`;
  if (rowid && unseen && isTrue(db, gaps)) names.unshift(rowid);

  // Text comes as bytes, since it need not be valid. For all else, quote() gives what SQLite reads back exactly.
  const values = names.map((name) => `iif(typeof(${name}) = 'text', CAST(${name} AS BLOB), quote(${name}))`);
  return db
    .prepare<[], (string | Buffer)[]>(`SELECT ${values.join()} FROM ${source} ORDER BY ${order}`)
    .raw()
    .all()
    .map((row) => `INSERT INTO ${quoteName(table.name)} (${names.join(", ")}) VALUES (${row.map(literal).join(", ")})`);
}

function literal(value: string | Buffer): string {
  if (typeof value === "string") return value;
  const text = value.toString();
  if (isUtf8(value) && !FRAGILE.test(text)) return quoteText(text);
  return `CAST(X'${value.toString("hex")}' AS TEXT)`;
}

function counters(db: Connection, tables: readonly SchemaRow[]): string[] {
  if (!isTrue(db, "SELECT count(*) FROM main.sqlite_schema WHERE name = 'sqlite_sequence'")) return [];
  const read = db.prepare<[string], string>("SELECT quote(seq) FROM main.sqlite_sequence WHERE name = ?").pluck();
  return tables.flatMap(({ name }) => {
    const [counter, table] = [read.get(name), literal(Buffer.from(name))];
    if (counter === undefined) return [];
    return [
      `DELETE FROM sqlite_sequence WHERE name = ${table}`,
      `INSERT INTO sqlite_sequence VALUES (${table}, ${counter})`,
    ];
  });
}

/** What ANALYZE has found, or a migration has told the planner. Analysing the schema table makes the tables, and later reads them. */
export function dumpStatistics(db: Connection, historyTable: string): string {
  const names = JSON.stringify(readStored(db, historyTable).map(({ name }) => name));
  const rows = Object.entries(STATISTICS).flatMap(([table, columns]) => {
    if (!isTrue(db, `SELECT count(*) FROM main.sqlite_schema WHERE name = '${table}'`)) return [];
    const values = columns.map((column) => `quote(${column})`).join(" || ', ' || ");
    const query = `SELECT ${values} FROM main.${table} WHERE tbl IN (SELECT value FROM json_each(?)) ORDER BY tbl, idx, rowid`;
    return pluck(db, query, names).map((row) => `INSERT INTO ${table} VALUES (${row})`);
  });
  return rows.length > 0 ? `ANALYZE sqlite_schema;\n${rows.join(";\n")};\nANALYZE sqlite_schema;\n` : "";
}

function virtualContents(db: Connection, table: SchemaRow, module: Module): string[] {
  const refuse = (why: string): Error => fault("unsupported", `The rows of ${table.name} cannot be dumped: ${why}.`);
  if (DERIVED.test(module.name)) return [];
  if (!ROUND_TRIP.test(module.name)) throw refuse(`the module ${module.name} keeps them in its own way`);
  const name = quoteName(table.name);
  const shadow = (suffix: string): string => `main.${quoteName(`${table.name}_${suffix}`)}`;
  const isFts5 = module.name === "fts5";
  if (!isFts5 && /\blanguageid\s*=/i.test(table.sql)) throw refuse("they have language ids");
  const config = `SELECT quote(k) || ', ' || quote(v) FROM ${shadow("config")} WHERE k <> 'version'`;
  const settings = (isFts5 ? pluck(db, config) : []).map(
    (pair) => `INSERT INTO ${name} (${name}, rank) VALUES (${pair})`,
  );
  if (module.content === undefined) return [...settings, ...inserts(db, table, module)];

  if (!isTrue(db, `SELECT count(*) FROM ${shadow(isFts5 ? "idx" : "segdir")}`)) return settings;
  if (module.content === "") throw refuse("it keeps an index and no text");
  const indexed = `SELECT count(*) FROM ${shadow("docsize")}`;
  if (!isTrue(db, indexed)) return settings;
  if (!isTrue(db, `SELECT (${indexed}) = count(*) FROM main.${name}`))
    throw refuse("it indexes only a part of its content");
  return [...settings, `INSERT INTO ${name} (${name}) VALUES ('rebuild')`];
}

function isTrue(db: Connection, query: string): boolean {
  return Boolean(db.prepare(query).pluck().get());
}
