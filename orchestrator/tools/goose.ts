import type { Folder, Named } from "../migrations/folder.ts";
import { draftEach, type MigrationSource, splitAtMarkers, TEMPLATE } from "../migrations/layout.ts";
import { nextNumber, sortByNumber, timestamp } from "../migrations/numbering.ts";
import { entryFor, isTrue, setting, type Tool } from "./tool.ts";

const UP = "-- +goose Up";
/** Our scanner finds the ends of statements by itself, so the two that mark them are only comments. */
const ANNOTATIONS = ["up", "down", "statementbegin", "statementend", "no transaction", "envsub on", "envsub off"];

function files(folder: Folder): Named[] {
  return sortByNumber(folder, folder.filesNamed(/^(\d+)_(.*)\.sql$/, "<number>_<name>.sql"));
}

function sourceOf(folder: Folder, { path, digits, parts }: Named): MigrationSource {
  const seen: string[] = [];
  const { up, down } = splitAtMarkers(folder, path, UP, (line, refuse) => {
    if (!/^\s*--\s*\+goose\b/i.test(line)) return undefined;
    const annotation = /^--\s*\+goose\s+(.*?)\s*$/i.exec(line)?.[1]?.toLowerCase() ?? "";
    if (!ANNOTATIONS.includes(annotation))
      throw refuse("This is not an annotation that goose knows, at the start of its line.");
    if (annotation === "up" && seen.includes("up")) throw refuse("The up section has begun already.");
    seen.push(annotation);
    return annotation === "up" || annotation === "down" ? annotation : undefined;
  });
  if (seen.includes("envsub on")) checkVariables(folder, path);
  const options = { transaction: seen.includes("no transaction") ? false : undefined };
  return { id: digits, name: parts[1] ?? "", up: { path, text: up, options }, down: { path, text: down, options } };
}

/** Where goose would read the environment, we read placeholders. Anything else would reach the database as written. */
function checkVariables(folder: Folder, path: string): void {
  const regions = folder
    .text(path)
    .matchAll(/^--\s*\+goose\s+envsub on([\s\S]*?)(?:^--\s*\+goose\s+envsub off|$(?![\s\S]))/gim);
  for (const [, region = ""] of regions) {
    for (const [written, name = ""] of region.matchAll(/\$\{([^}]*)\}|(?<![\w$])\$[A-Za-z_]\w*(?![\w$])/g)) {
      if (folder.declares(name)) continue;
      throw folder.fault(path, `Under ENVSUB, ${written} must be a declared placeholder, written \${NAME}.`, {
        hint: 'Declare it under [migrations.placeholders], as NAME = "${NAME}".',
      });
    }
  }
}

export const goose = {
  name: "goose",
  layout: {
    evidence: (folder) => folder.fileWith(/^--[ \t]*\+goose[ \t]+up\b/im),
    read(folder) {
      folder.refuseCode(/^\d+_.*(?<!_test)\.go$/, "Go");
      return draftEach(folder, files(folder), (file) => sourceOf(folder, file));
    },
    create: (folder, name, now) => ({
      [`${nextNumber(files(folder).at(-1)?.digits, now, timestamp(now))}_${name}.sql`]: `${UP}\n${TEMPLATE}\n-- +goose Down\n`,
    }),
  },
  markerPrefix: /\+goose/,
  history: {
    tables: ["goose_db_version"],
    columns: ["id", "version_id", "is_applied"],
    otherTables: ["goose_lock"],
    entries(rows, catalog) {
      // Old tables log a rollback as another row, so the last row for each version decides. Version 0 is a seed.
      const last = new Map(rows.toSorted((a, b) => Number(a.id) - Number(b.id)).map((row) => [row.version_id, row]));
      return [...last]
        .filter(([version, row]) => version !== "0" && isTrue(row.is_applied))
        .map(([version]) => entryFor(catalog, version));
    },
    locks: () => ({ postgres: ["4097083626", "5887940537704921958"] }),
  },
  config: {
    files: [".env"],
    mustHave: /GOOSE_/,
    directory: setting("GOOSE_MIGRATION_DIR"),
    defaultDirectories: ["migrations"],
    table: setting("GOOSE_TABLE"),
  },
} as const satisfies Tool;
