import { existsSync } from "node:fs";
import { join } from "node:path";
import { fault, throwIfAny } from "../../protocol/errors.ts";
import type { Config } from "../config/config.ts";
import { Catalog } from "./catalog.ts";
import { CODE_FILE, draftCode, isHelper } from "./code.ts";
import { Folder } from "./folder.ts";
import { draftOf } from "./layout.ts";
import { toMigration } from "./migration.ts";
import { isCode, refuseUnreadFiles } from "./unread-files.ts";

/** A seed's id is its file's name. No migration's id ends like that. */
export function isSeedName(id: string): boolean {
  return /\.s(ur)?ql$/i.test(id) || CODE_FILE.test(id);
}

/** Seeds are repeatable migrations, in order of name, that run every time unless they say `repeat on-change`. */
export function readSeeds({ migrations, cwd }: Config, directory: string): Catalog {
  const folder = new Folder({ ...migrations, directory }, cwd);
  if (!existsSync(directory))
    throw fault("invalid_usage", `There is no seeds folder at ${folder.shown()}.`, {
      hint: "Name yours with --seeds.",
    });
  const seeds = folder
    .list()
    .filter((item) => !item.isFolder && isSeedName(item.name) && !isHelper(folder, item))
    .sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }))
    .flatMap(({ name, path }) =>
      folder.attempt(() => {
        const draft = CODE_FILE.test(name)
          ? draftCode(name, name, folder.text(path), folder.shown(path), join(folder.root, path))
          : draftOf(folder, { id: name, name, up: { path } });
        return { ...draft, repeat: draft.repeat ?? "always" };
      }),
    );
  refuseUnreadFiles(
    folder,
    seeds,
    "A seed is a .sql, .ts, .js, .mjs, .cjs, .mts or .cts file, right in the seeds folder.",
  );
  for (const { name, path, isFolder } of folder.list()) {
    if (!isFolder && isCode(name) && !CODE_FILE.test(name))
      folder.warn(path, "is not a kind of file that can be a seed, so it does not run.");
  }
  throwIfAny(folder.failures);
  if (seeds.length === 0) throw fault("invalid_usage", `There are no seeds in ${folder.shown()}.`);
  return new Catalog(seeds.map(toMigration), { cwd, warnings: folder.warnings });
}
