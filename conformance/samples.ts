/** Its one column is unique, so a statement that runs twice fails. That shows what ran, with no need for `Query`. */
export const MARKS = "conformance_marks";
export const SPARE = "conformance_spare";

/** The statements that the checks are made of, in one language. */
export interface Samples {
  create(table: string): string;
  drop(table: string): string;
  /** `text` goes between single quotes as it is. */
  mark(text: string): string;
  unmark(text: string): string;
  find(text: string): string;
  /** A text as it is written between single quotes. */
  escape(text: string): string;
  /** A statement that takes some hundredths of a second. */
  readonly pause: string;
  /** One that takes ten seconds or more, and does end. */
  readonly long: string;
}

/** Standard SQL cannot sleep, but it can add up 10^power rows. */
function busy(power: number): string {
  const digits = Array.from({ length: 10 }, (_, digit) => `SELECT ${digit} AS n`).join(" UNION ALL ");
  const names = Array.from({ length: power }, (_, index) => `t${index}`);
  const tables = names.map((name) => `(${digits}) ${name}`);
  return `SELECT sum(${names.map((name) => `${name}.n`).join(" + ")}) FROM ${tables.join(" CROSS JOIN ")}`;
}

const sql: Samples = {
  create: (table) => `CREATE TABLE ${table} (mark VARCHAR(100) NOT NULL PRIMARY KEY)`,
  drop: (table) => `DROP TABLE IF EXISTS ${table}`,
  mark: (text) => `INSERT INTO ${MARKS} (mark) VALUES ('${text}')`,
  unmark: (text) => `DELETE FROM ${MARKS} WHERE mark = '${text}'`,
  find: (text) => `SELECT mark FROM ${MARKS} WHERE mark = '${text}'`,
  escape: (text) => text.replaceAll("'", "''"),
  pause: busy(5),
  long: busy(9),
};

const backslashed = (text: string): string => text.replace(/['\\]/g, "\\$&");

export const SAMPLES = {
  sql,
  postgres: { ...sql, pause: "SELECT pg_sleep(0.02)", long: "SELECT pg_sleep(10)" },
  mysql: { ...sql, escape: backslashed, pause: "SELECT SLEEP(0.02)", long: "SELECT SLEEP(10)" },
  surreal: {
    create: (table) => `DEFINE TABLE ${table} SCHEMALESS; DEFINE INDEX once ON ${table} FIELDS mark UNIQUE`,
    drop: (table) => `REMOVE TABLE IF EXISTS ${table}`,
    mark: (text) => `CREATE ${MARKS} SET mark = '${text}'`,
    unmark: (text) => `DELETE ${MARKS} WHERE mark = '${text}'`,
    find: sql.find,
    escape: backslashed,
    pause: "SLEEP 20ms",
    long: "SLEEP 10s",
  },
} satisfies Record<string, Samples>;
export type Language = keyof typeof SAMPLES;

/** The samples for the engine that an agent names in `Ready`. */
export function languageOf(engine: string): Language {
  return (Object.keys(SAMPLES) as Language[]).find((name) => engine.toLowerCase().startsWith(name)) ?? "sql";
}
