import { fault } from "../../protocol/errors.ts";
import type { Dialect, Lexicon, Rule, Traits } from "../kit/dialect.ts";
import { scan } from "../kit/scanner.ts";
import { temporaryName, tokensOf } from "../kit/tokens.ts";

export const lexicon: Lexicon = {
  nameQuotes: { '"': '"' },
  nestedComments: true,
  dollarQuotes: true,
  escapeStrings: true,
};

const RERUNNABLE: Traits = { outside: true, recovery: "rerun" };
const OUTSIDE: Traits = { outside: true };

function begin(sql: string): Traits {
  const modes = tokensOf(sql, lexicon).filter(({ value }) => !/^(begin|start|work|transaction)$/i.test(value));
  if (modes.length === 0) return { control: "begin" };
  return { control: "begin", replacement: `SET TRANSACTION ${modes.map(({ value }) => value).join(" ")}` };
}

/** The scanner reads backslashes as the standard says, so the server must too. */
function conformingStrings(sql: string): Traits {
  return /\b(on|true|default)'?$/i.test(sql)
    ? { control: "ignored" }
    : { refusal: "standard_conforming_strings must stay on. Write E'...' where a backslash is an escape." };
}

function select(sql: string): Traits {
  return onlySetsConfig(sql) ? { setting: true } : sequenceSetter(sql);
}

/** Whether it is a SELECT of `set_config(..., false)` calls and nothing else. */
function onlySetsConfig(sql: string): boolean {
  if (!/^select\s+(pg_catalog\.)?set_config\b/i.test(sql)) return false;
  let depth = 0;
  let outline = "";
  for (const { kind, value } of tokensOf(sql, lexicon).slice(1)) {
    if (value === ")") depth -= 1;
    const isFalseArgument = depth === 1 && kind === "word" && /^false$/i.test(value);
    if (depth === 0 || isFalseArgument) outline += value;
    if (value === "(") depth += 1;
  }
  return /^((pg_catalog\.)?set_config\(false\),?)+$/i.test(outline);
}

function sequenceSetter(sql: string): Traits {
  return /\bsetval\s*\(/i.test(sql) ? { irreversible: "It calls setval, which a rollback does not undo." } : {};
}

const rules: readonly Rule[] = [
  [/^(INSERT|UPDATE|DELETE) /, sequenceSetter],
  [/^(BEGIN|START TRANSACTION)\b/, begin],
  [/^(COMMIT|END)( WORK| TRANSACTION)?( AND NO CHAIN)?$/, { control: "commit" }],
  [/^(COMMIT|END|PREPARE TRANSACTION)\b/, { refusal: "Chained and prepared transactions cannot be recorded." }],
  [
    /^(ROLLBACK|ABORT)\b(?!.* TO )/,
    { refusal: "A migration cannot roll itself back. It would be recorded as applied." },
  ],
  [/^SAVEPOINT /, { savepoint: "sets" }],
  [/^(RELEASE|ROLLBACK) /, { savepoint: "uses" }],
  [/^DISCARD ALL$/, { refusal: "DISCARD ALL would release the migration lock. The session is reset after each file." }],

  [/^SET (SESSION |LOCAL )?STANDARD_CONFORMING_STRINGS /, conformingStrings],
  // The file has been decoded already, and goes to the server as UTF-8.
  [/^SET (SESSION |LOCAL )?(CLIENT_ENCODING|NAMES) /, { control: "ignored" }],
  [/^SET (LOCAL|TRANSACTION|CONSTRAINTS) /, {}],
  [/^(SET|RESET|PREPARE|DEALLOCATE|LOAD) /, { setting: true }],
  [/^(SELECT|WITH)\b/, select],
  [
    /^CREATE (OR REPLACE )?(GLOBAL |LOCAL )?(TEMP |TEMPORARY |TABLE PG_TEMP \. )/,
    (sql) => ({ temporary: temporaryName(sql, lexicon) }),
  ],
  [/^COPY [^(]/, (sql) => ({ inlineData: readsStdin(sql) })],
  [/^CALL /, { commits: true }],
  [/^DO /, (sql) => ({ ...sequenceSetter(sql), commits: /\b(commit|rollback|call)\b/i.test(sql) })],

  // With no name, the index that a cut-off build left behind cannot be told from any other.
  [/^CREATE (UNIQUE )?INDEX CONCURRENTLY ON /, { outside: true, tag: "builds-index" }],
  [/^CREATE (UNIQUE )?INDEX CONCURRENTLY /, { outside: true, recovery: "inspect", tag: "builds-index" }],
  [/^DROP INDEX CONCURRENTLY /, { outside: true, recovery: "inspect", tag: "drops-index" }],
  [/^REINDEX .*\bCONCURRENTLY\b/, { ...RERUNNABLE, tag: "rebuilds-index" }],
  [/^REINDEX (\(.*\) )?(SCHEMA|DATABASE|SYSTEM)\b/, RERUNNABLE],
  [/^(VACUUM\b|CLUSTER( VERBOSE)?$)/, RERUNNABLE],
  [/^ALTER SYSTEM /, { ...RERUNNABLE, tag: "alters-system" }],
  [/^ALTER TABLE .* DETACH PARTITION .* CONCURRENTLY$/, { outside: true, commits: true, tag: "detaches" }],
  [/^(CREATE|DROP) (DATABASE|TABLESPACE|SUBSCRIPTION) /, OUTSIDE],
  [/^ALTER DATABASE \S+ SET TABLESPACE /, OUTSIDE],
  [/^ALTER SUBSCRIPTION \S+ (REFRESH|SET|ADD|DROP) PUBLICATION\b/, OUTSIDE],
];

function readsStdin(sql: string): boolean {
  const words = tokensOf(sql, lexicon).map(({ value }) => value.toUpperCase());
  return words[words.indexOf("FROM") + 1] === "STDIN";
}

export const dialect: Dialect = {
  lexicon,
  rules,
  hasBody: /^CREATE (OR REPLACE )?(FUNCTION|PROCEDURE) /,
  bodyOpener: ["BEGIN", "ATOMIC"],
  // pg_dump wraps its output in these two, to restrain psql.
  shellCommand: { mark: "\\", ignored: /^\\(un)?restrict\b/, shell: "psql" },
};

/** Quotes text so that it means the same under either setting of standard_conforming_strings. */
export function quoteText(text: string): string {
  return `${text.includes("\\") ? "E" : ""}'${text.replace(/['\\]/g, "$&$&")}'`;
}

/** A user's query, checked to be one statement, so that it cannot end the read-only transaction around it. */
export function singleQuery(sql: string): string {
  const [only, second] = scan(sql, dialect);
  const mayEndTransaction = only?.traits.control || only?.traits.refusal;
  if (!only || second || mayEndTransaction) throw fault("database_error", "The SQL must be one query.");
  return sql.slice(only.start, only.end);
}
