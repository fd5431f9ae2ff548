import type { ReviewRequest, Task } from "../../kit/driver.ts";
import { mayHaveForeign } from "../../kit/foreign.ts";
import { readSettled, type StoredHistory } from "../../kit/ledger.ts";
import { type Connection, fileOf, whenFree } from "../connection/connection.ts";
import { RunnerLock } from "../connection/runner-lock.ts";
import { HistoryTable } from "./history-table.ts";
import { readForeign } from "./user-tables.ts";

export async function readHistory(
  db: Connection,
  { audit, foreign }: ReviewRequest,
  task: Task,
): Promise<StoredHistory> {
  const table = new HistoryTable(db, task.settings.table);
  const history = await readSettled(
    () => whenFree(task, () => table.read(audit)),
    () => !db.memory && RunnerLock.isHeld(fileOf(db)),
  );
  if (!mayHaveForeign(history, foreign)) return history;
  return whenFree(task, () => ({ ...history, foreign: readForeign(db, foreign, task.settings.table) }));
}
