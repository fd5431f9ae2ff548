import { type Folder, matching, type Named } from "../migrations/folder.ts";
import { draftEach, optional, TEMPLATE } from "../migrations/layout.ts";
import { nextNumber, sortByNumber } from "../migrations/numbering.ts";
import { isCode } from "../migrations/unread-files.ts";
import type { Tool } from "./tool.ts";
import { userVersion } from "./user-version.ts";

const NAME = /^(\d+)-(.*)$/;

function folders(folder: Folder): Named[] {
  const all = folder.foldersWith("up.sql");
  for (const { name, path } of all) if (!NAME.test(name)) folder.misnamed(path, "Name it <number>-<name>.");
  const sorted = sortByNumber(folder, matching(all, NAME));
  // Its databases store only a count, so a gap would shift every later migration.
  const misplaced = sorted.find(({ digits }, index) => Number(digits) !== index + 1);
  if (misplaced) folder.complain(misplaced.path, "In this layout, numbers go up from 1 with no gap.");
  return sorted;
}

export const rusqliteMigration = {
  name: "rusqlite_migration",
  layout: {
    evidence(folder) {
      const all = folder.foldersWith("up.sql");
      const alone = !folder.list().some(({ name }) => /^\d+_/.test(name) && !isCode(name));
      return alone && all.every(({ name }) => NAME.test(name) && !/^\d{4}-\d\d-/.test(name)) ? all[0]?.path : undefined;
    },
    read: (folder) =>
      draftEach(folder, folders(folder), ({ path, digits, parts }) => ({
        id: digits,
        name: parts[1] ?? "",
        up: { path: `${path}/up.sql` },
        down: optional(folder, `${path}/down.sql`),
      })),
    create: (folder, name, now) => ({
      [`${nextNumber(folders(folder).at(-1)?.digits, now, "01")}-${name}/up.sql`]: TEMPLATE,
    }),
  },
  history: userVersion.history,
} as const satisfies Tool;
