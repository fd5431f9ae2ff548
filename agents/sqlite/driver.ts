import { existsSync } from "node:fs";
import { mkdir, open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { getOrInsert } from "../../protocol/collections.ts";
import { fault, messageOf } from "../../protocol/errors.ts";
import { findFiles } from "../../protocol/files.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import { parseFileUrl } from "../../protocol/url.ts";
import type { Driver, Task } from "../kit/driver.ts";
import { readEach } from "../kit/waiting.ts";
import { type Connection, isWritable, pathOf, whenFree } from "./connection/connection.ts";
import { translate } from "./connection/errors.ts";
import { readRows } from "./connection/query.ts";
import { readHistory } from "./history/review.ts";
import { isBlank, openToWrite, withReader } from "./open.ts";
import { checkpointOf } from "./schema/checkpoint.ts";
import { dumpDatabase } from "./schema/dump.ts";
import { eraseDatabase, listErasable } from "./schema/erase.ts";
import { inspectSchema } from "./schema/inspect.ts";
import { schemaText } from "./schema/stored-schema.ts";
import { checkSubstituteFiles } from "./scratch/substitute-files.ts";
import { SqliteSession } from "./session.ts";

/** More pages than any database has: the copy is made in one step, so that writers cannot restart it. */
const ALL_PAGES = 0x7fffffff;

export const driver: Driver = {
  review: (request, task) =>
    readEach(request.targets, task, (target) =>
      withReader(target, task, async (db, { dev, ino }) => ({
        history: await readHistory(db, request, task),
        identity: { database: `${dev}:${ino}` },
      })).catch(translate),
    ),

  health: (target, task) =>
    withReader(target, task, (db) =>
      whenFree(task, () => {
        const version = db.prepare("SELECT sqlite_version(), count(*) FROM sqlite_schema").pluck().get();
        return { serverVersion: String(version), writable: isWritable(pathOf(target)) };
      }),
    ),

  query: (target, sql, task) => withReader(target, task, (db) => whenFree(task, () => readRows(db, sql))),

  async list(url, kind) {
    if (kind !== "files") throw fault("unsupported", `This agent lists no ${kind}.`);
    return findFiles([parseFileUrl(url).path], process.cwd());
  },

  async open(target, create, task, rehearsing) {
    const setUpFromNothing = task.settings.options.setup !== undefined && isBlank(target);
    return new SqliteSession(await openToWrite(target, create, task, rehearsing), task, "owned", setUpFromNothing);
  },

  async inspect(targets, task) {
    const { table } = task.settings;
    const byText = new Map<string, SchemaObject[]>();
    const describe = (db: Connection): SchemaObject[] =>
      getOrInsert(byText, schemaText(db, table), () => inspectSchema(db, table));
    return readEach(targets, task, (target) =>
      withReader(target, task, (db) => whenFree(task, () => db.transaction(describe)(db))).catch(translate),
    );
  },

  dump: (target, rows, task) =>
    withReader(target, task, (db) => whenFree(task, () => dumpDatabase(db, task.settings.table, rows))),

  squash: (target, replayed, task) =>
    withReader(target, task, async (db) => {
      const warnings = checkSubstituteFiles(db.name);
      return { ...(await whenFree(task, () => checkpointOf(db, task.settings.table, replayed))), warnings };
    }),

  async erase(target, drop, task) {
    const db = await openToWrite(target, false, task);
    try {
      await eraseDatabase(db, task);
    } catch (error) {
      throw translate(error);
    } finally {
      db.close();
    }
    if (!drop) return;
    for (const suffix of ["-wal", "-shm", "-journal", ""]) await rm(pathOf(target) + suffix, { force: true });
  },

  previewErase: (target, task) =>
    withReader(target, task, (db) => whenFree(task, () => listErasable(db, task.settings.table))),

  async backup(target, path, task) {
    const draft = `${path}.partial`;
    const asBackup = (action: Promise<void>): Promise<void> =>
      action.catch((error) => {
        throw fault("backup_failed", `The backup failed: ${messageOf(error)}`);
      });
    try {
      await withReader(target, task, (db) => asBackup(copy(db, draft, path, task)));
      await asBackup(publish(draft, path));
    } finally {
      await rm(draft, { force: true }).catch(() => {});
    }
  },
};

async function copy(db: Connection, draft: string, path: string, task: Task): Promise<void> {
  if (existsSync(path)) throw new Error(`${path} exists`);
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await rm(draft, { force: true });
  // The read transaction pins one state of the file, and is where a writer's lock is waited for.
  await whenFree(task, () => db.exec("SAVEPOINT backup; SELECT count(*) FROM sqlite_schema"));
  await db.backup(draft, { progress: () => ALL_PAGES });
}

async function publish(draft: string, path: string): Promise<void> {
  await sync(draft);
  await rename(draft, path);
  await sync(dirname(path));
}

async function sync(path: string): Promise<void> {
  const handle = await open(path, "r");
  await handle.sync().finally(() => handle.close());
}
