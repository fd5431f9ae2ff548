import { draftEach, filesNamed, matching } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { nextNumber, timestamp } from "../numbering.ts";
import { type Pair, pairUp, sketchPair } from "./pairs.ts";

const FILE = /^(\d{8}_\d{6})(?:_(.*?))?(?:\.(up|down))?\.surql$/;

function pairs(folder: Folder): Pair[] {
  const files = filesNamed(folder, folder.walk(), FILE, "YYYYMMDD_HHMMSS_<name>.surql");
  return pairUp(
    folder,
    files.map((file) => ({ ...file, digits: file.digits.replace("_", "") })),
  );
}

export const surrealdbMigrate: Layout = {
  name: "surrealdb-migrate",
  evidence: (folder) => matching(folder.walk(), FILE)[0]?.path,
  read: (folder) => draftEach(folder, pairs(folder), (pair) => ({ ...sketchPair(pair), id: pair.parts[0] ?? "" })),
  create(folder, name, now) {
    const last = pairs(folder).at(-1);
    const stem = `${nextNumber(last?.digits, now, timestamp(now)).replace(/^\d{8}/, "$&_")}_${name}`;
    return last?.parts[2]
      ? { [`${stem}.up.surql`]: TEMPLATE, [`${stem}.down.surql`]: "" }
      : { [`${stem}.surql`]: TEMPLATE };
  },
};
