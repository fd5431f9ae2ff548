import { type Catalog, type CatalogConfig, catalogOf } from "../migrations/catalog.ts";
import { Folder } from "../migrations/folder.ts";
import type { Layout } from "../migrations/layout.ts";
import { refuseUnreadFiles } from "../migrations/unread-files.ts";
import { LAYOUTS, NATIVE } from "./list.ts";

export function readCatalog(config: CatalogConfig): Catalog {
  const folder = new Folder(config.migrations, config.cwd);
  return catalogOf(folder, layoutOf(folder, config.migrations.layout), config);
}

/** The folder's layout. Whichever that is, reading it complains of the numbered files that it would pass over. */
export function layoutOf(folder: Folder, chosen: string | undefined): Layout {
  const layout = detect(folder, chosen);
  const advice =
    layout === NATIVE
      ? "Name it <id>_<name>.ts, .js, .mjs, .cjs, .mts or .cts, in the migrations folder or in a group."
      : `The layout ${layout.name} has only SQL: rewrite it in that, under the same id.`;
  return {
    ...layout,
    read(from) {
      const drafts = layout.read(from);
      refuseUnreadFiles(from, drafts, advice);
      return drafts;
    },
  };
}

/** The layout that was chosen, or else the one that the folder shows signs of, or else our own. */
function detect(folder: Folder, chosen: string | undefined): Layout {
  if (chosen) return LAYOUTS.find(({ name }) => name === chosen) ?? NATIVE;
  const candidates = LAYOUTS.map((layout) => ({ layout, path: layout.evidence(folder) })).filter(({ path }) => path);
  if (candidates.length <= 1) return candidates[0]?.layout ?? NATIVE;
  const signs = candidates.map(({ layout, path }) => `${path} looks like ${layout.name}`);
  throw folder.fault("", `The folder is ambiguous: ${signs.join(", and ")}.`, {
    hint: "Say which it is with --layout, or `layout` under [migrations].",
  });
}
