export const TOOL_NAMES = [
  "dbmate",
  "diesel",
  "drizzle",
  "flyway",
  "golang-migrate",
  "goose",
  "jrny",
  "migratio",
  "oapth",
  "prisma",
  "refinery",
  "rusqlite_migration",
  "sqlx",
  "surrealdb-migrate",
  "user_version",
  "wtx",
] as const;
export type ToolName = (typeof TOOL_NAMES)[number];

export const LAYOUT_NAMES = [
  "flotilla",
  "dbmate",
  "diesel",
  "drizzle",
  "flyway",
  "golang-migrate",
  "goose",
  "jrny",
  "oapth",
  "prisma",
  "refinery",
  "rusqlite_migration",
  "sqlx",
  "surrealdb-migrate",
  "wtx",
] as const;
export type LayoutName = (typeof LAYOUT_NAMES)[number];

export const NAMES = { layouts: LAYOUT_NAMES, tools: TOOL_NAMES };
