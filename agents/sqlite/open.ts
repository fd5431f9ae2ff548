import { type BigIntStats, existsSync, mkdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import Database from "better-sqlite3";
import { fault } from "../../protocol/errors.ts";
import { refuseBackup } from "../../protocol/files.ts";
import type { Target } from "../../protocol/model.ts";
import type { Task } from "../kit/driver.ts";
import { type Connection, mayWrite, pathOf, setUp } from "./connection/connection.ts";
import { translate } from "./connection/errors.ts";
import { isNonOwner, readAsNonOwner } from "./connection/non-owner-read.ts";
import { withholdWrites } from "./guard/setup-writes.ts";
import { useSubstituteFiles } from "./scratch/substitute-files.ts";

/** SQLite's own wait blocks the thread, so it is kept short, and repeated by callers that can be cancelled. */
const BUSY_SLICE_MS = 100;

export async function openToWrite(
  target: Target,
  create: boolean,
  task: Task,
  rehearsing = false,
): Promise<Connection> {
  try {
    const path = pathOf(target);
    refuseBackup(path);
    const stats = create ? fileAt(path) : existingFileAt(path);
    if (!stats) mkdirSync(dirname(path), { recursive: true });
    // SQLite would open it for reading, and leave files beside it before the first write failed.
    else if (isNonOwner(stats) && !mayWrite(path)) throw fault("access_denied", `This user may not write ${path}.`);
    const purpose = create ? "create" : "write";
    return await connect(path, target, task, rehearsing ? "rehearse" : purpose);
  } catch (error) {
    throw translate(error);
  }
}

/**
 * Lends a connection that cannot write. `use` may be called a second time, with another. The file is still opened for
 * writing where that is allowed, because only then can SQLite roll back the journal of a writer that crashed.
 */
export async function withReader<T>(
  target: Target,
  task: Task,
  use: (db: Connection, file: BigIntStats) => Promise<T>,
): Promise<T> {
  try {
    const path = pathOf(target);
    const file = existingFileAt(path);
    const read = async (name: string): Promise<T> => {
      const db = await connect(name, target, task, "read");
      try {
        return await use(db.exec("PRAGMA query_only = ON"), file);
      } finally {
        db.close();
      }
    };
    return await (isNonOwner(file) ? readAsNonOwner(path, task, read) : read(path));
  } catch (error) {
    throw translate(error);
  }
}

async function connect(
  name: string,
  { scratch }: Target,
  { settings }: Task,
  purpose: "create" | "write" | "rehearse" | "read",
): Promise<Connection> {
  const db = new Database(name, { fileMustExist: purpose !== "create", timeout: BUSY_SLICE_MS });
  try {
    if (scratch && settings.options.scratchIsolation !== false) useSubstituteFiles(db);
    if (settings.options.setup === undefined) return db;
    if (purpose === "read" || purpose === "rehearse") await withholdWrites(db, () => setUp(db, settings));
    else await setUp(db, settings);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

/** Whether the target's file is missing, or has no bytes. */
export function isBlank(target: Target): boolean {
  const path = pathOf(target);
  return !existsSync(path) || statSync(path).size === 0;
}

function fileAt(path: string): BigIntStats | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  if (stats && !stats.isFile()) throw fault("unreachable", `${path} is not a file.`);
  return stats;
}

function existingFileAt(path: string): BigIntStats {
  const stats = fileAt(path);
  if (!stats) throw fault("missing", `There is no file ${path}.`);
  return stats;
}
