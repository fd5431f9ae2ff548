import { createHash } from "node:crypto";
import type { Foreign, ForeignTable, Rows } from "../../protocol/model.ts";
import { heedsOtherTools } from "../../protocol/states.ts";
import type { StoredHistory } from "./ledger.ts";

/** Whether a review should look for other tools' tables. */
export function mayHaveForeign({ kind, rows }: StoredHistory, wanted: readonly ForeignTable[]): boolean {
  if (wanted.length === 0) return false;
  if (kind !== "tracked") return kind === "untracked";
  return heedsOtherTools(rows) || wanted.some(({ always }) => always);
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
    const sorted = texts.sort().map((text): Rows["rows"][number] => JSON.parse(text));
    // The target's own schema is left unsaid, so that tenants with equal histories have equal digests.
    return { name: wanted.name, schema, columns: kept, rows: sorted };
  });
  const json = JSON.stringify([tables, populated]);
  return { digest: createHash("sha256").update(json).digest("hex"), tables, populated };
}
