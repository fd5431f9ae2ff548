import { fault } from "../../protocol/errors.ts";
import type { Dialect, Lexicon, Rule, Traits } from "../kit/dialect.ts";
import { type Statement, scan } from "../kit/scanner.ts";
import { findTopLevel, type Token, Tokens, tokensOf, unquote } from "../kit/tokens.ts";
import { blockReader } from "./blocks.ts";

export const lexicon: Lexicon = {
  nameQuotes: { "`": "`" },
  backslashStrings: true,
  lineComment: /#|--(?=\s|$)/y,
  // No server has version 999999, under which mariadb-dump hides a command for its own client.
  executableComment: /\/\*M?!(?!999999)\d*/y,
};

/**
 * `rows`: it reads or writes rows, so it commits together with its record. `defines`: it changes the schema and leaves
 * the session alone. `locks`: it is LOCK TABLES. `calls`: it runs other statements. Like one with no tag, it may do
 * anything to the session.
 */
export type Tag = "rows" | "defines" | "locks" | "calls";

const DEFINES: Traits = { outside: true, tag: "defines" };
/** The server works through these piece by piece, and keeps the pieces before an error. */
const NON_ATOMIC: Traits = { ...DEFINES, commits: true };
export const HAS_BODY =
  /^((CREATE|ALTER) (OR REPLACE )?(DEFINER = (\S+ ){1,10}?)?(AGGREGATE )?(PROCEDURE|FUNCTION|TRIGGER|EVENT|PACKAGE)|BEGIN NOT ATOMIC|IF|CASE|LOOP|WHILE|REPEAT|FOR) /;

/** How SQL asks for a number that its session has generated. */
const GENERATED = ["last_insert_id", "@@identity", "lastval", "currval", "previous value"];
const generatedBy = (sql: string): string[] => (/nextval|next\s+value|last_insert_id/i.test(sql) ? GENERATED : []);

/** The user variables that a statement names, in lower case and in order. */
function variablesIn(sql: string): { name: string; assigned: boolean }[] {
  const tokens = sql.includes("@") ? tokensOf(sql, lexicon) : [];
  return tokens.flatMap(({ value }, at) => {
    const [before, name, after] = [tokens[at - 1]?.value, tokens[at + 1]?.value ?? "@", tokens[at + 2]?.value];
    if (value !== "@" || before === "@" || name === "@") return [];
    return [{ name: `@${name.toLowerCase()}`, assigned: after === "=" || after === ":" }];
  });
}

const namesIn = (sql: string): string[] => [...new Set(variablesIn(sql).map(({ name }) => name))];

/** A SET runs again when its script resumes, unless it could then give a variable another value. */
function set(sql: string): Traits {
  const variables = variablesIn(sql);
  const remembers = variables.filter(({ assigned }) => assigned).map(({ name }) => name);
  const computed =
    remembers.length < variables.length ||
    /\(|\b(current_|utc_|localtime|next\s+value|identity|last_insert_id)/i.test(sql);
  const setting = { setting: true, outside: /\bautocommit\b/i.test(sql) };
  if (remembers.length === 0 || !computed) return setting;
  return { ...(setsOption(sql) ? setting : { tag: "rows" }), remembers: [...remembers, ...generatedBy(sql)] };
}

/** Whether any assignment of a SET is to something other than a user variable. */
function setsOption(sql: string): boolean {
  const tokens = tokensOf(sql, lexicon).filter(({ kind }) => kind !== "mark");
  const isUserVariable = (at: number): boolean => tokens[at]?.value === "@" && tokens[at + 1]?.value !== "@";
  return findTopLevel(tokens, ({ value }, at) => (at === 0 || value === ",") && !isUserVariable(at + 1)) !== -1;
}

/** A routine or a prepared statement can set variables that it does not name, so it stands for all of its script's. */
function* arrange(statements: Iterable<Statement>, text: string): Generator<Statement> {
  let remembers: string[] | undefined;
  const counts = /row_count\s*\(/i.test(text);
  for (const statement of statements) {
    const { traits } = statement;
    const own = traits.remembers ?? [];
    if (counts && traits.tag === "rows") {
      yield { ...statement, traits: { ...traits, remembers: [...own, "row_count("] } };
    } else if (traits.tag === "calls") {
      remembers ??= [...new Set(text.toLowerCase().match(/(?<![\w@])@[\p{L}\p{N}_]+/gu)), ...GENERATED];
      yield { ...statement, traits: { ...traits, remembers: [...remembers, ...own] } };
    } else {
      yield statement;
    }
  }
}

function rows(sql: string, remembers: string[] = []): Traits {
  const isRelease = ({ value }: Token): boolean => /^release_all_locks$/i.test(value);
  const releases = /release_all_locks\s*\(/i.test(sql) && tokensOf(sql, lexicon).some(isRelease);
  if (releases) return { refusal: "RELEASE_ALL_LOCKS would release the migration lock." };
  return { tag: "rows", remembers: /:=|\binto\s+@/i.test(sql) ? [...remembers, ...namesIn(sql)] : remembers };
}

const NAME = "(?:[\\w$]+|`(?:[^`]|``)+`)";
const DROP_INDEX = new RegExp(
  `^drop\\s+index\\s+((?:if\\s+exists\\s+)?${NAME})\\s+on\\s+(${NAME}(?:\\.${NAME})?)((?:\\s+(?:lock|algorithm)[\\s=]+\\w+)+)\\s*$`,
  "i",
);

/** MySQL takes LOCK and ALGORITHM here. MariaDB takes them only in the ALTER TABLE that the statement stands for. */
function dropIndex(sql: string): Traits {
  const [, index, table, options] = DROP_INDEX.exec(sql) ?? [];
  if (!options) return DEFINES;
  const clauses = options.replace(/\s+(?=lock|algorithm)/gi, ", ");
  return { ...DEFINES, replacement: `ALTER TABLE ${table} DROP INDEX ${index}${clauses}` };
}

const rules: readonly Rule[] = [
  [/^(INSERT|REPLACE) /, (sql) => rows(sql, GENERATED)],
  [/^(UPDATE|DELETE|SELECT|WITH|VALUES|DO|SHOW|LOAD (DATA|XML)|\() /, (sql) => rows(sql, generatedBy(sql))],
  [/^(BEGIN( WORK)?$|START TRANSACTION\b(?!.* READ ONLY))/, { control: "begin" }],
  [/^COMMIT( WORK)?( AND NO CHAIN)?( NO RELEASE)?$/, { control: "commit" }],
  [/^(COMMIT|XA|START TRANSACTION)\b/, { refusal: "Chained, read-only and XA transactions cannot be recorded." }],
  [/^ROLLBACK\b(?!.* TO )/, { refusal: "A migration cannot roll itself back. It would be recorded as applied." }],
  [/^SAVEPOINT /, { savepoint: "sets", tag: "rows" }],
  [/^(RELEASE|ROLLBACK) /, { savepoint: "uses", tag: "rows" }],
  [/^FLUSH .* (READ LOCK|FOR EXPORT)\b/, { refusal: "This lock would keep the migration from being recorded." }],
  [/^SOURCE /, { refusal: "SOURCE is a command for the mysql client, not SQL." }],
  [/^CONNECT\b/, { refusal: "CONNECT is a command for the mysql client, not SQL." }],
  [/^LOCK TABLES? /, { outside: true, setting: true, slot: "locks", tag: "locks" }],
  [/^UNLOCK TABLES?$/, { outside: true, setting: true, slot: "locks" }],
  [/^USE /, { setting: true }],

  // The file has been decoded already, and goes to the server as UTF-8.
  [/^SET (NAMES (?!UTF8MB4|' COLLATE)|CHARSET |CHARACTER SET |CHARACTER_SET_CLIENT = )[^,]*$/, { control: "ignored" }],
  [/^SET (PASSWORD|DEFAULT ROLE|GLOBAL|PERSIST|PERSIST_ONLY|@ @ GLOBAL) /, { outside: true }],
  [/^SET STATEMENT /, { commits: true }],
  [/^SET /, set],
  [/^PREPARE /, (sql) => ({ recovery: "rerun", temporary: nameAfter(/^prepare$/i, sql) })],
  [/^(DEALLOCATE|DROP) PREPARE /, { recovery: "rerun" }],
  [/^CREATE (OR REPLACE )?TEMPORARY /, (sql) => ({ temporary: nameAfter(/^(table|sequence)$/i, sql) })],
  [/^DROP TEMPORARY /, {}],

  [/^CREATE OR REPLACE (TABLE|DATABASE|SCHEMA) /, NON_ATOMIC],
  [/^DROP (DATABASE|SCHEMA) /, { outside: true, commits: true }],
  [/^(DROP |(CREATE|ALTER|RENAME) (USER|ROLE) ).* , /, NON_ATOMIC],
  [/^DROP INDEX /, dropIndex],
  [/^(CREATE|ALTER|DROP|RENAME|TRUNCATE|GRANT|REVOKE) /, DEFINES],
  [/^(ANALYZE|OPTIMIZE|CHECK) (LOCAL |NO_WRITE_TO_BINLOG )?TABLES? |^FLUSH /, { ...DEFINES, recovery: "rerun" }],
  [/^(CHECK VIEW|CACHE INDEX|LOAD INDEX) /, { ...DEFINES, recovery: "rerun" }],
  [/^(CALL|EXECUTE) /, (sql) => ({ tag: "calls", commits: true, remembers: namesIn(sql) })],
  [HAS_BODY, (sql) => ({ tag: "calls", commits: true, remembers: namesIn(sql) })],
  [
    /^(REPAIR|BACKUP|INSTALL|UNINSTALL|BINLOG|HANDLER|CHANGE|RESET|PURGE|START|STOP) /,
    { outside: true, commits: true },
  ],
];

/** The first name after a keyword, in lower case. */
function nameAfter(keyword: RegExp, sql: string): string {
  const tokens = tokensOf(sql, lexicon, 16).filter(
    ({ kind, value }) => kind !== "mark" && !/^(if|not|exists)$/i.test(value),
  );
  const at = tokens.findIndex(({ value }) => keyword.test(value)) + 1;
  const name = tokens[tokens[at + 1]?.value === "." ? at + 2 : at];
  return name ? unquote(name).toLowerCase() : "";
}

export const dialect: Dialect = {
  lexicon,
  rules,
  arrange,
  hasBody: HAS_BODY,
  bodyOpener: blockReader,
  delimiterCommand: "DELIMITER",
  implicitCommits: true,
  shellCommand: { mark: "\\", shell: "the mysql client" },
};

export function quoteName(name: string): string {
  return `\`${name.replaceAll("`", "``")}\``;
}

/** Text that means the same under every SQL mode and character set. */
export function quoteText(text: string): string {
  return `_utf8mb4 X'${Buffer.from(text).toString("hex")}'`;
}

/** The names that stand before a dot, any of which may be a database. */
export function* qualifiersIn(sql: string): Generator<string> {
  for (const tokens = new Tokens(sql, lexicon); tokens.next(); ) {
    if (/^\s*\./.test(sql.slice(tokens.end, tokens.end + 8)) && !/^\d+$/.test(tokens.value)) yield unquote(tokens);
  }
}

/** A user's query, checked to be one statement, so that it cannot end the read-only transaction around it. */
export function singleQuery(sql: string): string {
  const [only, second] = scan(sql, dialect);
  if (!only || second || only.traits.tag !== "rows") throw fault("database_error", "The SQL must be one query.");
  return sql.slice(only.start, only.end);
}

/** An empty `sql_mode`, as a trait. */
export const NO_MODE = "none";
