import { FlotillaError, failureOf } from "../../protocol/errors.ts";
import type { Rows, Target } from "../../protocol/model.ts";
import type { Driver, Health, Reading, ReviewRequest, Session, Task } from "../kit/driver.ts";
import { quoteName } from "../kit/tokens.ts";
import { type Address, addressOf, type Place, placeOf } from "./address.ts";
import type { Connection } from "./connection.ts";
import { quoteText, singleQuery } from "./dialect.ts";
import { HistoryTable } from "./history-table.ts";
import { Pool } from "./pool.ts";
import { readHistories } from "./review.ts";
import { serverBehind } from "./server.ts";
import { PgSession } from "./session.ts";

const MAINTENANCE_DATABASE = "postgres";
const LISTS = {
  databases: "SELECT datname FROM pg_catalog.pg_database WHERE datallowconn AND NOT datistemplate",
  schemas: "SELECT nspname FROM pg_catalog.pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'",
};
/** Another runner has made the same database or schema first. */
const ALREADY_THERE = /^(42P04|42P06|23505)$/;

export class PgDriver implements Driver {
  readonly #pool = new Pool();

  async review(request: ReviewRequest, task: Task): Promise<Reading[]> {
    const readings: Reading[] = [];
    const groups = new Map<string, { address: Address; members: Map<number, HistoryTable> }>();
    for (const [index, target] of request.targets.entries()) {
      try {
        const key = `${target.schema === undefined} ${target.url}`;
        const group = groups.get(key) ?? { address: addressOf(target.url, task.settings), members: new Map() };
        group.members.set(index, new HistoryTable(placeOf(target, task.settings, group.address), task.settings.table));
        groups.set(key, group);
      } catch (error) {
        readings[index] = new FlotillaError(failureOf(error));
      }
    }
    for (const { address, members } of groups.values()) {
      const found = await this.#pool
        .use(address, task, (connection) =>
          readHistories(connection, [...members.values()], request, task.settings.lockWaitMs),
        )
        .catch((error) => new FlotillaError(failureOf(error)));
      for (const [at, index] of [...members.keys()].entries()) {
        readings[index] = Array.isArray(found) ? (found[at] as Reading) : found;
      }
    }
    return readings;
  }

  async health(target: Target, task: Task): Promise<Health> {
    const place = placeOf(target, task.settings);
    const [row = []] = await this.#pool.use(place.address, task, (connection) =>
      connection.rows(
        `SELECT split_part(current_setting('server_version'), ' ', 1), current_setting('transaction_read_only') = 'off',
          (SELECT has_schema_privilege(oid, 'CREATE') FROM pg_catalog.pg_namespace WHERE nspname = ${quoteText(place.schema)})`,
      ),
    );
    const [version, writes, creates] = row;
    if (!creates) throw new HistoryTable(place, task.settings.table).missing();
    return { serverVersion: version ?? "", writable: writes === "t" && creates === "t" };
  }

  async open(target: Target, create: boolean, task: Task): Promise<Session> {
    const place = placeOf(target, task.settings);
    const { address } = place;
    const connection = await this.#pool.acquire(address, task).catch(async (error) => {
      if (!create || failureOf(error).code !== "missing") throw error;
      const statement = `CREATE DATABASE ${quoteName(address.dbname)}`;
      await this.#pool.use({ ...address, dbname: MAINTENANCE_DATABASE }, task, (admin) => ensure(admin, statement));
      return this.#pool.acquire(address, task);
    });
    const release = (): Promise<void> => this.#pool.release(address, connection);
    try {
      const server = await serverBehind(connection, task.settings);
      if (create) await ensureSchema(connection, place);
      return new PgSession({ connection, server, release }, place, task);
    } catch (error) {
      await release();
      throw error;
    }
  }

  async query(target: Target, sql: string, task: Task): Promise<Rows> {
    const { address, searchPath } = placeOf(target, task.settings);
    const path = searchPath ? [`SET LOCAL search_path = ${searchPath.map(quoteName).join()}`] : [];
    const parts = ["BEGIN READ ONLY", ...path, singleQuery(sql), "ROLLBACK"];
    const results = await this.#pool.use(address, task, (connection) => connection.run(parts));
    return results.at(-2) ?? { columns: [], rows: [] };
  }

  async list(url: string, kind: keyof typeof LISTS, task: Task): Promise<string[]> {
    const address = addressOf(url, task.settings, kind === "databases" ? MAINTENANCE_DATABASE : undefined);
    const rows = await this.#pool.use(address, task, (connection) => connection.rows(LISTS[kind]));
    return rows.map(([name]) => name ?? "");
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}

/** It looks first, because IF NOT EXISTS needs the right to create even when there is nothing to create. */
async function ensureSchema(connection: Connection, { schema }: Place): Promise<void> {
  const found = await connection.rows(`SELECT FROM pg_catalog.pg_namespace WHERE nspname = ${quoteText(schema)}`);
  if (found.length === 0) await ensure(connection, `CREATE SCHEMA ${quoteName(schema)}`);
}

async function ensure(connection: Connection, create: string): Promise<void> {
  await connection.run([create]).catch((error) => {
    if (!ALREADY_THERE.test(failureOf(error).engineCode ?? "")) throw error;
  });
}
