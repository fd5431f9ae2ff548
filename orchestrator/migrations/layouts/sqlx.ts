import { draftEach, filesNamed, fileWith, type Half } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { nextNumber, timestamp } from "../numbering.ts";
import { type Pair, pairUp, sketchPair } from "./pairs.ts";

const NO_TRANSACTION = /^-- no-transaction/;

function pairs(folder: Folder): Pair[] {
  return pairUp(folder, filesNamed(folder, folder.list(), /^(\d+)_(.+?)(?:\.(up|down))?\.sql$/, "<number>_<name>.sql"));
}

export const sqlx: Layout = {
  name: "sqlx",
  // Without this line, such a folder is our own to the letter.
  evidence: (folder) => fileWith(folder, folder.list(), NO_TRANSACTION),
  read(folder) {
    const half = (path: string): Half => ({
      path,
      options: { transaction: NO_TRANSACTION.test(folder.text(path)) ? false : undefined },
    });
    return draftEach(folder, pairs(folder), (pair) => sketchPair(pair, half));
  },
  create(folder, name, now) {
    const last = pairs(folder).at(-1);
    const stem = `${nextNumber(last?.digits, now, timestamp(now))}_${name}`;
    return last?.parts[2] ? { [`${stem}.up.sql`]: TEMPLATE, [`${stem}.down.sql`]: "" } : { [`${stem}.sql`]: TEMPLATE };
  },
};
