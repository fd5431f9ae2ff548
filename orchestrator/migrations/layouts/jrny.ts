import { draftEach, filesNamed, matching, type Named } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { nextNumber, sortByNumber } from "../numbering.ts";

const SECOND_EDITION = /^(\d+)\.\d{9,10}\.(.+)\.sql$/;
const FIRST_EDITION = /^(\d{9,10})\.(.+)\.sql$/;

function isSecondEdition(folder: Folder): boolean {
  return matching(folder.list(), FIRST_EDITION).length === 0 || matching(folder.list(), SECOND_EDITION).length > 0;
}

function files(folder: Folder): Named[] {
  if (isSecondEdition(folder))
    return sortByNumber(folder, filesNamed(folder, folder.list(), SECOND_EDITION, "<id>.<unix time>.<name>.sql"));
  // The sort is stable, so files of the same second stay in order of name.
  return filesNamed(folder, folder.list(), FIRST_EDITION, "<unix time>.<name>.sql").sort(
    (a, b) => Number(a.digits) - Number(b.digits),
  );
}

export const jrny: Layout = {
  name: "jrny",
  evidence: (folder) => matching(folder.list(), /^(\d+\.)?\d{9,10}\..+\.sql$/)[0]?.path,
  read(folder) {
    const numbered = isSecondEdition(folder);
    return draftEach(folder, files(folder), ({ name, digits, parts, path }) => ({
      id: numbered ? digits : name.slice(0, -".sql".length),
      name: parts[1] ?? "",
      alias: name,
      up: { path },
    }));
  },
  create(folder, name, now) {
    const next = nextNumber(files(folder).at(-1)?.digits, now);
    const stem = isSecondEdition(folder) ? `${next}.${Math.floor(now.getTime() / 1000)}` : next;
    return { [`${stem}.${name}.sql`]: TEMPLATE };
  },
};
