import { type Direction, draftEach, filesNamed, fileWith, type Named, type Sketch, splitAtMarkers } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { nextNumber, sortByNumber, timestamp } from "../numbering.ts";

const UP = "-- migrate:up";

function files(folder: Folder): Named[] {
  const found = filesNamed(folder, folder.list(), /^(\d+)[_-]?(.*)\.sql$/, "<digits>_<name>.sql");
  // Only to find duplicates: dbmate goes by file name.
  sortByNumber(folder, found);
  return found;
}

function sketch(folder: Folder, { path, digits, parts }: Named): Sketch {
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

export const dbmate: Layout = {
  name: "dbmate",
  evidence: (folder) => fileWith(folder, folder.list(), /^--[ \t]*migrate:up\b/m),
  read: (folder) => draftEach(folder, files(folder), (file) => sketch(folder, file)),
  create: (folder, name, now) => ({
    [`${nextNumber(files(folder).at(-1)?.digits, now, timestamp(now))}_${name}.sql`]: `${UP}\n${TEMPLATE}\n-- migrate:down\n`,
  }),
};
