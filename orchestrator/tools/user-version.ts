import type { Tool } from "./tool.ts";

/** SQLite's pragma, as a count of migrations, whatever their ids. Archived ones are among them. */
export const userVersion = {
  name: "user_version",
  history: {
    tables: ["pragma_user_version"],
    columns: ["user_version"],
    onlyWhenNamed: true,
    entries([row], catalog) {
      const count = Number(row?.user_version);
      const files = new Map(catalog.versioned.map((migration) => [migration.id, migration]));
      const ids = [...new Set([...catalog.checkpoints.flatMap(({ replaces = [] }) => replaces), ...files.keys()])];
      if (count < 0 || count > ids.length) return [{ key: String(count), migration: undefined }];
      return ids.slice(0, count).map((key) => ({ key, migration: files.get(key), implied: true }));
    },
  },
} as const satisfies Tool;
