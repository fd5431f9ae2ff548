import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";

/** For each key that no parent row has, written as in SQL, how many rows refer to it. */
export type Orphans = ReadonlyMap<string, number>;

interface KeyColumn {
  readonly id: number;
  readonly from: string;
  /** Null if the parent table is gone. */
  readonly to: string | null;
}

const KEY_COLUMNS = `
  SELECT k.id, k."from", (
    SELECT c.name FROM pragma_table_xinfo(k."table", 'main') c
    WHERE iif(k."to" IS NULL, c.pk = k.seq + 1, c.name = k."to" COLLATE NOCASE)) AS "to"
  FROM pragma_foreign_key_list(?, 'main') k WHERE k."table" = ? COLLATE NOCASE ORDER BY k.id, k.seq`;

/**
 * Names the orphans by what they refer to. SQLite's own check gives only row ids, which a rebuild changes, a new row can
 * inherit, and a WITHOUT ROWID table lacks.
 */
export function findOrphans(db: Connection, child: string, parent: string): Orphans {
  const columns = db.prepare<[string, string], KeyColumn>(KEY_COLUMNS).safeIntegers(false).all(child, parent);
  const orphans = new Map<string, number>();
  for (const id of new Set(columns.map((column) => column.id))) {
    const key = columns.filter((column) => column.id === id);
    const query = db.prepare<[], [string, number]>(orphanQuery(child, parent, key));
    for (const [value, rows] of query.safeIntegers(false).raw().iterate()) {
      orphans.set(value, (orphans.get(value) ?? 0) + rows);
    }
  }
  return orphans;
}

function orphanQuery(child: string, parent: string, key: readonly KeyColumn[]): string {
  const values = key.map(({ from }) => `c.${quoteName(from)}`);
  const conditions = values.map((value) => `${value} IS NOT NULL`);
  if (key.every(({ to }) => to !== null)) {
    // As in a foreign key, the parent's collation and affinity decide: it stands on the left, and `+` drops the child's.
    const equal = key.map(({ to }, index) => `p.${quoteName(to ?? "")} = +${values[index]}`);
    conditions.push(`NOT EXISTS (SELECT 1 FROM main.${quoteName(parent)} p WHERE ${equal.join(" AND ")})`);
  }
  return `SELECT ${values.map(spelling).join(" || ', ' || ")}, count(*) FROM main.${quoteName(child)} c
    WHERE ${conditions.join(" AND ")} GROUP BY 1`;
}

/** 7, 7.0 and '7' are spelt alike, since a rebuild may change the column's type. */
function spelling(value: string): string {
  const integer = `CAST(${value} AS INTEGER)`;
  return `CASE WHEN typeof(${value}) = 'blob' THEN quote(${value})
    WHEN ${integer} = ${value} THEN quote(CAST(${integer} AS TEXT)) ELSE quote(CAST(${value} AS TEXT)) END`;
}
