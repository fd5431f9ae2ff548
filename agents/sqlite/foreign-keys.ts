import { fault, messageOf } from "../../protocol/errors.ts";
import { quoteName, tokensOf, unquote } from "../kit/tokens.ts";
import type { Connection } from "./connection.ts";
import { lexicon } from "./dialect.ts";

/** What is wrong between one child table and one parent. */
interface Breach {
  readonly child: string;
  readonly parent: string;
  /** Rows with no parent row. If the key cannot be checked at all, all rows. */
  readonly rows: number;
  readonly mismatch?: string;
}
export type Breaches = ReadonlyMap<string, Breach>;

const CHECK = `SELECT "table" AS child, parent, count(*) AS rows FROM pragma_foreign_key_check(?, 'main') GROUP BY 1, 2`;
const CHILDREN = "SELECT name FROM main.sqlite_schema WHERE type = 'table' AND sql LIKE '%references%'";
const CASCADING = `
  SELECT DISTINCT t.name FROM (${CHILDREN}) t, pragma_foreign_key_list(t.name, 'main') k
  WHERE k."table" = @parent COLLATE NOCASE AND t.name <> @parent COLLATE NOCASE
    AND k.on_delete NOT IN ('NO ACTION', 'RESTRICT')`;

export function findBreaches(db: Connection): Breaches {
  const breaches = new Map<string, Breach>();
  for (const child of db.prepare<[], string>(CHILDREN).pluck().all()) {
    for (const breach of checkTable(db, child)) breaches.set(`${child}\0${breach.parent}`.toLowerCase(), breach);
  }
  return breaches;
}

function checkTable(db: Connection, child: string): Breach[] {
  try {
    return db.prepare<[string], Breach>(CHECK).safeIntegers(false).all(child);
  } catch (error) {
    const mismatch = messageOf(error);
    const parent = /^foreign key mismatch - ".*" referencing "(.*)"$/s.exec(mismatch)?.[1];
    if (parent === undefined) throw error;
    return [{ child, parent, rows: hasRows(db, child) ? 1 : 0, mismatch }];
  }
}

/**
 * Fails if rows have lost their parent since `before`. Counts are compared, not row ids, which a rebuild changes.
 * Unless the script is `complete`, a parent table that is gone may yet come back.
 */
export function checkBreaches(db: Connection, before: Breaches, after: Breaches, complete: boolean): void {
  if (after.size === 0) return;
  const exists = (table: string): boolean => tableExists(db, table);
  // Old faults move with a table that is renamed.
  const moved = [...before].filter(([key, old]) => !after.has(key) && !(exists(old.child) && exists(old.parent)));

  for (const [key, breach] of after) {
    const { child, parent, rows, mismatch } = breach;
    const old =
      before.get(key) ?? moved.find(([, it]) => it.rows === rows && (it.child === child || it.parent === parent))?.[1];
    // A key that could not be checked before has no count to compare with.
    if (rows === 0 || old?.mismatch || (!mismatch && rows <= (old?.rows ?? 0))) continue;
    if (mismatch) {
      throw fault("migration_failed", `The foreign key from ${child} to ${parent} no longer matches a unique key.`);
    }
    if (exists(parent)) {
      throw fault("migration_failed", `Rows of ${child} would be left with no row in ${parent}.`, {
        detail: `The foreign key check found ${rows - (old?.rows ?? 0)} more than before.`,
        hint: "Foreign keys are off unless a migration asks for them. If it relies on ON DELETE actions, add the line `-- flotilla: foreign-keys on`.",
      });
    }
    if (complete) {
      throw fault("migration_failed", `Rows of ${child} would refer to the table ${parent}, which is gone.`, {
        hint: "To rebuild a table: create the new one, copy the rows, drop the old one, and only then rename.",
      });
    }
  }
}

/** The tables whose rows a DROP TABLE deletes or changes in passing, while foreign keys are on. */
export function cascadesOf(db: Connection, sql: string): string[] {
  const tokens = tokensOf(sql, lexicon);
  const parent = tokens.at(-1);
  if (!parent || tokens[0]?.value.toUpperCase() !== "DROP") return [];
  const children = db
    .prepare<{ parent: string }, string>(CASCADING)
    .pluck()
    .all({ parent: unquote(parent) });
  return children.filter((child) => hasRows(db, child));
}

/** Such a loss is harmless only if the table has been dropped as well. */
export function checkCascades(db: Connection, children: readonly string[]): void {
  const child = children.find((name) => tableExists(db, name));
  if (child === undefined) return;
  throw fault("migration_failed", `With foreign keys on, dropping a table would delete or change rows of ${child}.`, {
    hint: "Rebuild tables in a file without `-- flotilla: foreign-keys on`. If the rows are to go, delete them first.",
  });
}

function tableExists(db: Connection, table: string): boolean {
  const find = db.prepare("SELECT 1 FROM main.sqlite_schema WHERE type = 'table' AND name = ? COLLATE NOCASE");
  return find.get(table) !== undefined;
}

function hasRows(db: Connection, table: string): boolean {
  return db.prepare(`SELECT 1 FROM main.${quoteName(table)} LIMIT 1`).get() !== undefined;
}
