// The migrations that every contender runs, and their folders in each tool's form.
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Create a table with two rows, add a column, add an index, and so on in threes. */
export function smallMigrations(count = 30) {
  return Array.from({ length: count }, (_, index) => {
    const table = `t${Math.floor(index / 3)}`;
    return [
      `CREATE TABLE ${table} (id integer PRIMARY KEY, name text NOT NULL);\nINSERT INTO ${table} VALUES (1, 'one'), (2, 'two');`,
      `ALTER TABLE ${table} ADD COLUMN note text;`,
      `CREATE INDEX ${table}_by_name ON ${table} (name);`,
    ][index % 3];
  });
}

/** One migration of about this many bytes, in statements of a hundred. */
export function largeMigration(bytes) {
  const rows = Array.from(
    { length: bytes / 100 },
    (_, id) => `INSERT INTO big VALUES (${1e6 + id}, '${"x".repeat(62)}');`,
  );
  return `CREATE TABLE big (id integer, body text);\n${rows.join("\n")}\n`;
}

const FORMS = {
  flotilla: (id, sql) => [`${id}_m.sql`, sql],
  floor: (id, sql) => [`${id}_m.sql`, sql],
  dbmate: (id, sql) => [`${id}_m.sql`, `-- migrate:up\n${sql}\n-- migrate:down\n`],
  postgrator: (id, sql) => [`${id}.do.m.sql`, sql],
};

export function writeMigrations(scratch, tool, migrations) {
  const folder = join(scratch, "migrations");
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  for (const [index, sql] of migrations.entries()) {
    const [name, text] = FORMS[tool](String(index + 1).padStart(4, "0"), sql);
    writeFileSync(join(folder, name), text);
  }
}
