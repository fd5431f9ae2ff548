import {
  createMigrationFolder,
  hasSnapshotOrBreakpoint,
  readMigrationFolders,
} from "../migrations/migration-folders.ts";
import { hex } from "./checksums.ts";
import { entryFor, type Tool } from "./tool.ts";

/** Old releases dropped each byte's leading zero. */
function checksumsOf(bytes: Buffer): string[] {
  const sum = hex("sha256", bytes);
  return [sum, sum.replace(/../g, (byte) => byte.replace(/^0/, ""))];
}

export const prisma = {
  name: "prisma",
  layout: {
    evidence(folder) {
      if (folder.has("migration_lock.toml")) return "migration_lock.toml";
      const all = folder.foldersWith("migration.sql");
      return all.some((item) => hasSnapshotOrBreakpoint(folder, item)) ? undefined : all[0]?.path;
    },
    read: (folder) => readMigrationFolders(folder, (path) => ({ path })),
    create: createMigrationFolder,
  },
  history: {
    tables: ["_prisma_migrations"],
    columns: ["migration_name", "checksum", "finished_at", "rolled_back_at"],
    entries: (rows, catalog) =>
      rows
        .filter((row) => row.rolled_back_at === undefined)
        .map(({ migration_name, checksum = "", finished_at }) => ({
          ...entryFor(catalog, migration_name, (bytes) => checksumsOf(bytes).includes(checksum)),
          failed: finished_at === undefined,
        })),
    locks: () => ({ postgres: ["72707369"], mysql: ["prisma_migrate"] }),
  },
  usualFolders: ["prisma/migrations"],
} as const satisfies Tool;
