import { fault } from "../../../protocol/errors.ts";
import { draftEach, filesNamed, fileWith, type Named, refuseCode, type Sketch, splitAtMarkers } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { nextNumber, sortByNumber, timestamp } from "../numbering.ts";

const UP = "-- +goose Up";
/** Our scanner finds the ends of statements by itself, so the two that mark them are only comments. */
const ANNOTATIONS = ["up", "down", "statementbegin", "statementend", "no transaction", "envsub on", "envsub off"];

function files(folder: Folder): Named[] {
  return sortByNumber(folder, filesNamed(folder, folder.list(), /^(\d+)_(.*)\.sql$/, "<number>_<name>.sql"));
}

function sketch(folder: Folder, { path, digits, parts }: Named): Sketch {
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
      throw fault("invalid_migration", `Under ENVSUB, ${written} must be a declared placeholder, written \${NAME}.`, {
        file: folder.shown(path),
        hint: 'Declare it under [migrations.placeholders], as NAME = "${NAME}".',
      });
    }
  }
}

export const goose: Layout = {
  name: "goose",
  evidence: (folder) => fileWith(folder, folder.list(), /^--[ \t]*\+goose[ \t]+up\b/im),
  read(folder) {
    refuseCode(folder, folder.list(), /^\d+_.*(?<!_test)\.go$/, "Go");
    return draftEach(folder, files(folder), (file) => sketch(folder, file));
  },
  create: (folder, name, now) => ({
    [`${nextNumber(files(folder).at(-1)?.digits, now, timestamp(now))}_${name}.sql`]: `${UP}\n${TEMPLATE}\n-- +goose Down\n`,
  }),
};
