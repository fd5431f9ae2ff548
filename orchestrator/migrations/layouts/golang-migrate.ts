import { draftEach, filesNamed, matching } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { nextNumber } from "../numbering.ts";
import { type Pair, pairUp, sketchPair } from "./pairs.ts";

function pairs(folder: Folder): Pair[] {
  return pairUp(folder, filesNamed(folder, folder.list(), /^(\d+)_(.*)\.(up|down)\.\w*sql$/, "<number>_<name>.up.sql"));
}

export const golangMigrate: Layout = {
  name: "golang-migrate",
  // Most such folders are our own pairs to the letter. Only an empty name or another extension tells them apart.
  evidence: (folder) => matching(folder.list(), /^\d+_(\.up\.sql|.*\.up\.(p|pg|my)sql)$/)[0]?.path,
  read: (folder) => draftEach(folder, pairs(folder), (pair) => sketchPair(pair)),
  create(folder, name, now) {
    const stem = `${nextNumber(pairs(folder).at(-1)?.digits, now, "000001")}_${name}`;
    return { [`${stem}.up.sql`]: TEMPLATE, [`${stem}.down.sql`]: "" };
  },
};
