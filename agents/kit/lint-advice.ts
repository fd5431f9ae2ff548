import type { Advice } from "../../protocol/lint.ts";

/** The words for hazards that are the same on every engine. */
export const COMMON = {
  dropTable: (table: string): Advice => ({
    harm: `Dropping ${table} destroys its rows, and breaks code that still uses it.`,
    rewrite: "Release code that does not use it, keep a copy of what matters, and then allow this rule.",
  }),
  dropColumn: (table: string, column: string): Advice => ({
    harm: `Dropping ${table}.${column} destroys its values, and breaks code that still uses it.`,
    rewrite: "Release code that does not use it, keep a copy of what matters, and then allow this rule.",
  }),
  deleteAll: (table: string): Advice => ({
    harm: `This destroys every row of ${table}.`,
    rewrite: "Delete the rows that are meant, with a WHERE clause. If all are, allow this rule.",
  }),
  renameTable: (table: string, name: string): Advice => ({
    harm: `Code that is running still uses the name ${table}, and fails from this moment.`,
    rewrite: "Offer the new name as a view, and rename once no code uses the old one.",
    sql: `CREATE VIEW ${name} AS SELECT * FROM ${table};`,
  }),
  renameColumn: (table: string, column: string): Advice => ({
    harm: `Code that is running still uses ${table}.${column}, and fails from this moment.`,
    rewrite: "Add the new column, write to both, copy the old values, and drop the old column in a later release.",
  }),
  notNullWithoutDefault: (table: string, column: string): Advice => ({
    harm: `${column} is required and has no default, so this fails on every target where ${table} has rows.`,
    rewrite: "Give it a constant DEFAULT, or add it as nullable and fill it first.",
  }),
  duplicateRows: (table: string): Advice => ({
    harm: `This fails on every target where ${table} already has rows that repeat the key.`,
    rewrite: "UPDATE or DELETE the duplicates earlier in this file, or find them with `flotilla apply --rehearse`.",
  }),
} as const;
