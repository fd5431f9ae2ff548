import { type Folder, matching, type Named } from "../migrations/folder.ts";
import { draftEach, TEMPLATE } from "../migrations/layout.ts";
import { nextNumber, sortByNumber } from "../migrations/numbering.ts";
import { hex } from "./checksums.ts";
import { entryFor, setting, type Tool } from "./tool.ts";

const SECOND_EDITION = /^(\d+)\.\d{9,10}\.(.+)\.sql$/;
const FIRST_EDITION = /^(\d{9,10})\.(.+)\.sql$/;

function isSecondEdition(folder: Folder): boolean {
  return matching(folder.list(), FIRST_EDITION).length === 0 || matching(folder.list(), SECOND_EDITION).length > 0;
}

function files(folder: Folder): Named[] {
  if (isSecondEdition(folder))
    return sortByNumber(folder, folder.filesNamed(SECOND_EDITION, "<id>.<unix time>.<name>.sql"));
  // The sort is stable, so files of the same second stay in order of name.
  return folder.filesNamed(FIRST_EDITION, "<unix time>.<name>.sql").sort((a, b) => Number(a.digits) - Number(b.digits));
}

export const jrny = {
  name: "jrny",
  layout: {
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
  },
  history: {
    tables: ["jrny_revision"],
    columns: ["filename", "checksum"],
    entries: (rows, catalog) =>
      rows.map(({ filename, checksum }) => entryFor(catalog, filename, (bytes) => hex("sha256", bytes) === checksum)),
  },
  config: {
    files: ["jrny.toml"],
    directory: setting("directory"),
    defaultDirectories: ["revisions"],
    table: /\[table\][^[]*?\bname\s*=\s*"([^"]+)"/,
  },
  usualFolders: ["revisions"],
} as const satisfies Tool;
