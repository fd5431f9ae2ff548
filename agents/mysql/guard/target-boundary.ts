import type { Task } from "../../kit/driver.ts";
import { warn } from "../../kit/driver.ts";
import type { Connection } from "../connection/connection.ts";
import type { HistoryTable } from "../history/history-table.ts";
import { SOME_NAME } from "../sql/dynamic-sql.ts";
import { type Reach, reachesIn, wordsToCheck } from "../sql/reaches.ts";
import { type Boundary, outside } from "./boundary.ts";
import { indirectWrites } from "./indirect-writes.ts";
import { StoredPrograms } from "./stored-programs.ts";

const MAY_REACH = /use|\.|database|schema/i;
const IF_MEANT =
  "If it is meant to run there again for every target, write `-- flotilla: shared on`, or for a file that has been applied, list its id in `shared` under [migrations].";

/** The databases that a statement switches to, drops or writes to by name. */
export function reachesOf(sql: string): Reach[] {
  return MAY_REACH.test(sql) ? reachesIn(wordsToCheck(sql)) : [];
}

export function leavesTarget({ role, database, through }: Reach, own: string): Error {
  if (role === "use") {
    return outside(
      `USE would take the migration out of its target, ${own}, into ${database}.`,
      `Remove it: the target's URL names the database. ${IF_MEANT}`,
    );
  }
  if (role === "drop" && database.toLowerCase() === own.toLowerCase()) {
    return outside(
      `The migration would drop its own database, ${own}, and the history with it.`,
      "Remove the statement, or make the dump without --add-drop-database. `flotilla clean` empties a target.",
    );
  }
  return outside(
    `The migration of ${own} would write to ${database}, which is another target${through ? `, through ${through}` : ""}.`,
    `Leave the database's name out${through ? " there" : ""}, so that each target changes its own. ${IF_MEANT}`,
  );
}

function cannotTell({ through = "a compound statement" }: Reach, own: string): Error {
  return outside(
    `The migration of ${own} could write to another target: ${through} builds SQL from data, or this login may not read it.`,
    `Put a computed table's name in backticks, or PREPARE the text in the file itself, where it is checked. A login that sees no other target needs neither. ${IF_MEANT}`,
  );
}

/** A real target's scripts stay in its database. They may write to one that they name, unless that is another target. */
export class TargetBoundary implements Boundary {
  readonly #table: HistoryTable;
  readonly #task: Task;
  readonly #lifted: boolean;
  /** The other databases that this script has been let into. */
  readonly #admitted = new Set<string>();
  readonly #programs = new StoredPrograms();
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
    const reaches = this.#shared ? [] : [...reachesOf(sql), ...(await this.#indirectWrites(sql, connection))];
    this.#programs.notice(sql);
    for (const reach of reaches) {
      const { database, role } = reach;
      if (database.includes(SOME_NAME)) {
        if (await this.#table.hasNeighbour(connection)) throw cannotTell(reach, this.#table.database);
        continue;
      }
      const isOwn = this.#table.isIn(database);
      if (isOwn ? role !== "drop" : role !== "use" && this.#admitted.has(database)) continue;
      if (isOwn || role === "use" || (await this.#table.existsIn(connection, database)))
        throw leavesTarget(reach, this.#table.database);
      this.#admitted.add(database);
      warn(this.#task, `It changes the database ${database}, which is outside its target. ${IF_MEANT}`);
    }
    return sql;
  }

  async databasesBehind(sql: string, connection: Connection): Promise<string[]> {
    return (await this.#indirectWrites(sql, connection)).map(({ database }) => database);
  }

  checkCurrent(database: string): void {
    if (!this.#shared && !this.#table.isIn(database))
      throw leavesTarget({ role: "use", database }, this.#table.database);
  }

  checkUser(): void {}

  async close(): Promise<void> {}

  #indirectWrites(sql: string, connection: Connection): Promise<Reach[]> {
    return indirectWrites(sql, this.#table.database, this.#programs, connection);
  }
}
