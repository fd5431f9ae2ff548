import { type Folder, matching, type Named } from "../migrations/folder.ts";
import { draftEach, TEMPLATE } from "../migrations/layout.ts";
import { nextNumber, sortByNumber } from "../migrations/numbering.ts";
import { rustBytes, sipHash } from "./checksums.ts";
import { entryFor, setting, type Tool } from "./tool.ts";

const CODE = /^[VU]\d+__\w+\.rs$/;

/** A U file is no undo script, but a migration like any other. */
function files(folder: Folder): Named[] {
  return sortByNumber(folder, folder.filesNamed(/^[VU](\d+)__(\w+)\.sql$/, "V<number>__<name>.sql", folder.walk()));
}

export const refinery = {
  name: "refinery",
  layout: {
    // V files alone are no evidence: they are another layout's too, to the letter.
    evidence(folder) {
      const onlyU = matching(folder.walk(), /^[VB]\d/).length === 0;
      return matching(folder.list(), onlyU ? /^U\d+__\w+\.(sql|rs)$/ : CODE)[0]?.path;
    },
    read(folder) {
      folder.refuseCode(CODE, "Rust", folder.walk());
      return draftEach(folder, files(folder), ({ digits, parts, path }) => ({
        id: digits,
        name: parts[1] ?? "",
        up: { path },
      }));
    },
    create(folder, name, now) {
      const last = files(folder).at(-1);
      return { [`${last?.name.charAt(0) ?? "V"}${nextNumber(last?.digits, now, "1")}__${name}.sql`]: TEMPLATE };
    },
  },
  history: {
    tables: ["refinery_schema_history"],
    columns: ["version", "checksum"],
    entries: (rows, catalog) =>
      rows.map(({ version = "", checksum }) =>
        // A version is an i32, or an i64 with the feature int8-versions.
        entryFor(catalog, version, (bytes, { name }) =>
          [Number(version), BigInt(/^\d+$/.test(version) ? version : 0)].some(
            (number) => sipHash(rustBytes(name, number, bytes), "1-3") === checksum,
          ),
        ),
      ),
  },
  config: { files: ["refinery.toml"], directory: setting("path"), defaultDirectories: ["migrations"] },
} as const satisfies Tool;
