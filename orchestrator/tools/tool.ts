import type { Catalog } from "../migrations/catalog.ts";
import type { Layout } from "../migrations/layout.ts";
import type { Migration } from "../migrations/migration.ts";
import { checkouts } from "./checksums.ts";

/** All that we know of another migration tool. Each has a file here, and a line in list.ts. */
export interface Tool {
  /** What `--from` calls it, and `--layout` if it has one. */
  readonly name: string;
  /** How to read its folder and add to it. None if it keeps no folder that we can run. */
  readonly layout?: Omit<Layout, "name">;
  /** What comes between `--` and `down` in its files. In a file of our own layout, such a line is refused. */
  readonly markerPrefix?: RegExp;
  readonly history: HistoryFormat;
  readonly config?: ConfigFormat;
  /** Where `init` looks for migrations in a project that has no tool's config file. */
  readonly usualFolders?: readonly string[];
}

/** How to read a tool's history table. */
export interface HistoryFormat {
  /** Of all its tables, if it keeps them in a schema of its own. */
  readonly schema?: string;
  /** The names that the table may have. The first that is there and has the columns counts. */
  readonly tables: readonly string[];
  /** One that ends in ? may be absent. */
  readonly columns: readonly string[];
  /** A column that shows the table to be another tool's. */
  readonly excludedColumn?: string;
  /** Its other tables, which are not the application's either. */
  readonly otherTables?: readonly string[];
  /** An application may use the table for its own ends, so it counts only where the layout or the user says so. */
  readonly onlyWhenNamed?: boolean;
  entries(rows: readonly ForeignRow[], catalog: Catalog): ForeignEntry[];
  /** The locks that keep the tool out, by engine. */
  locks?(place: Readonly<Record<"database" | "schema" | "table", string>>): Readonly<Record<string, readonly string[]>>;
}

/** How `init` reads a tool's config file. A pattern's first group is the value. */
export interface ConfigFormat {
  readonly files: readonly string[];
  /** A file that other programs use too counts only if it has this. */
  readonly mustHave?: RegExp;
  readonly directory: RegExp;
  readonly defaultDirectories: readonly string[];
  readonly table?: RegExp;
  placeholders?(text: string): (readonly [name: string, value: string])[];
}

/** A row of another tool's table. A column that is NULL, or is not there, is undefined. */
export type ForeignRow = Readonly<Record<string, string | undefined>>;

/** One thing that another tool's history says has run. */
export interface ForeignEntry {
  /** What the tool calls it. */
  readonly key: string;
  readonly migration: Migration | undefined;
  /** The tool has marked it dirty or failed. */
  readonly failed?: boolean;
  /** False if the tool's checksum does not fit the file. */
  readonly intact?: boolean;
  /** The tool has no row for it, but has one for a later version. */
  readonly implied?: boolean;
  /** It is the target's starting point, and stands for every migration up to it. */
  readonly checkpoint?: boolean;
}

/** Config files are TOML, properties, TypeScript and .env. A value is looked for by its key, and none of them is run. */
export function setting(key: string): RegExp {
  return new RegExp(`(?:^|[\\s.{,])["']?${key}["']?\\s*[=:]\\s*\\[?\\s*["'\`]?(?:filesystem:)?([^\\s"'\`,\\]]+)`, "m");
}

export function isTrue(value: string | undefined): boolean {
  return value === "t" || value === "true" || value === "1";
}

/** The entry for the migration with this id, whose file must pass `fits` in one form of line ends or another. */
export function entryFor(
  catalog: Catalog,
  key = "",
  fits?: (bytes: Buffer, migration: Migration) => boolean,
  migration = catalog.lookUp(key),
): ForeignEntry {
  const intact =
    !migration || !fits || checkouts(catalog.bytesOf(migration.up)).some((bytes) => fits(bytes, migration));
  return { key, migration, intact };
}

/** For a tool that keeps only its newest version: that one, and all before it. */
export function entriesThrough(key: string, catalog: Catalog): ForeignEntry[] {
  const newest = catalog.lookUp(key);
  if (!newest) return [{ key, migration: undefined }];
  return catalog.upTo(newest).map((migration) => ({ key: migration.id, migration, implied: true }));
}
