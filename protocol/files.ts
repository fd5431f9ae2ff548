import { realpathSync } from "node:fs";
import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import { fault } from "./errors.ts";

/** What SQLite and Flotilla keep beside a database, which a wide glob would take for more databases. */
const SIDE_FILE = /-(wal|shm|journal|flotilla-lock)$/;
/** Each run's backups lie in a folder that has the run's id for its name, wherever that folder is moved. */
const IN_BACKUP_FOLDER = /[/\\]\d{8}-\d{9}-[\da-f]{6}[/\\][^/\\]+$/;

/** The database files that globs match. Both ends use this, so that a glob means the same on any host. */
export async function findFiles(patterns: readonly string[], cwd: string): Promise<string[]> {
  const { globSync } = await import("tinyglobby");
  const absolute = patterns.every((each) => isAbsolute(each));
  return globSync(patterns, { cwd, expandDirectories: false, absolute }).filter(
    (path) => !SIDE_FILE.test(path) && !IN_BACKUP_FOLDER.test(resolve(cwd, path)),
  );
}

/** A backup that is named outright may be read. Call this before writing to a file. */
export function refuseBackup(path: string): void {
  if (!IN_BACKUP_FOLDER.test(realPath(path))) return;
  throw fault("invalid_target", `${path} is a backup, which stays as it was taken.`, {
    hint: "Copy it out of its folder, and name the copy.",
  });
}

/** An absolute path with no links in it, also of a file that is yet to be made. */
export function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
  }
}
