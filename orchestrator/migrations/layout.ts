import type { Folder } from "./folder.ts";
import type { Draft } from "./migration.ts";

/**
 * One way of keeping migrations in a folder. Where two layouts can read the same folder they give the same ids and
 * checksums, so a new file that tips the detection changes nothing that was recorded.
 */
export interface Layout {
  readonly name: string;
  /** The path of a file that only this layout would have, if the folder has one. */
  evidence(folder: Folder): string | undefined;
  /** The migrations in the layout's own order. Faults go to `folder.complain`. */
  read(folder: Folder): Draft[];
  /** The files of a new migration that sorts after all others: their text, by path in the folder. */
  create(folder: Folder, name: string, now: Date): Record<string, string>;
  /** The one file that `create` may write over. */
  readonly index?: string;
}

/** What `new` puts in an up script. A script that has nothing else is refused. */
export const TEMPLATE_LINE = "-- Write the migration here.";
export const TEMPLATE = `${TEMPLATE_LINE}\n`;
