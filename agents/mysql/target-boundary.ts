import { failureOf } from "../../protocol/errors.ts";
import type { Task } from "../kit/driver.ts";
import { type Boundary, outside } from "./boundary.ts";
import type { Connection } from "./connection.ts";
import type { HistoryTable } from "./history-table.ts";
import { type Reference, referencesIn } from "./references.ts";
import { wordsOf } from "./words.ts";

const MAY_REACH = /use|\.|database|schema/i;
/** Enough for the table of an INSERT, whose rows may be many megabytes. */
const INSERT_HEAD_WORDS = 12;
const IF_MEANT =
  "If it is meant to run there again for every target, write `-- flotilla: shared on`, or for a file that has been applied, list its id in `shared` under [migrations].";

/** The databases that a statement switches to or writes to by name. */
export function reachesOf(sql: string): Reference[] {
  if (!MAY_REACH.test(sql)) return [];
  try {
    const words = wordsOf(sql, /^\s*(insert|replace)\s/i.test(sql) ? INSERT_HEAD_WORDS : undefined);
    return referencesIn(words).filter(({ role }) => role === "use" || role === "write");
  } catch (error) {
    // Code may send what does not scan, and the server has the better message for that.
    if (failureOf(error).code === "invalid_migration") return [];
    throw error;
  }
}

export function leavesTarget({ role, database }: Pick<Reference, "role" | "database">, own: string): Error {
  return role === "use"
    ? outside(
        `USE would take the migration out of its target, ${own}, into ${database}.`,
        `Remove it: the target's URL names the database. ${IF_MEANT}`,
      )
    : outside(
        `The migration of ${own} would write to ${database}, which is another target.`,
        `Leave the database's name out, so that each target changes its own. ${IF_MEANT}`,
      );
}

/** A real target's scripts stay in its database. They may write to one that they name, unless that is another target. */
export class TargetBoundary implements Boundary {
  readonly #table: HistoryTable;
  readonly #task: Task;
  readonly #lifted: boolean;
  /** The other databases that this script has been let into. */
  readonly #admitted = new Set<string>();
  #shared = false;

  /** `lifted`: every script counts as shared. */
  constructor(table: HistoryTable, task: Task, lifted: boolean) {
    this.#lifted = lifted;
    this.#table = table;
    this.#task = task;
  }

  enter(shared: boolean): void {
    this.#shared = shared || this.#lifted;
    this.#admitted.clear();
  }

  async prepare(): Promise<void> {}

  async admit(sql: string, connection: Connection): Promise<string> {
    for (const reference of this.#shared ? [] : reachesOf(sql)) {
      const { database, role } = reference;
      if (this.#table.isIn(database) || (role === "write" && this.#admitted.has(database))) continue;
      if (role === "use" || (await this.#table.existsIn(connection, database)))
        throw leavesTarget(reference, this.#table.database);
      this.#admitted.add(database);
      const message = `It changes the database ${database}, which is outside its target. ${IF_MEANT}`;
      this.#task.report({ kind: "notice", level: "warning", message });
    }
    return sql;
  }

  checkCurrent(database: string): void {
    if (!this.#shared && !this.#table.isIn(database))
      throw leavesTarget({ role: "use", database }, this.#table.database);
  }

  async close(): Promise<void> {}
}
