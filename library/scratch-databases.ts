import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Access } from "../agents/kit/driver.ts";
import { Settings } from "../protocol/model.ts";
import type { SchemaObject } from "../protocol/schema.ts";
import type { Borrowed } from "./migrator.ts";

/** A database that exists for one test. */
export interface ScratchDatabase {
  readonly borrowed: Borrowed;
  readonly access: Access;
  inspect(): Promise<SchemaObject[]>;
  close(): Promise<void>;
}

/** If it is `isolated`, a file that it attaches is a private copy. */
export async function inMemory(options: Record<string, unknown>, isolated: boolean): Promise<ScratchDatabase> {
  const [{ default: Database }, { borrowSqlite }, { inspectSchema }, { accessTo }, { useSubstituteFiles }] =
    await Promise.all([
      import("better-sqlite3"),
      import("./borrowed-sqlite.ts"),
      import("../agents/sqlite/schema/inspect.ts"),
      import("../agents/sqlite/connection/query.ts"),
      import("../agents/sqlite/scratch/substitute-files.ts"),
    ]);
  const db = new Database(":memory:");
  let folder: string | undefined;
  const scratch = (): string => {
    folder ??= mkdtempSync(join(tmpdir(), "flotilla-scratch-"));
    return join(folder, "memory");
  };
  if (isolated) useSubstituteFiles(db, { scratch, copies: true });
  return {
    borrowed: borrowSqlite(db, options),
    access: accessTo(db),
    inspect: async () => inspectSchema(db, Settings.parse({}).table),
    async close() {
      db.close();
      if (folder) rmSync(folder, { recursive: true, force: true });
    },
  };
}
