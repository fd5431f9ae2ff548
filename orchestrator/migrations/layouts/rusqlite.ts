import { draftEach, foldersWith, matching, type Named, optional } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { nextNumber, sortByNumber } from "../numbering.ts";
import { isCode } from "../strays.ts";

const NAME = /^(\d+)-(.*)$/;

function folders(folder: Folder): Named[] {
  const all = foldersWith(folder, "up.sql");
  for (const { name, path } of all)
    if (!NAME.test(name))
      folder.complain(path, "The name fits no pattern for a migration.", "Name it <number>-<name>.");
  const sorted = sortByNumber(folder, matching(all, NAME));
  // Its databases store only a count, so a gap would shift every later migration.
  const misplaced = sorted.find(({ digits }, index) => Number(digits) !== index + 1);
  if (misplaced) folder.complain(misplaced.path, "In this layout, numbers go up from 1 with no gap.");
  return sorted;
}

export const rusqlite: Layout = {
  name: "rusqlite_migration",
  evidence(folder) {
    const all = foldersWith(folder, "up.sql");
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
};
