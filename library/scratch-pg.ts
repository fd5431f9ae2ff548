import { randomBytes } from "node:crypto";
import type pg from "pg";
import { Cancellation } from "../agents/kit/cancellation.ts";
import type { Driver, Task } from "../agents/kit/driver.ts";
import { addressOf } from "../agents/pg/connection/address.ts";
import { Dialer } from "../agents/pg/connection/dialer.ts";
import { dropDatabase } from "../agents/pg/connection/drop-database.ts";
import { homeOf } from "../agents/pg/connection/home.ts";
import { inspectPlace } from "../agents/pg/schema/inspect.ts";
import { requireScratch } from "../agents/pg/scratch/require-scratch.ts";
import { dropRoles, rolesMadeIn } from "../agents/pg/scratch/roles.ts";
import type { Observer } from "../agents/pg/scratch/shared-catalogs.ts";
import { ScratchSession } from "../agents/pg/scratch-session.ts";
import { Settings } from "../protocol/model.ts";
import { SCRATCH_PREFIX } from "../protocol/tables.ts";
import { borrowPostgres, sessionArguments } from "./borrowed-pg.ts";
import type { ScratchDatabase } from "./scratch-databases.ts";

const OTHER_TESTS = `SELECT FROM pg_catalog.pg_stat_activity WHERE datname ~ '^${SCRATCH_PREFIX}'`;

/**
 * Makes a database of its own on the server. The URL's database is only where that is asked for. If it is `isolated`,
 * migrations change nothing outside it, and the roles that they make go with it.
 */
export async function onServer(url: string, isolated: boolean): Promise<ScratchDatabase> {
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
      if (made.length > 0 && (await admin.rows(OTHER_TESTS)).length === 0) await dropRoles(admin, made);
    });

  await administer((admin) => admin.run([`CREATE DATABASE ${dbname}`]));
  const connection = await observe((probe) => requireScratch(probe, dbname))
    .then(() => dialer.dial({ ...server, dbname }, task))
    .catch(async (error) => {
      await drop([]);
      throw error;
    });
  const access = connection.access("cancel");
  const borrowed = borrowPostgres(access.connection as pg.Client, undefined);
  const open: Driver["open"] = async (_target, _create, task) =>
    new ScratchSession(observe, ...(await sessionArguments(connection, homeOf(undefined), task)));
  const lendIsolated: typeof borrowed.lend = (use) => borrowed.lend(({ review }) => use({ review, open }));
  return {
    borrowed: isolated ? { ...borrowed, lend: lendIsolated } : borrowed,
    access,
    inspect: () => inspectPlace(connection, homeOf(undefined), settings),
    async close() {
      await connection.close();
      // A second close finds no database.
      await drop(await observe(rolesMadeIn).catch(() => []));
    },
  };
}
