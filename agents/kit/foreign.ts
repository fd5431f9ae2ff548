import { createHash } from "node:crypto";
import type { Foreign, ForeignTable, Rows } from "../../protocol/model.ts";
import type { StoredHistory } from "./ledger.ts";

/** Another tool's table matters until we have a history of our own that owes it nothing. */
export function mayHaveForeign({ kind, rows }: StoredHistory): boolean {
  if (kind !== "tracked") return kind === "untracked";
  return (
    rows.length === 0 || rows.some(({ state }) => state === "adopted" || state === "squashed" || state === "reverted")
  );
}

export interface FoundTable extends Rows {
  readonly wanted: ForeignTable;
  readonly schema?: string;
}

/** Keeps the wanted columns, in an order that does not depend on the engine. Undefined if no table was found. */
export function toForeign(found: readonly FoundTable[], populated: boolean): Foreign | undefined {
  if (found.length === 0) return undefined;
  const tables = found.map(({ wanted, schema, columns, rows }) => {
    const kept = wanted.columns.filter((column) => columns.includes(column));
    const texts = rows.map((row) => JSON.stringify(kept.map((column) => row[columns.indexOf(column)])));
    // The target's own schema is left unsaid, so that tenants with equal histories have equal digests.
    return {
      name: wanted.name,
      schema,
      columns: kept,
      rows: texts.sort().map((text): Rows["rows"][number] => JSON.parse(text)),
    };
  });
  return {
    digest: createHash("sha256")
      .update(JSON.stringify([tables, populated]))
      .digest("hex"),
    tables,
    populated,
  };
}
