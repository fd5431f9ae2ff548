import { entriesThrough, entryFor, type Tool } from "./tool.ts";

/** Its migrations are Rust, rewritten under the same numbers. Its checksum covers no SQL, so there is none to verify. */
export const migratio = {
  name: "migratio",
  history: {
    tables: ["_migratio_version_"],
    columns: ["version"],
    entries(rows, catalog) {
      const versions = rows.map(({ version }) => Number(version)).sort((a, b) => a - b);
      return versions.flatMap((version, index) =>
        index === 0 ? entriesThrough(String(version), catalog) : [entryFor(catalog, String(version))],
      );
    },
  },
} as const satisfies Tool;
