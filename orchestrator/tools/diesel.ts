import { compareText } from "../config/patterns.ts";
import { type Folder, matching, type Named } from "../migrations/folder.ts";
import { draftEach, optional, TEMPLATE } from "../migrations/layout.ts";
import { nextNumber, timestamp } from "../migrations/numbering.ts";
import { entryFor, setting, type Tool } from "./tool.ts";

const DATED = /^\d{4}-\d\d-\d\d-[\da-f-]+_|^0+_diesel_initial_setup$/;

/** `digits` is the version: the name up to its first underscore, without hyphens. Versions are ordered as text. */
function folders(folder: Folder): Named[] {
  for (const { path } of folder.foldersWith("down.sql")) {
    if (!folder.has(`${path}/up.sql`)) folder.complain(path, "The folder has no up.sql.");
  }
  return matching(folder.foldersWith("up.sql"), /^([^_]*)_?(.*)$/)
    .map((item) => ({ ...item, digits: item.digits.replaceAll("-", "") }))
    .sort((a, b) => compareText(a.digits, b.digits));
}

export const diesel = {
  name: "diesel",
  layout: {
    evidence: (folder) =>
      folder.foldersWith("up.sql").find(({ name, path }) => DATED.test(name) || folder.has(`${path}/metadata.toml`))
        ?.path,
    read: (folder) =>
      draftEach(folder, folders(folder), ({ path, digits, parts }) => {
        const metadata = `${path}/metadata.toml`;
        // As in Diesel, a metadata file that lacks the key turns the transaction off.
        const isOff = folder.has(metadata) && folder.toml(metadata).run_in_transaction !== true;
        const options = { transaction: isOff ? false : undefined };
        return {
          id: digits,
          name: parts[1] ?? "",
          up: { path: `${path}/up.sql`, options },
          down: optional(folder, `${path}/down.sql`, options),
        };
      }),
    create(folder, name, now) {
      const last = /^\d{14}/.exec(folders(folder).at(-1)?.digits ?? "")?.[0];
      const stamp = [timestamp(now), nextNumber(last, now, "")].sort().at(-1) ?? "";
      const stem = `${stamp.replace(/^(\d{4})(\d\d)(\d\d)/, "$1-$2-$3-")}_${name}`;
      return { [`${stem}/up.sql`]: TEMPLATE, [`${stem}/down.sql`]: "" };
    },
  },
  history: {
    tables: ["__diesel_schema_migrations"],
    columns: ["version"],
    entries: (rows, catalog) => rows.map(({ version }) => entryFor(catalog, version)),
  },
  config: { files: ["diesel.toml"], directory: setting("dir"), defaultDirectories: ["migrations"] },
} as const satisfies Tool;
