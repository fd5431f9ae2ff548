import { draftEach, filesNamed, matching, type Named, refuseCode } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { nextNumber, sortByNumber } from "../numbering.ts";

const CODE = /^[VU]\d+__\w+\.rs$/;

/** Unlike Flyway's, a U file is a migration like any other. */
function files(folder: Folder): Named[] {
  return sortByNumber(folder, filesNamed(folder, folder.walk(), /^[VU](\d+)__(\w+)\.sql$/, "V<number>__<name>.sql"));
}

export const refinery: Layout = {
  name: "refinery",
  // With V files alone the folder is Flyway's to the letter.
  evidence(folder) {
    const onlyU = matching(folder.walk(), /^[VB]\d/).length === 0;
    return matching(folder.list(), onlyU ? /^U\d+__\w+\.(sql|rs)$/ : CODE)[0]?.path;
  },
  read(folder) {
    refuseCode(folder, folder.walk(), CODE, "Rust");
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
};
