import { existsSync } from "node:fs";
import { mkdir, open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { type FlotillaError, fault, messageOf } from "../../protocol/errors.ts";
import { findFiles } from "../../protocol/files.ts";
import type { Target } from "../../protocol/model.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import { parseFileUrl } from "../../protocol/url.ts";
import type { Driver, Reading, Task } from "../kit/driver.ts";
import { throwIfCancelled } from "../kit/waiting.ts";
import { type Connection, connect, isWritable, pathOf, whenFree } from "./connection.ts";
import { dumpDatabase } from "./dump.ts";
import { eraseDatabase } from "./erase.ts";
import { translate } from "./errors.ts";
import { inspectSchema } from "./inspect.ts";
import { readRows } from "./query.ts";
import { readHistory } from "./review.ts";
import { SqliteSession } from "./session.ts";
import { schemaText } from "./stored-schema.ts";

/** More pages than any database has: the copy is made in one step, so that writers cannot restart it. */
const ALL_PAGES = 0x7fffffff;

export const driver: Driver = {
  async review(request, task) {
    const readings: Reading[] = [];
    for (const target of request.targets) {
      throwIfCancelled(task);
      readings.push(await withReader(target, task, (db) => readHistory(db, request, task)).catch(translate));
    }
    return readings;
  },

  health: (target, task) =>
    withReader(target, task, (db) =>
      whenFree(task, () => {
        const version = db.prepare("SELECT sqlite_version(), count(*) FROM sqlite_schema").pluck().get();
        return { serverVersion: String(version), writable: isWritable(db.name) };
      }),
    ),

  query: (target, sql, task) => withReader(target, task, (db) => whenFree(task, () => readRows(db, sql))),

  async list(url, kind) {
    if (kind !== "files") throw fault("unsupported", `This agent lists no ${kind}.`);
    return findFiles([parseFileUrl(url).path], process.cwd());
  },

  async open(target, create, task) {
    const db = await connect(pathOf(target), create ? "create" : "write", task.settings).catch((error) => {
      throw translate(error);
    });
    return new SqliteSession(db, task, "owned");
  },

  async inspect(targets, task) {
    const { table } = task.settings;
    const byText = new Map<string, SchemaObject[]>();
    const describe = (db: Connection): SchemaObject[] => {
      const text = schemaText(db, table);
      const objects = byText.get(text) ?? inspectSchema(db, table);
      byText.set(text, objects);
      return objects;
    };
    const found: (SchemaObject[] | FlotillaError)[] = [];
    for (const target of targets) {
      throwIfCancelled(task);
      const reading = withReader(target, task, (db) => whenFree(task, () => db.transaction(describe)(db)));
      found.push(await reading.catch(translate));
    }
    return found;
  },

  dump: (target, rows, task) =>
    withReader(target, task, (db) => whenFree(task, () => dumpDatabase(db, task.settings.table, rows))),

  async erase(target, drop, task) {
    await withConnection(target, "write", task, (db) => eraseDatabase(db, task));
    if (!drop) return;
    for (const suffix of ["-wal", "-shm", "-journal", ""]) await rm(pathOf(target) + suffix, { force: true });
  },

  backup: (target, path, task) =>
    withReader(target, task, async (db) => {
      const draft = `${path}.partial`;
      try {
        if (existsSync(path)) throw new Error(`${path} exists`);
        await mkdir(dirname(path), { recursive: true, mode: 0o700 });
        // The read transaction pins one state of the file, and is where a writer's lock is waited for.
        await whenFree(task, () => db.exec("SAVEPOINT backup; SELECT count(*) FROM sqlite_schema"));
        await db.backup(draft, { progress: () => ALL_PAGES });
        await sync(draft);
        await rename(draft, path);
        await sync(dirname(path));
      } catch (error) {
        throw fault("backup_failed", `The backup failed: ${messageOf(error)}`);
      } finally {
        await rm(draft, { force: true }).catch(() => {});
      }
    }),
};

function withReader<T>(target: Target, task: Task, use: (db: Connection) => Promise<T>): Promise<T> {
  return withConnection(target, "read", task, use);
}

async function withConnection<T>(
  target: Target,
  mode: "read" | "write",
  task: Task,
  use: (db: Connection) => Promise<T>,
): Promise<T> {
  let db: Connection | undefined;
  try {
    db = await connect(pathOf(target), mode, task.settings);
    return await use(db);
  } catch (error) {
    throw translate(error);
  } finally {
    db?.close();
  }
}

async function sync(path: string): Promise<void> {
  const handle = await open(path, "r");
  await handle.sync().finally(() => handle.close());
}
