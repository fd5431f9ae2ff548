import { accessSync, constants, mkdirSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import Database from "better-sqlite3";
import { fault, messageOf, systemCodeOf } from "../../protocol/errors.ts";
import type { Settings, Target } from "../../protocol/model.ts";
import { parseFileUrl } from "../../protocol/url.ts";
import type { Task } from "../kit/driver.ts";
import { waitForLock } from "../kit/waiting.ts";
import { unlessBusy } from "./errors.ts";

export type Connection = Database.Database;

/** SQLite's own wait blocks the thread, so it is kept short, and repeated by callers that can be cancelled. */
const BUSY_SLICE_MS = 100;

export function pathOf({ url, schema }: Target): string {
  const { path, params } = parseFileUrl(url);
  const [option] = Object.keys(params);
  if (option !== undefined) throw fault("invalid_target", `A sqlite: URL takes no options, but has "${option}".`);
  if (schema !== undefined) throw fault("invalid_target", "SQLite has no schemas.");
  return resolve(path);
}

/**
 * `read` still opens the file for writing where that is allowed, because only then can SQLite roll back the journal
 * of a writer that crashed.
 */
export async function connect(
  path: string,
  mode: "read" | "write" | "create",
  settings: Settings,
): Promise<Connection> {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats && !stats.isFile()) throw fault("unreachable", `${path} is not a file.`);
  if (!stats && mode !== "create") throw fault("missing", `There is no file ${path}.`);
  if (!stats) mkdirSync(dirname(path), { recursive: true });

  const db = new Database(path, { fileMustExist: mode !== "create", timeout: BUSY_SLICE_MS });
  try {
    if (typeof settings.options.setup === "string") await runSetup(settings.options.setup, db);
    if (mode === "read") db.exec("PRAGMA query_only = ON");
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

async function runSetup(file: string, db: Connection): Promise<void> {
  const module: { default?: unknown } = await import(pathToFileURL(file).href).catch((error) => {
    throw fault("invalid_config", `The setup module cannot be loaded: ${messageOf(error)}`, { file });
  });
  if (typeof module.default !== "function") {
    throw fault("invalid_config", "The setup module must export a function as its default.", { file });
  }
  try {
    await module.default(db);
  } catch (error) {
    if (systemCodeOf(error).startsWith("SQLITE_BUSY")) throw error;
    throw fault("database_error", `The setup module failed: ${messageOf(error)}`, { file });
  }
}

/** Repeats an action for as long as another connection is in its way. */
export function whenFree<T>(task: Task, action: () => T): Promise<T> {
  return waitForLock(
    task,
    () => unlessBusy(action),
    () => "another connection",
  );
}

/** SQLite also needs to make a journal beside the file. */
export function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    accessSync(dirname(path), constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
