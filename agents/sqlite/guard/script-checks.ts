import type { Sql, Task } from "../../kit/driver.ts";
import { warn } from "../../kit/driver.ts";
import type { Connection } from "../connection/connection.ts";
import { cascadesOf, checkCascades, checkViolations, findViolations, type Violations } from "./foreign-keys.ts";
import { RebuildWatch } from "./rebuild-watch.ts";

/** Watches a session's scripts for rows that lose their parents, and for what a rebuild loses in passing. */
export class ScriptChecks {
  readonly #db: Connection;
  readonly #task: Task;
  #rebuild: RebuildWatch | undefined;
  /** Foreign key faults as of the last check, while the write lock has been held ever since. */
  #violations: Violations | undefined;
  /** Faults from before a script whose checks cannot end until its last transaction. */
  #scriptViolations: Violations | undefined;
  /** Since the last check, a statement has run that could break a key. */
  #risky = false;
  #cascades: string[] = [];

  constructor(db: Connection, task: Task) {
    this.#db = db;
    this.#task = task;
  }

  /** Call when the data may have changed unseen: after a rollback, or while the write lock was not held. */
  forget(): void {
    this.#violations = undefined;
  }

  /** Call before code runs outside a transaction. */
  beforeCode(): void {
    this.#scriptViolations ??= findViolations(this.#db);
  }

  /** Call before each statement of a transaction. `withheld`: its commit is not coming yet, or at all. */
  before({ text, traits: { tag } }: Sql, enforcing: boolean, withheld: boolean): void {
    // SQLite's own check of deferred keys waits for a commit, which a rehearsal never reaches.
    if (tag !== "inert" && (!enforcing || withheld)) {
      this.#risky = true;
      this.#violations ??= findViolations(this.#db);
      this.#scriptViolations ??= this.#violations;
    } else if (this.#violations?.found.length) {
      // A new table or index can mend a fault, which must not excuse a later one.
      this.forget();
    }
    if (tag === "reshapes" && enforcing) this.#cascades.push(...cascadesOf(this.#db, text));
    if (tag === "reshapes") this.#rebuild ??= new RebuildWatch(this.#db);
    if (tag === "detaches") this.#rebuild?.noteDrop(text);
  }

  /** Call after the statements of a transaction. Throws `migration_failed`. `last`: the script ends here. */
  after(last: boolean): void {
    checkCascades(this.#db, this.#cascades.splice(0));
    if (this.#scriptViolations && (this.#risky || last)) {
      this.#violations = findViolations(this.#db);
      const byCount = this.#task.settings.options.foreignKeyCheck === "count";
      checkViolations(this.#db, this.#scriptViolations, this.#violations, { complete: last, byCount });
    }
    this.#risky = false;
    if (!last) return;
    for (const message of this.#rebuild?.warnings() ?? []) warn(this.#task, message);
    this.#rebuild = this.#scriptViolations = undefined;
  }
}
