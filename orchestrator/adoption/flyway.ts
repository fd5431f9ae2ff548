import { isUtf8 } from "node:buffer";
import type { Catalog } from "../migrations/catalog.ts";
import type { Migration } from "../migrations/migration.ts";
import { compareVersions, plainVersion } from "../migrations/numbering.ts";
import { javaHash, signedCrc32 } from "../tools/checksums.ts";
import { type Claim, type ForeignRow, isTrue, type Tool } from "../tools/tool.ts";

const COLUMNS = ["installed_rank", "version", "description", "type", "checksum", "success"];
const LOCK_BASE = 77431708279161;

/** A history's rows say what happened, in turn. A later one can take an earlier one back. */
function claims(rows: readonly ForeignRow[], catalog: Catalog): Claim[] {
  const found = new Map<string, Claim>();
  for (const row of rows.toSorted((a, b) => Number(a.installed_rank) - Number(b.installed_rank))) {
    const { version, type = "", description = "", checksum } = row;
    const key = version === undefined ? `R__${description.replaceAll(" ", "_")}` : plainVersion(version);
    const failed = !isTrue(row.success);
    const verified = (migration: Migration | undefined): boolean =>
      !migration || checksum === undefined || checksum === signedCrc32(linesOf(migration, catalog));

    if (type === "SCHEMA") continue;
    if (!failed && (type === "DELETE" || type.startsWith("UNDO"))) {
      found.delete(key);
    } else if (!failed && type.includes("BASELINE")) {
      const checkpoint = catalog.checkpoints.find(({ id }) => compareVersions(id, key) === 0);
      if (checkpoint) found.set(key, { key, migration: checkpoint, checkpoint: true, intact: verified(checkpoint) });
      for (const migration of checkpoint ? [] : catalog.versioned) {
        if (compareVersions(migration.id, key) <= 0)
          found.set(plainVersion(migration.id), { key: migration.id, migration, implied: true });
      }
    } else {
      const migration =
        catalog.lookUp(key) ??
        catalog.repeatable.find(({ name }) => version === undefined && name.replaceAll("_", " ") === description);
      // A migration that was Java and has been rewritten under the same version has no checksum to compare.
      found.set(key, { key: version ?? key, migration, failed, intact: type !== "SQL" || verified(migration) });
    }
  }
  return [...found.values()];
}

function linesOf({ up }: Migration, catalog: Catalog): string {
  const bytes = catalog.bytesOf(up);
  // In another encoding, the text as we decoded it is the best there is.
  return (isUtf8(bytes) ? bytes.toString() : up.text).replace(/^\ufeff|[\r\n]/g, "");
}

export const flyway: Tool = {
  name: "flyway",
  tables: ["flyway_schema_history", "schema_version"].map((name) => ({ name, columns: COLUMNS })),
  needed: ["installed_rank", "version", "type", "success"],
  claims,
  locks: ({ database, schema, table }) => ({
    postgres: [String(LOCK_BASE + javaHash(`"${schema}"."${table}"`))],
    mysql: [`Flyway-${javaHash(`\`${database}\`.\`${table}\``)}`],
  }),
};
