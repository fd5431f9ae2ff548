import { crc32 } from "node:zlib";
import { type Folder, matching } from "../migrations/folder.ts";
import { draftEach } from "../migrations/layout.ts";
import { nextNumber } from "../migrations/numbering.ts";
import { createPair, type Pair, pairUp, sourceOfPair } from "../migrations/pairs.ts";
import { entriesThrough, entryFor, isTrue, type Tool } from "./tool.ts";

function pairs(folder: Folder): Pair[] {
  return pairUp(folder, folder.filesNamed(/^(\d+)_(.*)\.(up|down)\.\w*sql$/, "<number>_<name>.up.sql"));
}

function lockKey(name: string): string {
  return String(Math.imul(crc32(name), 1486364155) >>> 0);
}

export const golangMigrate = {
  name: "golang-migrate",
  layout: {
    // Most such folders are our own pairs to the letter. Only an empty name or another extension tells them apart.
    evidence: (folder) => matching(folder.list(), /^\d+_(\.up\.sql|.*\.up\.(p|pg|my)sql)$/)[0]?.path,
    read: (folder) => draftEach(folder, pairs(folder), (pair) => sourceOfPair(pair)),
    create: (folder, name, now) => createPair(`${nextNumber(pairs(folder).at(-1)?.digits, now, "000001")}_${name}`),
  },
  history: {
    tables: ["schema_migrations"],
    columns: ["version", "dirty"],
    otherTables: ["schema_lock"],
    entries: (rows, catalog) =>
      rows.flatMap(({ version = "", dirty }) =>
        isTrue(dirty) ? [{ ...entryFor(catalog, version), failed: true }] : entriesThrough(version, catalog),
      ),
    // Opened by URL, it takes the URL's path, slash and all, for the database's name.
    locks: ({ database, schema, table }) => ({
      postgres: [database, `/${database}`].map((name) => lockKey([schema, table, name].join("\0"))),
      mysql: [lockKey(`${database}:${table}`)],
    }),
  },
} as const satisfies Tool;
