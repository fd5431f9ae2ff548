import { FlotillaError, failureOf } from "../../protocol/errors.ts";
import type { Rows, Target } from "../../protocol/model.ts";
import type { Driver, Health, Reading, ReviewRequest, Session, Task } from "../kit/driver.ts";
import { mayHaveForeign } from "../kit/foreign.ts";
import { readEach } from "../kit/waiting.ts";
import { addressOf } from "./address.ts";
import { Connection } from "./connection.ts";
import { HistoryTable } from "./history-table.ts";
import { Hosts } from "./hosts.ts";
import { SurrealSession } from "./session.ts";

export class SurrealDriver implements Driver {
  readonly #hosts = new Hosts();

  review({ targets, foreign }: ReviewRequest, task: Task): Promise<Reading[]> {
    return readEach(targets, task, (target) =>
      this.#looking(target, task, async (db) => {
        const table = new HistoryTable(db, task.settings.table);
        const history = await table.read();
        if (!mayHaveForeign(history, foreign)) return history;
        return { ...history, foreign: await table.readForeign(foreign) };
      }).catch((error) => new FlotillaError(failureOf(error))),
    );
  }

  health(target: Target, task: Task): Promise<Health> {
    return this.#looking(target, task, async (db) => ({
      serverVersion: String(await db.call({ type: "version" })).replace(/^surrealdb-/, ""),
      // The engine does not tell a user its role, so this tries what a migration would need, and discards it.
      writable: await db.ask("DEFINE PARAM OVERWRITE $flotilla_probe VALUE true").then(
        () => true,
        (error) => (failureOf(error).code === "access_denied" ? false : Promise.reject(error)),
      ),
    }));
  }

  query(target: Target, sql: string, task: Task): Promise<Rows> {
    return this.#looking(target, task, (db) => db.rows(sql));
  }

  async open(target: Target, create: boolean, task: Task): Promise<Session> {
    return new SurrealSession(await Connection.open(this.#hosts, target, create, task), addressOf(target), task);
  }

  close(): Promise<void> {
    return this.#hosts.close();
  }

  async #looking<T>(target: Target, task: Task, read: (db: Connection) => Promise<T>): Promise<T> {
    const db = await Connection.open(this.#hosts, target, false, task);
    return db.look(() => read(db)).finally(() => db.close());
  }
}
