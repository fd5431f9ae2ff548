import type { Folder } from "./folder.ts";
import type { Draft } from "./migration.ts";

/** One way of keeping migrations in a folder. */
export interface Layout {
  readonly name: string;
  /** The migrations in the layout's own order. Faults go to `folder.complain`. */
  read(folder: Folder): Draft[];
  /** The files of a new migration that sorts after all others: their text, by path in the folder. */
  create(folder: Folder, name: string, now: Date): Record<string, string>;
}

/** What `new` puts in an up script. A script that has nothing else is refused. */
export const TEMPLATE_LINE = "-- Write the migration here.";
