import type { CommandOf } from "../../protocol/commands.ts";
import type { Dumped, Replayed } from "../../protocol/dump.ts";
import { FlotillaError, failureOf, fault } from "../../protocol/errors.ts";
import type { Dropped, Rows, Target } from "../../protocol/model.ts";
import type { SchemaExtra } from "../../protocol/schema.ts";
import { SCRATCH_PREFIX } from "../../protocol/tables.ts";
import { ignoring } from "../kit/attempts.ts";
import type { Driver, Health, Reading, ReviewRequest, Session, Task } from "../kit/driver.ts";
import type { Program } from "../kit/program.ts";
import { quoteName } from "../kit/tokens.ts";
import { checkpointOf } from "./checkpoint/checkpoint.ts";
import { type Address, addressOf, placeOf } from "./connection/address.ts";
import { MAINTENANCE_DATABASE } from "./connection/backend.ts";
import type { Connection } from "./connection/connection.ts";
import { dropDatabase } from "./connection/drop-database.ts";
import type { Home, Place } from "./connection/home.ts";
import { Pool } from "./connection/pool.ts";
import { requireSupported, serverBehind } from "./connection/server.ts";
import { quoteText, singleQuery } from "./dialect.ts";
import { HistoryTable } from "./history/history-table.ts";
import { databaseOf, identityOf, type Located, locate, pathOf } from "./history/locate.ts";
import { readHistories } from "./history/review.ts";
import { ReplaySession } from "./replay-session.ts";
import { dumpPlace } from "./schema/dump.ts";
import { erasePlace, holdTarget, previewErase } from "./schema/erase.ts";
import { type Inspection, inspectPlaces } from "./schema/inspect.ts";
import { ScratchDatabases } from "./scratch/databases.ts";
import { withRolesShown } from "./scratch/hidden-roles.ts";
import { requireScratch } from "./scratch/require-scratch.ts";
import { PgSession } from "./session.ts";

const LISTS = {
  databases: `SELECT datname FROM pg_catalog.pg_database WHERE datallowconn AND NOT datistemplate AND datname !~ '^${SCRATCH_PREFIX}'`,
  schemas: "SELECT nspname FROM pg_catalog.pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'",
};
/** Another runner has made the same database or schema first. */
const ALREADY_THERE = ["42P04", "42P06", "23505"];

export class PgDriver implements Driver {
  readonly #pool = new Pool();
  readonly #scratches = new ScratchDatabases(this.#pool);

  review(request: ReviewRequest, task: Task): Promise<Reading[]> {
    const { table, lockWaitMs } = task.settings;
    return this.#byDatabase(request.targets, task, async (connection, homes, known) => {
      const database = known ?? (await databaseOf(connection));
      const tables = homes.map((home) => new HistoryTable(home, table));
      const histories = await readHistories(connection, tables, request, lockWaitMs);
      return histories.map((history, at) =>
        history instanceof FlotillaError ? history : { history, identity: identityOf(database, homes[at] as Home) },
      );
    });
  }

  health(target: Target, task: Task): Promise<Health> {
    return this.#visit(target, task, async (connection, home) => {
      const [[version, writes, creates] = []] = await connection.rows(
        `SELECT split_part(current_setting('server_version'), ' ', 1), current_setting('transaction_read_only') = 'off',
          (SELECT has_schema_privilege(oid, 'CREATE') FROM pg_catalog.pg_namespace WHERE nspname = ${quoteText(home.schema)})`,
      );
      if (!creates) throw new HistoryTable(home, task.settings.table).missing();
      return { serverVersion: version ?? "", writable: writes === "t" && creates === "t" };
    });
  }

  async open(target: Target, create: boolean, task: Task): Promise<Session> {
    const named = placeOf(target, task.settings);
    const { address } = named;
    const acquire = (): Promise<Connection> => this.#pool.acquire(address, task);
    const connection = await this.#expect(target, address, task)
      .then(acquire)
      .catch(async (error) => {
        if (!create || failureOf(error).code !== "missing") throw error;
        if (target.scratch) await this.#scratches.create(address, task);
        else await this.#administer(address, task, createDatabase);
        return acquire();
      });
    const release = (): Promise<void> => this.#pool.release(address, connection);
    try {
      const server = await serverBehind(connection, task.settings);
      const place = { ...(await locateTarget(connection, target, named, task)).home, address };
      if (create) await ensureSchema(connection, place);
      const lease = { connection, server, release };
      if (!target.scratch || task.settings.options.scratchIsolation === false) return new PgSession(lease, place, task);
      return new ReplaySession((look) => this.#pool.use(address, task, look), lease, place, task);
    } catch (error) {
      connection.mustClose = true;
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

  async list(url: string, kind: CommandOf<"List">["kind"], task: Task): Promise<string[]> {
    if (kind === "files") throw fault("unsupported", "This agent lists no files.");
    const address = addressOf(url, task.settings, kind === "databases" ? MAINTENANCE_DATABASE : undefined);
    return this.#pool.use(address, task, (connection) => connection.column(LISTS[kind]));
  }

  inspect(targets: readonly Target[], task: Task, include: readonly SchemaExtra[] = []): Promise<Inspection[]> {
    return this.#byDatabase(targets, task, async (connection, homes) => {
      await requireSupported(connection, task.settings, "Reading a schema");
      const read = (): Promise<Inspection[]> => inspectPlaces(connection, homes.map(asPrinted), task.settings, include);
      return targets.some(({ scratch }) => scratch) ? withRolesShown(connection, read) : read();
    });
  }

  dump(target: Target, rows: boolean, task: Task, describe?: boolean): Promise<string> {
    return this.#visit(target, task, async (connection, home) => {
      await requireSupported(connection, task.settings, "Reading a schema");
      const { scratch } = target;
      const read = (): Promise<string> =>
        dumpPlace(connection, asPrinted(home), rows, task.settings, { describe, scratch });
      return scratch ? withRolesShown(connection, read) : read();
    });
  }

  squash(target: Target, replayed: Replayed, task: Task): Promise<Dumped> {
    return this.#visit(target, task, (connection, home) =>
      withRolesShown(connection, () => checkpointOf(connection, asPrinted(home), replayed, task.settings)),
    );
  }

  async erase(target: Target, drop: boolean, task: Task, migrations: readonly Program[] = []): Promise<void> {
    const place = placeOf(target, task.settings);
    if (drop && !place.confined)
      return target.scratch ? this.#scratches.drop(place.address, task) : this.#dropDatabase(place, task);
    await this.#visit(target, task, async (connection, home) => {
      await requireSupported(connection, task.settings, "Emptying a target");
      await erasePlace(connection, { home, drop, migrations }, task);
    });
  }

  previewErase(target: Target, task: Task, migrations: readonly Program[]): Promise<Dropped[]> {
    return this.#visit(target, task, async (connection, home) => {
      await requireSupported(connection, task.settings, "Emptying a target");
      return previewErase(connection, { home, drop: false, migrations }, task);
    });
  }

  async close(): Promise<void> {
    await Promise.all([this.#scratches.close(), this.#pool.close()]);
  }

  async #dropDatabase(place: Place, task: Task): Promise<void> {
    const { address } = place;
    await this.#pool.use(address, task, async (connection) => {
      // A database cannot be dropped from inside, so its lock can only be waited for.
      await holdTarget(connection, place, task);
      connection.mustClose = true;
    });
    await this.#administer(address, task, dropDatabase);
  }

  #administer(address: Address, task: Task, action: (admin: Connection, name: string) => Promise<void>): Promise<void> {
    return this.#pool.use({ ...address, dbname: MAINTENANCE_DATABASE }, task, (admin) => action(admin, address.dbname));
  }

  async #expect({ scratch }: Target, address: Address, task: Task): Promise<void> {
    if (scratch) await this.#scratches.expect(address, task);
  }

  async #visit<T>(target: Target, task: Task, work: (connection: Connection, home: Home) => Promise<T>): Promise<T> {
    const named = placeOf(target, task.settings);
    return this.#pool.use(named.address, task, async (connection) =>
      work(connection, (await locateTarget(connection, target, named, task)).home),
    );
  }

  /** Reads the targets of each database together, and gives the results in the targets' order. */
  async #byDatabase<T>(
    targets: readonly Target[],
    task: Task,
    read: (connection: Connection, homes: Home[], database: string | undefined) => Promise<T[]>,
  ): Promise<(T | FlotillaError)[]> {
    const results: (T | FlotillaError)[] = [];
    const groups = new Map<string, { address: Address; members: Map<number, Place> }>();
    for (const [index, target] of targets.entries()) {
      try {
        // Only tenants' schemas are read together.
        const key = `${target.schema === undefined ? index : ""} ${target.url}`;
        const group = groups.get(key) ?? { address: addressOf(target.url, task.settings), members: new Map() };
        group.members.set(index, placeOf(target, task.settings, group.address));
        groups.set(key, group);
      } catch (error) {
        results[index] = new FlotillaError(failureOf(error));
      }
    }
    for (const { address, members } of groups.values()) {
      const [first = 0] = members.keys();
      const found = await this.#expect(targets[first] as Target, address, task)
        .then(() =>
          this.#pool.use(address, task, async (connection) => {
            const located = await Promise.all(
              [...members].map(([index, named]) => locateTarget(connection, targets[index] as Target, named, task)),
            );
            const homes = located.map(({ home }) => home);
            return read(connection, homes, located[0]?.database);
          }),
        )
        .catch((error) => new FlotillaError(failureOf(error)));
      for (const [at, index] of [...members.keys()].entries()) {
        results[index] = Array.isArray(found) ? (found[at] as T) : found;
      }
    }
    return results;
  }
}

async function locateTarget(connection: Connection, target: Target, named: Place, task: Task): Promise<Located> {
  if (target.scratch) await requireScratch(connection, named.address.dbname);
  return locate(connection, named, task.settings.table);
}

function asPrinted(home: Home): Home {
  return { ...home, searchPath: pathOf(home) };
}

/** It looks first, because IF NOT EXISTS needs the right to create even when there is nothing to create. */
async function ensureSchema(connection: Connection, { schema }: Place): Promise<void> {
  const found = await connection.rows(`SELECT FROM pg_catalog.pg_namespace WHERE nspname = ${quoteText(schema)}`);
  if (found.length === 0) await connection.run([`CREATE SCHEMA ${quoteName(schema)}`]).catch(ignoring(ALREADY_THERE));
}

async function createDatabase(admin: Connection, name: string): Promise<void> {
  await admin.run([`CREATE DATABASE ${quoteName(name)}`]).catch(ignoring(ALREADY_THERE));
}
