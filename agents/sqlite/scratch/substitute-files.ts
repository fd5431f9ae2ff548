import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import Database from "better-sqlite3";
import { fault, messageOf } from "../../../protocol/errors.ts";
import { override } from "../../kit/override.ts";
import { findTopLevel, quoteName, type Token, tokensOf, unquote } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { pluck } from "../connection/connection.ts";
import { immutableName, isSelfContained } from "../connection/non-owner-read.ts";
import { statementsIn } from "../connection/query.ts";
import { lexicon, quoteText } from "../dialect.ts";

/** A real file that a replay has named. With `imported`, the replay needed tables that only the real file has. */
interface RealFile {
  readonly path: string;
  readonly imported?: boolean;
}

const FUNCTION = "flotilla_stand_in";
const NAMES_A_FILE = /attach|vacuum/i;
const DEFINITIONS = `
  SELECT sql FROM sqlite_schema WHERE tbl_name = ? COLLATE NOCASE AND type <> 'trigger' AND sql IS NOT NULL
  ORDER BY type = 'index'`;

/**
 * Keeps a scratch database's connection from every other file. ATTACH, VACUUM INTO and `backup` get a substitute: a file
 * beside `scratch()`, and the same for one path throughout the replay. It starts empty, or with `copies` as the real file is.
 */
export function useSubstituteFiles(db: Connection, { scratch = (): string => db.name, copies = false } = {}): void {
  const prepare = db.prepare.bind(db);
  let used = false;
  const substitute = (name: unknown): string => {
    used = true;
    return substituteFor(scratch(), String(name ?? ""), copies);
  };
  /** One statement, as it may run. The driver refuses a text with more. */
  const confined = (sql: string): string => {
    for (const tried = new Set<string>(); ; ) {
      try {
        prepare(sql);
        return NAMES_A_FILE.test(sql) ? redirect(sql) : sql;
      } catch (error) {
        if (copies) throw error;
        const table = /^no such table: (.+)$/s.exec(messageOf(error))?.[1];
        if (!table || tried.has(table) || !importDefinition(db, table)) throw explained(error, scratch());
        tried.add(table);
      }
    }
  };
  const isPlain = (sql: unknown): boolean => typeof sql !== "string" || !(used || NAMES_A_FILE.test(sql));

  db.function(FUNCTION, substitute);
  override(db, "prepare", () => (sql) => prepare(isPlain(sql) ? (sql as string) : confined(String(sql))));
  override(db, "exec", (exec) => (sql) => {
    if (isPlain(sql)) return exec.call(db, sql);
    for (const text of statementsIn(String(sql))) exec.call(db, confined(text));
    return db;
  });
  override(db, "backup", (backup) => (path, options) => backup.call(db, substitute(path), options));
}

/** Before a checkpoint is made of a scratch database: throws if it would lack rows, and says what else it leaves out. */
export function checkSubstituteFiles(scratch: string): string[] {
  const files = substitutedFiles(scratch);
  const source = files.find(({ imported }) => imported);
  if (source) {
    throw fault("unsupported", `A migration uses tables of ${source.path}, whose rows a checkpoint cannot carry.`, {
      hint: "Squash the migrations before it. Only where that file is a copy, set `scratch_isolation = false`: the replay then reads and changes it.",
    });
  }
  return files.map(({ path }) => `A migration uses the file ${path}. The checkpoint neither reads nor changes it.`);
}

/** The real files that have had substitutes in the replay on this scratch database. */
function substitutedFiles(scratch: string): RealFile[] {
  return readdirSync(dirname(scratch))
    .filter((name) => name.startsWith(basename(prefixOf(scratch))) && name.endsWith(".json"))
    .map((name) => JSON.parse(readFileSync(join(dirname(scratch), name), "utf8")));
}

function prefixOf(scratch: string): string {
  return `${scratch}-stand-in-`;
}

function substituteFor(scratch: string, name: string, copies: boolean): string {
  const path = pathIn(name);
  if (path === undefined) return ":memory:";
  if (path === scratch || path.startsWith(prefixOf(scratch))) return path;
  const file = prefixOf(scratch) + createHash("sha256").update(path).digest("hex").slice(0, 16);
  if (!existsSync(file)) {
    writeFileSync(file, copies && existsSync(path) ? contentsOf(path) : "");
    note(file, { path });
  }
  return file;
}

/** Read through SQLite, which knows the WAL, and keeps the locks of this process's other connections. */
function contentsOf(path: string): Buffer {
  const real = new Database(path, { fileMustExist: true });
  try {
    return real.serialize();
  } finally {
    real.close();
  }
}

function note(substitute: string, real: RealFile): void {
  writeFileSync(`${substitute}.json`, JSON.stringify(real));
}

/** The file that a name or a URI means, unless it is a database that lasts no longer than its connection. */
function pathIn(name: string): string | undefined {
  const [, uriPath, options = ""] = /^file:(?:\/\/[^/]*)?([^?#]*)(.*)$/s.exec(name) ?? [];
  const path =
    uriPath?.replace(/(%[0-9a-f]{2})+/gi, (code) => Buffer.from(code.replaceAll("%", ""), "hex").toString()) ?? name;
  return path === "" || path === ":memory:" || /[?&](mode=memory|vfs=memdb)\b/.test(options)
    ? undefined
    : resolve(path);
}

/** SQLite works out the file's name, from whatever expression or parameter, and hands it to our function. */
function redirect(sql: string): string {
  const [statement = ""] = statementsIn(sql);
  const expression = fileExpression(tokensOf(statement, lexicon));
  const [first, last] = [expression[0], expression.at(-1)];
  if (!first || !last) return sql;
  const end = last.start + last.value.length;
  // Standing alone, a name is read as a string.
  const [only, ...others] = expression.filter(({ value }) => value !== "(" && value !== ")");
  const isName =
    only && others.length === 0 && (only.kind === "name" || (only.kind === "word" && !isWord(only, "NULL")));
  const argument = isName ? quoteText(unquote(only)) : statement.slice(first.start, end);
  return `${statement.slice(0, first.start)} ${FUNCTION}(${argument}) ${statement.slice(end)}`;
}

/** Of `ATTACH [DATABASE] expression AS name` and `VACUUM [name] INTO expression`. Other statements have none. */
function fileExpression(tokens: readonly Token[]): Token[] {
  if (isWord(tokens[0], "VACUUM")) {
    const into = tokens.findIndex((token) => isWord(token, "INTO"));
    return into === -1 ? [] : tokens.slice(into + 1);
  }
  if (!isWord(tokens[0], "ATTACH")) return [];
  const isParameter = (index: number): boolean => /^[:@$#]$/.test(tokens[index - 1]?.value ?? "");
  const end = findTopLevel(tokens, (token, index) => isWord(token, "AS") && !isParameter(index));
  return tokens.slice(isWord(tokens[1], "DATABASE") ? 2 : 1, end);
}

function isWord(token: Token | undefined, word: string): boolean {
  return token?.kind === "word" && token.value.toUpperCase() === word;
}

/**
 * A migration that reads a table of an attached file did not make it. The substitute gets that table, with no rows, as the
 * real file defines it. Says whether there was one.
 */
function importDefinition(db: Connection, missing: string): boolean {
  for (const { name, file } of db.pragma("database_list") as { name: string; file: string }[]) {
    if (!existsSync(`${file}.json`) || !basename(file).startsWith(basename(prefixOf(db.name)))) continue;
    const { path }: RealFile = JSON.parse(readFileSync(`${file}.json`, "utf8"));
    const qualified = missing.toLowerCase().startsWith(`${name.toLowerCase()}.`);
    const definitions = definitionsIn(path, qualified ? missing.slice(name.length + 1) : missing);
    if (definitions.length === 0) continue;
    for (const sql of definitions) {
      db.exec(sql.replace(/^CREATE (UNIQUE |VIRTUAL )?\w+ /, (head) => `${head}IF NOT EXISTS ${quoteName(name)}.`));
    }
    note(file, { path, imported: true });
    return true;
  }
  return false;
}

/** Makes no file beside the real one, and rolls back no journal. */
function definitionsIn(path: string, table: string): string[] {
  let real: Connection | undefined;
  try {
    const live = !isSelfContained(path) && existsSync(`${path}-shm`);
    real = new Database(live ? path : immutableName(path), { readonly: true });
    return pluck(real, DEFINITIONS, table);
  } catch {
    return [];
  } finally {
    real?.close();
  }
}

function explained(error: unknown, scratch: string): unknown {
  const paths = substitutedFiles(scratch).map(({ path }) => path);
  if (error instanceof Error && paths.length > 0 && /no such|no column|duplicate column|exists/.test(error.message)) {
    error.message += ` (on a scratch database, an empty file stands in for ${paths.join(", ")})`;
  }
  return error;
}
