import type { CommandOf } from "../../../protocol/commands.ts";
import { FlotillaError, failureOf } from "../../../protocol/errors.ts";
import type { ReviewRequest } from "../../kit/driver.ts";
import { mayHaveForeign } from "../../kit/foreign.ts";
import { readSettled, type StoredHistory } from "../../kit/ledger.ts";
import { lockHolder } from "../connection/blockers.ts";
import type { Connection } from "../connection/connection.ts";
import { readForeign } from "./foreign-tables.ts";
import { type HistoryTable, kindsOf, quickProbe, readTogether, TABLES_PER_QUERY } from "./history-table.ts";
import { sameMigrationsElsewhere } from "./match.ts";

type Reading = StoredHistory | FlotillaError;

const UNTRACKED: Readonly<Record<string, StoredHistory>> = {
  empty: { kind: "empty", rows: [] },
  untracked: { kind: "untracked", rows: [] },
};

/** Reads the histories of targets in one database: many to a round trip, and singly those that need a closer look. */
export async function readHistories(
  connection: Connection,
  tables: readonly HistoryTable[],
  { audit, foreign, migrations = [] }: ReviewRequest & Pick<CommandOf<"Review">, "migrations">,
  waitMs: number,
): Promise<Reading[]> {
  const readings: Reading[] = [];
  for (let start = 0; start < tables.length; start += TABLES_PER_QUERY) {
    const chunk = tables.slice(start, start + TABLES_PER_QUERY);
    const kinds = await kindsOf(connection, chunk, await connection.rows(quickProbe(chunk)));
    const tracked = chunk.filter((_, index) => kinds[index] === "tracked");
    const together = audit || tracked.length === 0 ? undefined : await readTogether(connection, tracked);
    for (const [index, table] of chunk.entries()) {
      const quick = kinds[index] === "tracked" ? together?.shift() : UNTRACKED[kinds[index] ?? ""];
      const settled = quick && !quick.rows.some(({ state }) => state === "running");
      const refusal = await sameMigrationsElsewhere(connection, table, migrations, waitMs);
      readings.push(refusal ?? (settled ? quick : await readAlone(connection, table, kinds[index] ?? "", waitMs)));
    }
    const suspects = chunk.flatMap((table, index) => {
      const history = readings[start + index];
      if (!history || history instanceof FlotillaError) return [];
      return mayHaveForeign(history, foreign) ? [{ table, history, at: start + index }] : [];
    });
    if (suspects.length === 0) continue;
    const suspectTables = suspects.map(({ table }) => table);
    const found = await readForeign(connection, suspectTables, foreign, waitMs);
    for (const [index, { history, at }] of suspects.entries()) readings[at] = { ...history, foreign: found[index] };
  }
  return readings;
}

async function readAlone(connection: Connection, table: HistoryTable, kind: string, waitMs: number): Promise<Reading> {
  try {
    return await readSettled(
      () => table.read(connection, kind, waitMs),
      async () => (await lockHolder(connection, table.lockKey)) !== undefined,
    );
  } catch (error) {
    if (connection.mustClose) throw error;
    return new FlotillaError(failureOf(error));
  }
}
