import * as z from "zod";
import { fault } from "../../../protocol/errors.ts";
import { draftEach, foldersWith, type Half } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { createMigrationFolder, isDrizzleFolder, readMigrationFolders } from "./prisma.ts";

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
    throw fault("invalid_migration", "This is not a journal with entries that have idx, when and tag.", {
      file: folder.shown(JOURNAL),
    });
  }
}

/** A breakpoint ends a statement, with or without a semicolon, and SQL may follow it on its line. */
function half(folder: Folder, path: string): Half {
  const text = folder
    .text(path)
    .replace(/(;\s*)?--> statement-breakpoint(\n?)/g, (whole, ended, newline) =>
      ended && newline ? whole : `${ended ?? ""};${newline}`,
    );
  return { path, text };
}

export const drizzle: Layout = {
  name: "drizzle",
  index: JOURNAL,
  evidence: (folder) =>
    folder.has(JOURNAL)
      ? JOURNAL
      : foldersWith(folder, "migration.sql").find((item) => isDrizzleFolder(folder, item))?.path,

  read(folder) {
    if (!folder.has(JOURNAL)) return readMigrationFolders(folder, (path) => half(folder, path));
    const { entries } = readJournal(folder);
    const listed = new Set(entries.map(({ tag }) => `${tag}.sql`));
    for (const { name, path } of folder.list()) {
      if (name.endsWith(".sql") && !listed.has(name))
        folder.warnings.push(`${folder.shown(path)} is not in the journal, so it does not run.`);
    }
    return draftEach(folder, entries, ({ tag, when }) => ({
      id: tag,
      name: tag.replace(/^\d+_/, ""),
      alias: String(when),
      up: half(folder, `${tag}.sql`),
    }));
  },

  create(folder, name, now) {
    if (!folder.has(JOURNAL)) return createMigrationFolder(folder, name, now);
    const journal = readJournal(folder);
    const last = journal.entries.at(-1);
    const idx = (last?.idx ?? -1) + 1;
    const tag = `${String(idx).padStart(4, "0")}_${name}`;
    const entry = { ...last, idx, when: Math.max(now.getTime(), ...journal.entries.map(({ when }) => when + 1)), tag };
    return {
      [`${tag}.sql`]: TEMPLATE,
      [JOURNAL]: `${JSON.stringify({ ...journal, entries: [...journal.entries, entry] }, null, 2)}\n`,
    };
  },
};
