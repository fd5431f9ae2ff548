import { isAbsolute } from "node:path";

/** What SQLite and Flotilla keep beside a database, which a wide glob would take for more databases. */
const SIDE_FILE = /-(wal|shm|journal|flotilla-lock)$/;

/** The database files that globs match. Both ends use this, so that a glob means the same on any host. */
export async function findFiles(patterns: readonly string[], cwd: string): Promise<string[]> {
  const { globSync } = await import("tinyglobby");
  const absolute = patterns.every((each) => isAbsolute(each));
  return globSync(patterns, { cwd, expandDirectories: false, absolute }).filter((path) => !SIDE_FILE.test(path));
}
