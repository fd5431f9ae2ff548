import { fault, messageOf } from "../../protocol/errors.ts";
import { quoteName } from "../kit/tokens.ts";
import type { Connection } from "./connection.ts";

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
    const filled = db.prepare(`SELECT 1 FROM main.${quoteName(child)} LIMIT 1`).get();
    return [{ child, parent, rows: filled ? 1 : 0, mismatch }];
  }
}

/**
 * Fails if rows have lost their parent since `before`. Counts are compared, not row ids, which a rebuild changes.
 * Unless the script is `complete`, a parent table that is gone may yet come back.
 */
export function checkBreaches(db: Connection, before: Breaches, after: Breaches, complete: boolean): void {
  if (after.size === 0) return;
  const exists = (table: string): boolean =>
    db.prepare("SELECT 1 FROM main.sqlite_schema WHERE type = 'table' AND name = ? COLLATE NOCASE").get(table) !==
    undefined;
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
        hint: "Foreign keys are off while a migration runs. If it relies on ON DELETE actions, add the line `-- flotilla: foreign-keys on`.",
      });
    }
    if (complete) {
      throw fault("migration_failed", `Rows of ${child} would refer to the table ${parent}, which is gone.`, {
        hint: "To rebuild a table: create the new one, copy the rows, drop the old one, and only then rename.",
      });
    }
  }
}
