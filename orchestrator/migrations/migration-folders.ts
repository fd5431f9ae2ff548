import type { Folder, Item } from "./folder.ts";
import { draftEach, optional, type ScriptSource, TEMPLATE } from "./layout.ts";
import type { Draft } from "./migration.ts";
import { nextNumber, timestamp } from "./numbering.ts";

/** Folders with a migration.sql, which several tools keep, in the order of an English dictionary. */
function migrationFolders(folder: Folder): Item[] {
  return folder.foldersWith("migration.sql").sort((a, b) => a.name.localeCompare(b.name, "en"));
}

/** Two folders may share a timestamp, so the whole name is the id. */
export function readMigrationFolders(folder: Folder, scriptOf: (path: string) => ScriptSource): Draft[] {
  for (const { path, isFolder, name } of folder.list()) {
    if (isFolder && /^\d/.test(name) && !folder.has(`${path}/migration.sql`))
      folder.complain(path, "The folder has no migration.sql.");
  }
  return draftEach(folder, migrationFolders(folder), ({ name, path }) => ({
    id: name,
    name: name.replace(/^\d+_/, ""),
    up: scriptOf(`${path}/migration.sql`),
    down: optional(folder, `${path}/down.sql`),
  }));
}

export function createMigrationFolder(folder: Folder, name: string, now: Date): Record<string, string> {
  const last = /^\d+/.exec(migrationFolders(folder).at(-1)?.name ?? "")?.[0];
  // A project may start with 0_init, whatever follows it.
  return { [`${nextNumber(last === "0" ? undefined : last, now, timestamp(now))}_${name}/migration.sql`]: TEMPLATE };
}

/** What tells the folders of one such tool from those of another. */
export function hasSnapshotOrBreakpoint(folder: Folder, { path }: Item): boolean {
  return (
    folder.has(`${path}/snapshot.json`) || folder.peek(`${path}/migration.sql`).includes("--> statement-breakpoint")
  );
}
