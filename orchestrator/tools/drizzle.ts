import * as z from "zod";
import type { Catalog } from "../migrations/catalog.ts";
import type { Folder } from "../migrations/folder.ts";
import { draftEach, type ScriptSource, TEMPLATE } from "../migrations/layout.ts";
import type { Migration } from "../migrations/migration.ts";
import {
  createMigrationFolder,
  hasSnapshotOrBreakpoint,
  readMigrationFolders,
} from "../migrations/migration-folders.ts";
import { timestamp } from "../migrations/numbering.ts";
import { hex } from "./checksums.ts";
import { entryFor, type ForeignEntry, type ForeignRow, setting, type Tool } from "./tool.ts";

const JOURNAL = "meta/_journal.json";

interface Journal {
  readonly entries: readonly { readonly idx: number; readonly when: number; readonly tag: string }[];
}

function readJournal(folder: Folder): Journal {
  const schema = z.looseObject({
    entries: z.array(z.looseObject({ idx: z.int(), when: z.number(), tag: z.string().regex(/^[^/\\]+$/) })),
  });
  const text = folder.text(JOURNAL);
  try {
    const journal: unknown = JSON.parse(text);
    schema.parse(journal);
    // As it was written, so that `new` keeps the order of its keys.
    return journal as Journal;
  } catch {
    throw folder.fault(JOURNAL, "This is not a journal with entries that have idx, when and tag.");
  }
}

/** A breakpoint ends a statement, with or without a semicolon, and SQL may follow it on its line. */
function scriptOf(folder: Folder, path: string): ScriptSource {
  const text = folder
    .text(path)
    .replace(/(;\s*)?--> statement-breakpoint(\n?)/g, (whole, ended, newline) =>
      ended && newline ? whole : `${ended ?? ""};${newline}`,
    );
  return { path, text };
}

/** A row with no name is matched to its file by its time, or else by its hash. */
function entryOf({ hash, created_at = "", name }: ForeignRow, catalog: Catalog): ForeignEntry {
  const fits = (bytes: Buffer): boolean => hex("sha256", bytes) === hash;
  const stamp = timestamp(new Date(Number(created_at) || 0));
  const hasHash = (each: Migration): boolean => entryFor(catalog, "", fits, each).intact === true;
  const alike = catalog.versioned.filter(({ id, alias }) => alias === created_at || id.startsWith(stamp));
  const migration = catalog.lookUp(name ?? "") ?? alike.find(hasHash) ?? alike[0] ?? catalog.versioned.find(hasHash);
  return entryFor(catalog, migration?.id ?? name ?? created_at, fits, migration);
}

export const drizzle = {
  name: "drizzle",
  layout: {
    index: JOURNAL,
    evidence: (folder) =>
      folder.has(JOURNAL)
        ? JOURNAL
        : folder.foldersWith("migration.sql").find((item) => hasSnapshotOrBreakpoint(folder, item))?.path,

    read(folder) {
      if (!folder.has(JOURNAL)) return readMigrationFolders(folder, (path) => scriptOf(folder, path));
      const { entries } = readJournal(folder);
      const listed = new Set(entries.map(({ tag }) => `${tag}.sql`));
      for (const { name, path } of folder.list()) {
        if (name.endsWith(".sql") && !listed.has(name)) folder.warn(path, "is not in the journal, so it does not run.");
      }
      return draftEach(folder, entries, ({ tag, when }) => ({
        id: tag,
        name: tag.replace(/^\d+_/, ""),
        alias: String(when),
        up: scriptOf(folder, `${tag}.sql`),
      }));
    },

    create(folder, name, now) {
      if (!folder.has(JOURNAL)) return createMigrationFolder(folder, name, now);
      const journal = readJournal(folder);
      const last = journal.entries.at(-1);
      const idx = (last?.idx ?? -1) + 1;
      const tag = `${String(idx).padStart(4, "0")}_${name}`;
      const when = Math.max(now.getTime(), ...journal.entries.map((each) => each.when + 1));
      const entries = [...journal.entries, { ...last, idx, when, tag }];
      return { [`${tag}.sql`]: TEMPLATE, [JOURNAL]: `${JSON.stringify({ ...journal, entries }, null, 2)}\n` };
    },
  },
  history: {
    schema: "drizzle",
    tables: ["__drizzle_migrations"],
    columns: ["hash", "created_at", "name?"],
    entries: (rows, catalog) => rows.map((row) => entryOf(row, catalog)),
  },
  config: {
    files: ["ts", "js", "mjs", "json"].map((end) => `drizzle.config.${end}`),
    directory: setting("out"),
    defaultDirectories: ["drizzle"],
    table: setting("table"),
  },
  usualFolders: ["drizzle"],
} as const satisfies Tool;
