import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type pg from "pg";
import { Cancellation } from "../agents/kit/cancellation.ts";
import type { Access, Task } from "../agents/kit/driver.ts";
import { Settings } from "../protocol/model.ts";
import type { SchemaObject } from "../protocol/schema.ts";
import type { Borrowed } from "./migrator.ts";

/** A database that exists for one test. */
export interface ScratchDatabase {
  readonly borrowed: Borrowed;
  readonly access: Access;
  inspect(): Promise<SchemaObject[]>;
  close(): Promise<void>;
}

/** If it is `isolated`, a file that it attaches is a private copy. */
export async function inMemory(options: Record<string, unknown>, isolated: boolean): Promise<ScratchDatabase> {
  const [{ default: Database }, { borrowSqlite }, { inspectSchema }, { accessTo }, { useStandIns }] = await Promise.all(
    [
      import("better-sqlite3"),
      import("./borrowed-sqlite.ts"),
      import("../agents/sqlite/inspect.ts"),
      import("../agents/sqlite/query.ts"),
      import("../agents/sqlite/stand-ins.ts"),
    ],
  );
  const db = new Database(":memory:");
  let folder: string | undefined;
  const scratch = (): string => {
    folder ??= mkdtempSync(join(tmpdir(), "flotilla-scratch-"));
    return join(folder, "memory");
  };
  if (isolated) useStandIns(db, { scratch, copies: true });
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

/** Makes a database of its own on the server. The URL's database is only where that is asked for. */
export async function onServer(url: string): Promise<ScratchDatabase> {
  const [{ addressOf, homeOf }, { Dialer }, { borrowPostgres }, { inspectPlace }] = await Promise.all([
    import("../agents/pg/address.ts"),
    import("../agents/pg/dialer.ts"),
    import("./borrowed-pg.ts"),
    import("../agents/pg/schema/inspect.ts"),
  ]);
  const settings = Settings.parse({});
  const task: Task = { ...new Cancellation(), settings, report() {} };
  const [dialer, server] = [new Dialer(), addressOf(url, settings, "postgres")];
  const dbname = `flotilla_scratch_${randomBytes(6).toString("hex")}`;
  const administer = async (sql: string): Promise<void> => {
    const admin = await dialer.dial(server, task);
    await admin.run([sql]).finally(() => admin.close());
  };
  const drop = (): Promise<void> => administer(`DROP DATABASE IF EXISTS ${dbname} WITH (FORCE)`);

  await administer(`CREATE DATABASE ${dbname}`);
  const connection = await dialer.dial({ ...server, dbname }, task).catch(async (error) => {
    await drop();
    throw error;
  });
  const access = connection.access("cancel");
  return {
    borrowed: borrowPostgres(access.connection as pg.Client, undefined),
    access,
    inspect: () => inspectPlace(connection, homeOf(undefined), settings),
    close: () => connection.close().then(drop),
  };
}
