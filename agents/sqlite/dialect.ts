import type { Dialect, Lexicon, Rule } from "../kit/dialect.ts";
import { temporaryName, tokensOf, unquote } from "../kit/tokens.ts";

export const lexicon: Lexicon = { nameQuotes: { '"': '"', "`": "`", "[": "]" }, blankMarks: true };

/**
 * What a statement means for the checks around it. `reshapes`: it drops or renames a table. `detaches`: it drops an
 * index or a trigger. `inert`: it cannot break a foreign key. `pragma`: it changes the connection.
 */
export type Tag = "reshapes" | "detaches" | "inert" | "pragma" | "attaches";

const pragma = (names: string, rest = "[=(]"): RegExp => new RegExp(`^PRAGMA (\\S+ \\. )?(${names}) ${rest}`);

/** The value that a pragma sets, without quotes and in lower case. */
function pragmaValue(sql: string): string {
  const tokens = tokensOf(sql, lexicon, 6);
  const value = tokens[tokens.findIndex((token) => token.value === "=" || token.value === "(") + 1];
  return value ? unquote(value).toLowerCase() : "";
}

const rules: readonly Rule[] = [
  [/^(INSERT|UPDATE|DELETE|REPLACE|WITH) /, {}],
  [/^BEGIN\b/, { control: "begin" }],
  [/^(COMMIT|END)\b/, { control: "commit" }],
  [/^ROLLBACK\b(?!.* TO )/, { refusal: "A migration cannot roll itself back. It would be recorded as applied." }],
  [/^SAVEPOINT /, { savepoint: "sets" }],
  [/^(RELEASE|ROLLBACK) /, { savepoint: "uses" }],
  [
    /^CREATE (TEMP |TEMPORARY |(VIRTUAL )?\w+ (IF NOT EXISTS )?TEMP \. )/,
    (sql) => ({ temporary: temporaryName(sql, lexicon) }),
  ],
  [/^CREATE /, { tag: "inert" }],
  [/^ALTER TABLE (\S+ \. )?\S+ ADD /, (sql) => (/references/i.test(sql) ? {} : { tag: "inert" })],
  [/^(DROP TABLE|ALTER TABLE (\S+ \. )?\S+ RENAME TO) /, { tag: "reshapes" }],
  [/^DROP (INDEX|TRIGGER) /, { tag: "detaches" }],
  [/^VACUUM (\S+ )?INTO /, { outside: true }],
  [/^VACUUM\b/, { outside: true, recovery: "rerun" }],
  [/^(ATTACH|DETACH) /, { outside: true, setting: true, tag: "attaches" }],
  [/^PRAGMA (\S+ \. )?["'](?! \.)/, { refusal: "Write the name of this pragma without quotes." }],
  // A step that is reported has reached the disk, whatever its script asks for.
  [pragma("SYNCHRONOUS"), { control: "ignored" }],
  [
    // Inside a transaction this pragma does nothing, so the session switches foreign keys itself, before it begins one.
    pragma("FOREIGN_KEYS"),
    (sql, { foreignKeys }) =>
      foreignKeys && !/^(on|1|yes|true)$/.test(pragmaValue(sql))
        ? { refusal: "This turns foreign keys off, but the file's directive turns them on." }
        : { control: "ignored" },
  ],
  [
    pragma("JOURNAL_MODE"),
    (sql) =>
      /^(wal|delete|truncate|persist)$/.test(pragmaValue(sql))
        ? { outside: true, recovery: "rerun" }
        : { refusal: "The journal mode must be WAL, DELETE, TRUNCATE or PERSIST, or a crash could corrupt the file." },
  ],
  [/^PRAGMA (\S+ \. )?WAL_CHECKPOINT\b/, { outside: true, recovery: "rerun" }],
  [pragma("PAGE_SIZE|AUTO_VACUUM|ENCODING"), { outside: true, setting: true }],
  [pragma("TEMP_STORE|LOCKING_MODE"), { outside: true, setting: true, tag: "pragma" }],
  [pragma("USER_VERSION|APPLICATION_ID|SCHEMA_VERSION|OPTIMIZE|INCREMENTAL_VACUUM|\\w+_(CHECK|INFO|XINFO|LIST)"), {}],
  [pragma("\\w+"), { setting: true, tag: "pragma" }],
];

export const dialect: Dialect = {
  lexicon,
  rules,
  hasBody: /^CREATE (TEMP |TEMPORARY )?TRIGGER /,
  bodyOpener: ["BEGIN"],
  shellCommand: { mark: ".", shell: "the sqlite3 shell" },
};

export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}
