import { existsSync } from "node:fs";
import { join } from "node:path";
import { fault, throwIfAny } from "../../protocol/errors.ts";
import type { Config } from "../config/config.ts";
import { Catalog } from "./catalog.ts";
import { CODE_FILE, draftCode } from "./code.ts";
import { draftOf } from "./drafts.ts";
import { Folder } from "./folder.ts";
import { toMigration } from "./migration.ts";

/** Seeds are repeatable migrations, in order of name, that run every time unless they say `repeat on-change`. */
export function readSeeds({ migrations, cwd }: Config, directory: string): Catalog {
  const folder = new Folder({ ...migrations, directory }, cwd);
  if (!existsSync(directory))
    throw fault("invalid_usage", `There is no seeds folder at ${folder.shown()}.`, {
      hint: "Name yours with --seeds.",
    });
  const seeds = folder
    .list()
    .filter(({ name, isFolder }) => !isFolder && (/\.s(ur)?ql$/i.test(name) || CODE_FILE.test(name)))
    .sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }))
    .flatMap(({ name, path }) =>
      folder.attempt(() => {
        const draft = CODE_FILE.test(name)
          ? draftCode(name, name, folder.text(path), folder.shown(path), join(folder.root, path))
          : draftOf(folder, { id: name, name, up: { path } });
        return toMigration({ ...draft, repeat: draft.repeat ?? "always" });
      }),
    );
  throwIfAny(folder.failures);
  if (seeds.length === 0) throw fault("invalid_usage", `There are no seeds in ${folder.shown()}.`);
  return new Catalog(seeds, { cwd });
}
