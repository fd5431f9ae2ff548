import { accessSync, constants } from "node:fs";
import { dirname, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type Database from "better-sqlite3";
import { fault, messageOf, systemCodeOf } from "../../../protocol/errors.ts";
import type { Settings, Target } from "../../../protocol/model.ts";
import { parseFileUrl } from "../../../protocol/url.ts";
import type { Task } from "../../kit/driver.ts";
import { waitForLock } from "../../kit/waiting.ts";
import { unlessBusy } from "./errors.ts";

export type Connection = Database.Database;

/** Ends the URI of a file that SQLite is to read alone, with no lock and no journal. */
export const IMMUTABLE = "?immutable=1";

export function pathOf({ url, schema }: Target): string {
  const { path, params } = parseFileUrl(url);
  const [option] = Object.keys(params);
  if (option !== undefined) throw fault("invalid_target", `A sqlite: URL takes no options, but has "${option}".`);
  if (schema !== undefined) throw fault("invalid_target", "SQLite has no schemas.");
  return resolve(path);
}

/** Runs the user's setup module, if there is one. */
export async function setUp(db: Connection, { options }: Settings): Promise<void> {
  const file = options.setup;
  if (typeof file !== "string") return;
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

export function fileOf({ name }: Connection): string {
  return name.endsWith(IMMUTABLE) ? fileURLToPath(name) : name;
}

/** Only a WAL database is opened as immutable, and SQLite then takes no notice of its mode. */
export function isInWalMode(db: Connection): boolean {
  return db.name.endsWith(IMMUTABLE) || db.pragma("journal_mode", { simple: true }) === "wal";
}

/** Repeats an action for as long as another connection is in its way. */
export function whenFree<T>(task: Task, action: () => T): Promise<T> {
  const attempt = (): T | undefined => unlessBusy(action);
  return waitForLock(task, attempt, () => "another connection");
}

/** SQLite also needs to make a journal beside the file. */
export function isWritable(path: string): boolean {
  return mayWrite(path) && mayWrite(dirname(path));
}

export function mayWrite(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** The first column of a query of ours that gives text. */
export function pluck(db: Connection, sql: string, ...params: unknown[]): string[] {
  const statement = db.prepare<unknown[], string>(sql).pluck();
  return statement.all(...params);
}

export function tableExists(db: Connection, table: string): boolean {
  const find = db.prepare("SELECT 1 FROM main.sqlite_schema WHERE type = 'table' AND name = ? COLLATE NOCASE");
  return find.get(table) !== undefined;
}
