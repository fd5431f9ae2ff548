import { crc32 } from "node:zlib";
import type { Folder } from "../migrations/folder.ts";
import { draftEach, type ScriptSource, TEMPLATE } from "../migrations/layout.ts";
import { nextNumber, timestamp } from "../migrations/numbering.ts";
import { createPair, type Pair, pairUp, sourceOfPair } from "../migrations/pairs.ts";
import { hex } from "./checksums.ts";
import { entryFor, isTrue, setting, type Tool } from "./tool.ts";

const NO_TRANSACTION = /^-- no-transaction/;

function pairs(folder: Folder): Pair[] {
  return pairUp(folder, folder.filesNamed(/^(\d+)_(.+?)(?:\.(up|down))?\.sql$/, "<number>_<name>.sql"));
}

export const sqlx = {
  name: "sqlx",
  layout: {
    // Without this line, such a folder is our own to the letter.
    evidence: (folder) => folder.fileWith(NO_TRANSACTION),
    read(folder) {
      const scriptOf = (path: string): ScriptSource => ({
        path,
        options: { transaction: NO_TRANSACTION.test(folder.text(path)) ? false : undefined },
      });
      return draftEach(folder, pairs(folder), (pair) => sourceOfPair(pair, scriptOf));
    },
    create(folder, name, now) {
      const last = pairs(folder).at(-1);
      const stem = `${nextNumber(last?.digits, now, timestamp(now))}_${name}`;
      return last?.parts[2] ? createPair(stem) : { [`${stem}.sql`]: TEMPLATE };
    },
  },
  history: {
    tables: ["_sqlx_migrations"],
    columns: ["version", "success", "checksum"],
    entries: (rows, catalog) =>
      rows.map(({ version, success, checksum }) => ({
        ...entryFor(catalog, version, (bytes) => hex("sha384", bytes) === checksum),
        failed: !isTrue(success),
      })),
    locks({ database }) {
      const key = 0x3d32ad9en * BigInt(crc32(database));
      return { postgres: [String(key)], mysql: [key.toString(16)] };
    },
  },
  config: {
    files: ["sqlx.toml"],
    directory: setting("migrations-dir"),
    defaultDirectories: ["migrations"],
    table: setting("table-name"),
  },
} as const satisfies Tool;
