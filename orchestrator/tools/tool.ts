import type { ForeignTable } from "../../protocol/model.ts";
import type { Catalog } from "../migrations/catalog.ts";
import type { Migration } from "../migrations/migration.ts";

/** A row of another tool's table. A column that is NULL, or is not there, is undefined. */
export type ForeignRow = Readonly<Record<string, string | undefined>>;

/** One thing that another tool's history says has run. */
export interface Claim {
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

export interface LockSite {
  readonly database: string;
  readonly schema: string;
  readonly table: string;
}

/** How to read one tool's history. */
export interface Tool {
  readonly name: string;
  /** Where it keeps its history. The first that is there and has the `needed` columns counts. */
  readonly tables: readonly ForeignTable[];
  readonly needed: readonly string[];
  /** A column that shows the table to be another tool's. */
  readonly alien?: string;
  /** Its other tables, which are not the application's either. */
  readonly companions?: readonly Omit<ForeignTable, "columns">[];
  claims(rows: readonly ForeignRow[], catalog: Catalog): Claim[];
  /** The locks that keep the tool out, by engine. */
  locks?(site: LockSite): Readonly<Record<string, readonly string[]>>;
}

export function isTrue(value: string | undefined): boolean {
  return value === "t" || value === "true" || value === "1";
}

/** For a tool that keeps only its newest version: that one, and all before it. */
export function claimsThrough(key: string, catalog: Catalog): Claim[] {
  const newest = catalog.lookUp(key);
  if (!newest) return [{ key, migration: undefined }];
  return catalog.versioned
    .slice(0, catalog.countUpTo(newest))
    .map((migration) => ({ key: migration.id, migration, implied: true }));
}
