import type { Folder, Named } from "../migrations/folder.ts";
import { type Direction, draftEach, type MigrationSource, splitAtMarkers, TEMPLATE } from "../migrations/layout.ts";
import { nextNumber, sortByNumber, timestamp } from "../migrations/numbering.ts";
import { entryFor, setting, type Tool } from "./tool.ts";

const UP = "-- migrate:up";

function files(folder: Folder): Named[] {
  const found = folder.filesNamed(/^(\d+)[_-]?(.*)\.sql$/, "<digits>_<name>.sql");
  // Only to find duplicates: dbmate goes by file name.
  sortByNumber(folder, found);
  return found;
}

function sourceOf(folder: Folder, { path, digits, parts }: Named): MigrationSource {
  const transaction: Partial<Record<Direction, boolean>> = {};
  const { up, down, turns } = splitAtMarkers(folder, path, UP, (line, refuse) => {
    if (!/^\s*--\s*migrate\s*:\s*\w*(\s+\w+:\w+)*\s*$|^\s*--\s*migrate:(up|down)\b/i.test(line)) return undefined;
    const [, word, options = ""] = /^--\s*migrate:(up|down)(\s.*)?$/.exec(line) ?? [];
    if (word !== "up" && word !== "down")
      throw refuse("This is almost `-- migrate:up` or `-- migrate:down`, which start their line.");
    if (/\btransaction:false\b/.test(options)) transaction[word] = false;
    return word;
  });
  return {
    id: digits,
    name: parts[1] ?? "",
    up: { path, text: up, options: { transaction: transaction.up } },
    // Several down sections would have to run in reverse, which one script cannot say.
    down: turns.length === 2 ? { path, text: down, options: { transaction: transaction.down } } : undefined,
  };
}

export const dbmate = {
  name: "dbmate",
  layout: {
    evidence: (folder) => folder.fileWith(/^--[ \t]*migrate:up\b/m),
    read: (folder) => draftEach(folder, files(folder), (file) => sourceOf(folder, file)),
    create: (folder, name, now) => ({
      [`${nextNumber(files(folder).at(-1)?.digits, now, timestamp(now))}_${name}.sql`]: `${UP}\n${TEMPLATE}\n-- migrate:down\n`,
    }),
  },
  markerPrefix: /migrate:/,
  history: {
    tables: ["schema_migrations"],
    columns: ["version"],
    excludedColumn: "dirty",
    entries: (rows, catalog) => rows.map(({ version }) => entryFor(catalog, version)),
  },
  config: {
    files: [".env"],
    mustHave: /DBMATE_/,
    directory: setting("DBMATE_MIGRATIONS_DIR"),
    defaultDirectories: ["db/migrations"],
    table: setting("DBMATE_MIGRATIONS_TABLE"),
  },
  usualFolders: ["db/migrations"],
} as const satisfies Tool;
