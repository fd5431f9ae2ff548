import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type pg from "pg";
import { Cancellation } from "../agents/kit/cancellation.ts";
import type { Access, Task } from "../agents/kit/driver.ts";
import type { Observer } from "../agents/pg/scratch/shared-catalogs.ts";
import { Settings } from "../protocol/model.ts";
import type { SchemaObject } from "../protocol/schema.ts";
import { SCRATCH_PREFIX } from "../protocol/tables.ts";
import type { Borrowed } from "./migrator.ts";

const OTHER_TESTS = `SELECT FROM pg_catalog.pg_stat_activity WHERE datname ~ '^${SCRATCH_PREFIX}'`;

/** A database that exists for one test. */
export interface ScratchDatabase {
  readonly borrowed: Borrowed;
  readonly access: Access;
  inspect(): Promise<SchemaObject[]>;
  close(): Promise<void>;
}

/** If it is `isolated`, a file that it attaches is a private copy. */
export async function inMemory(options: Record<string, unknown>, isolated: boolean): Promise<ScratchDatabase> {
  const [{ default: Database }, { borrowSqlite }, { inspectSchema }, { accessTo }, { useSubstituteFiles }] =
    await Promise.all([
      import("better-sqlite3"),
      import("./borrowed-sqlite.ts"),
      import("../agents/sqlite/schema/inspect.ts"),
      import("../agents/sqlite/connection/query.ts"),
      import("../agents/sqlite/scratch/substitute-files.ts"),
    ]);
  const db = new Database(":memory:");
  let folder: string | undefined;
  const scratch = (): string => {
    folder ??= mkdtempSync(join(tmpdir(), "flotilla-scratch-"));
    return join(folder, "memory");
  };
  if (isolated) useSubstituteFiles(db, { scratch, copies: true });
  return {
    borrowed: borrowSqlite(db, options),
    access: accessTo(db),
    inspect: async () => inspectSchema(db, Settings.parse({}).table),
    async close() {
      db.close();
      if (folder) rmSync(folder, { recursive: true, force: true });
    },
  };
}

/**
 * Makes a database of its own on the server. The URL's database is only where that is asked for. If it is `isolated`,
 * migrations change nothing outside it, and the roles that they make go with it.
 */
export async function onServer(url: string, isolated: boolean): Promise<ScratchDatabase> {
  const [{ addressOf }, { homeOf }, { Dialer }, { inspectPlace }, { requireScratch }, roles] = await Promise.all([
    import("../agents/pg/connection/address.ts"),
    import("../agents/pg/connection/home.ts"),
    import("../agents/pg/connection/dialer.ts"),
    import("../agents/pg/schema/inspect.ts"),
    import("../agents/pg/scratch/require-scratch.ts"),
    import("../agents/pg/scratch/roles.ts"),
  ]);
  const [{ borrowPostgres }, { borrowIsolated }, { dropDatabase }] = await Promise.all([
    import("./borrowed-pg.ts"),
    import("./isolated-pg.ts"),
    import("../agents/pg/connection/drop-database.ts"),
  ]);
  const settings = Settings.parse({});
  const task: Task = { ...new Cancellation(), settings, report() {} };
  const [dialer, server] = [new Dialer(), addressOf(url, settings, "postgres")];
  const dbname = `${SCRATCH_PREFIX}${randomBytes(6).toString("hex")}`;
  const lender =
    (name: string): Observer =>
    async (action) => {
      const lent = await dialer.dial({ ...server, dbname: name }, task);
      return action(lent).finally(() => lent.close());
    };
  const [administer, observe] = [lender(server.dbname), lender(dbname)];
  const drop = (made: readonly string[]): Promise<void> =>
    administer(async (admin) => {
      await dropDatabase(admin, dbname);
      // A test that runs beside this one may have just found them there.
      if (made.length > 0 && (await admin.rows(OTHER_TESTS)).length === 0) await roles.dropRoles(admin, made);
    });

  await administer((admin) => admin.run([`CREATE DATABASE ${dbname}`]));
  const connection = await observe((probe) => requireScratch(probe, dbname))
    .then(() => dialer.dial({ ...server, dbname }, task))
    .catch(async (error) => {
      await drop([]);
      throw error;
    });
  const access = connection.access("cancel");
  return {
    borrowed: isolated
      ? borrowIsolated(connection, observe)
      : borrowPostgres(access.connection as pg.Client, undefined),
    access,
    inspect: () => inspectPlace(connection, homeOf(undefined), settings),
    async close() {
      await connection.close();
      // A second close finds no database.
      await drop(await observe(roles.rolesMadeIn).catch(() => []));
    },
  };
}
