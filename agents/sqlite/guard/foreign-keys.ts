import { fault, messageOf } from "../../../protocol/errors.ts";
import { quoteName, tokensOf, unquote } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { pluck, tableExists } from "../connection/connection.ts";
import { lexicon } from "../dialect.ts";
import { findOrphans, type Orphans } from "./orphans.ts";

/** What is wrong between one child table and one parent. */
interface Violation {
  readonly child: string;
  readonly parent: string;
  /** Rows with no parent row. If the key cannot be checked at all, all rows. */
  readonly rows: number;
  readonly orphans: Orphans;
  readonly mismatch?: string;
}

export interface Violations {
  readonly found: readonly Violation[];
  /** If any was found: each table's root page, which a rename keeps, by its name in lower case. */
  readonly tables: ReadonlyMap<string, number>;
}

const KEY_SHOWN = 100;
const OFF_HINT =
  "Foreign keys are off unless a migration asks for them. If it relies on ON DELETE actions, add the line `-- flotilla: foreign-keys on`.";
const COUNT_HINT = 'If it only changes the keys of old orphans, set `foreign_key_check = "count"` under [sqlite].';

const TABLES = "SELECT name, rootpage FROM main.sqlite_schema WHERE type = 'table'";
const CHECK = `SELECT "table" AS child, parent, count(*) AS rows FROM pragma_foreign_key_check(?, 'main')
  GROUP BY parent COLLATE NOCASE`;
const CHILDREN = "SELECT name FROM main.sqlite_schema WHERE type = 'table' AND sql LIKE '%references%'";
const CASCADING = `
  SELECT DISTINCT t.name FROM (${CHILDREN}) t, pragma_foreign_key_list(t.name, 'main') k
  WHERE k."table" = @parent COLLATE NOCASE AND t.name <> @parent COLLATE NOCASE
    AND k.on_delete NOT IN ('NO ACTION', 'RESTRICT')`;

export function findViolations(db: Connection): Violations {
  const children = pluck(db, CHILDREN);
  const found = children.flatMap((child) => checkTable(db, child));
  const tables = found.length > 0 ? db.prepare<[], [string, number]>(TABLES).safeIntegers(false).raw().all() : [];
  return { found, tables: new Map(tables.map(([name, page]) => [name.toLowerCase(), page])) };
}

function checkTable(db: Connection, child: string): Violation[] {
  try {
    const counts = db.prepare<[string], Omit<Violation, "orphans">>(CHECK).safeIntegers(false).all(child);
    return counts.map((count) => ({ ...count, orphans: findOrphans(db, child, count.parent) }));
  } catch (error) {
    const mismatch = messageOf(error);
    const parent = /^foreign key mismatch - ".*" referencing "(.*)"$/s.exec(mismatch)?.[1];
    if (parent === undefined) throw error;
    return [{ child, parent, rows: hasRows(db, child) ? 1 : 0, orphans: new Map(), mismatch }];
  }
}

/**
 * Fails if a row refers to a missing parent that it did not refer to `before`, or with `byCount`, if more rows do.
 * Unless the script is `complete`, a parent table that is gone may yet come back.
 */
export function checkViolations(
  db: Connection,
  before: Violations,
  after: Violations,
  { complete, byCount }: { readonly complete: boolean; readonly byCount: boolean },
): void {
  const unclaimed = new Set(before.found);
  const isNamed = (old: Violation, now: Violation): boolean =>
    sameName(old.child, now.child) && sameName(old.parent, now.parent);
  const mayBeRenamed = (old: Violation, now: Violation): boolean =>
    mayBeOneTable(old.child, before, now.child, after) && mayBeOneTable(old.parent, before, now.parent, after);
  const addedTo = (old: Violation | undefined, now: Violation): string | undefined => {
    // A table that could not be checked before has nothing to compare with.
    if (old?.mismatch) return undefined;
    const [key] =
      (byCount ? undefined : [...now.orphans].find(([it, rows]) => rows > (old?.orphans.get(it) ?? 0))) ?? [];
    if (key !== undefined) return `A new orphan refers to ${key.slice(0, KEY_SHOWN)}.`;
    const more = now.rows - (now.mismatch ? 0 : (old?.rows ?? 0));
    return more > 0 ? `The foreign key check found ${more} more than before.` : undefined;
  };
  /** Each old fault excuses one, and goes first to the tables that have its names. */
  const withoutPreexisting = (violations: readonly Violation[], matches: typeof isNamed): Violation[] =>
    violations.filter((now) => {
      const old = [...unclaimed].find((it) => matches(it, now) && addedTo(it, now) === undefined);
      return !(old && unclaimed.delete(old));
    });

  const suspect = after.found.filter(({ rows }) => rows > 0);
  for (const violation of withoutPreexisting(withoutPreexisting(suspect, isNamed), mayBeRenamed)) {
    const { child, parent, mismatch } = violation;
    if (mismatch) {
      throw fault("migration_failed", `The foreign key from ${child} to ${parent} no longer matches a unique key.`);
    }
    if (tableExists(db, parent)) {
      const old = before.found.find((it) => isNamed(it, violation));
      const noMore = old !== undefined && violation.rows <= old.rows;
      throw fault("migration_failed", `Rows of ${child} would be left with no row in ${parent}.`, {
        detail: addedTo(old, violation),
        hint: noMore ? `${OFF_HINT} ${COUNT_HINT}` : OFF_HINT,
      });
    }
    if (complete) {
      throw fault("migration_failed", `Rows of ${child} would refer to the table ${parent}, which is gone.`, {
        hint: "To rebuild a table: create the new one, copy the rows, drop the old one, and only then rename.",
      });
    }
  }
}

/** A renamed table keeps its root page. One that is rebuilt under a new name leaves an old name behind. */
function mayBeOneTable(oldName: string, before: Violations, newName: string, after: Violations): boolean {
  const [old, now] = [oldName.toLowerCase(), newName.toLowerCase()];
  const keptPage = before.tables.has(old) && before.tables.get(old) === after.tables.get(now);
  return old === now || keptPage || (!after.tables.has(old) && !before.tables.has(now));
}

function sameName(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

/** The tables whose rows a DROP TABLE deletes or changes in passing, while foreign keys are on. */
export function cascadesOf(db: Connection, sql: string): string[] {
  const tokens = tokensOf(sql, lexicon);
  const parent = tokens.at(-1);
  if (!parent || tokens[0]?.value.toUpperCase() !== "DROP") return [];
  const children = pluck(db, CASCADING, { parent: unquote(parent) });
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

function hasRows(db: Connection, table: string): boolean {
  return db.prepare(`SELECT 1 FROM main.${quoteName(table)} LIMIT 1`).get() !== undefined;
}
