import { basename } from "node:path";
import { crc32 } from "node:zlib";
import { type Folder, matching } from "../migrations/folder.ts";
import { draftEach, TEMPLATE } from "../migrations/layout.ts";
import { nextNumber, timestamp } from "../migrations/numbering.ts";
import { createPair, type Pair, pairUp, sourceOfPair } from "../migrations/pairs.ts";
import { entryFor, setting, type Tool } from "./tool.ts";

const FILE = /^(\d{8}_\d{6})(?:_(.*?))?(?:\.(up|down))?\.surql$/;

function pairs(folder: Folder): Pair[] {
  const files = folder.filesNamed(FILE, "YYYYMMDD_HHMMSS_<name>.surql", folder.walk());
  const numbered = files.map((file) => ({ ...file, digits: file.digits.replace("_", "") }));
  return pairUp(folder, numbered);
}

function checksumOf(file: string, kind: number, bytes: Buffer): string {
  return String(crc32(Buffer.concat([Buffer.from(basename(file)), Buffer.of(kind), bytes])));
}

export const surrealdbMigrate = {
  name: "surrealdb-migrate",
  layout: {
    evidence: (folder) => matching(folder.walk(), FILE)[0]?.path,
    read: (folder) => draftEach(folder, pairs(folder), (pair) => ({ ...sourceOfPair(pair), id: pair.parts[0] ?? "" })),
    create(folder, name, now) {
      const last = pairs(folder).at(-1);
      const stem = `${nextNumber(last?.digits, now, timestamp(now)).replace(/^\d{8}/, "$&_")}_${name}`;
      return last?.parts[2] ? createPair(stem, "surql") : { [`${stem}.surql`]: TEMPLATE };
    },
  },
  history: {
    tables: ["migrations"],
    columns: ["key", "applied_rank", "script_path", "checksum"],
    onlyWhenNamed: true,
    entries: (rows, catalog) =>
      rows.map(({ key, checksum }) =>
        entryFor(catalog, key, (bytes, { up }) => [0, 1].some((kind) => checksumOf(up.file, kind, bytes) === checksum)),
      ),
  },
  config: {
    files: ["surrealdb-migrate.toml"],
    directory: setting("migrations-folder"),
    defaultDirectories: ["migrations"],
    table: setting("migrations-table"),
  },
} as const satisfies Tool;
