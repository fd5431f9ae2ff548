import type { Connection } from "../connection/connection.ts";
import { pluck } from "../connection/connection.ts";

interface Shape {
  readonly tables: ReadonlySet<string>;
  readonly attachments: readonly { type: string; name: string; owner: string }[];
  readonly dangling: ReadonlySet<string>;
  readonly counters: ReadonlyMap<string, bigint>;
}

const DANGLING = `
  SELECT DISTINCT 'Table ' || t.name || ' refers to ' || k."table" || ', which does not exist.'
  FROM main.sqlite_schema t, pragma_foreign_key_list(t.name, 'main') k
  WHERE t.type = 'table' AND t.sql LIKE '%references%'
    AND NOT EXISTS (SELECT 1 FROM main.sqlite_schema p WHERE p.name = k."table" COLLATE NOCASE)`;

/** Notices what a script loses in passing when it drops or renames tables. */
export class RebuildWatch {
  readonly #db: Connection;
  readonly #before: Shape;
  readonly #drops: string[] = [];

  /** Start it before the script's first such statement. */
  constructor(db: Connection) {
    this.#db = db;
    this.#before = shapeOf(db);
  }

  /** What the script drops by name is not lost in passing. */
  noteDrop(sql: string): void {
    this.#drops.push(sql.toLowerCase());
  }

  warnings(): string[] {
    const before = this.#before;
    const after = shapeOf(this.#db);
    const kept = new Set(after.attachments.map(({ name }) => name));
    const lost = before.attachments.filter(
      ({ name, owner }) =>
        after.tables.has(owner) && !kept.has(name) && !this.#drops.some((sql) => sql.includes(name.toLowerCase())),
    );
    const lowered = [...before.counters].filter(
      ([table, value]) => after.tables.has(table) && (after.counters.get(table) ?? 0n) < value,
    );
    return [
      ...lost.map(({ type, name, owner }) => `The ${type} ${name} was lost when ${owner} was rebuilt.`),
      ...lowered.map(([table]) => `The AUTOINCREMENT counter of ${table} went down, so old ids can be used again.`),
      ...[...after.dangling].filter((warning) => !before.dangling.has(warning)),
    ];
  }
}

function shapeOf(db: Connection): Shape {
  const objects = db
    .prepare<[], Shape["attachments"][number]>(
      "SELECT type, name, tbl_name AS owner FROM main.sqlite_schema WHERE sql IS NOT NULL",
    )
    .all();
  const tables = new Set(objects.filter(({ type }) => type === "table").map(({ name }) => name));
  const counters = tables.has("sqlite_sequence")
    ? db.prepare<[], [string, bigint]>("SELECT name, seq FROM main.sqlite_sequence").safeIntegers().raw().all()
    : [];
  return {
    tables,
    attachments: objects.filter(({ type }) => type === "index" || type === "trigger"),
    dangling: new Set(pluck(db, DANGLING)),
    counters: new Map(counters),
  };
}
