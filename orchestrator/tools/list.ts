import { compareText } from "../config/patterns.ts";
import type { Layout } from "../migrations/layout.ts";
import { nativeLayout } from "../migrations/native.ts";
import { dbmate } from "./dbmate.ts";
import { diesel } from "./diesel.ts";
import { drizzle } from "./drizzle.ts";
import { flyway } from "./flyway.ts";
import { golangMigrate } from "./golang-migrate.ts";
import { goose } from "./goose.ts";
import { jrny } from "./jrny.ts";
import { migratio } from "./migratio.ts";
import { prisma } from "./prisma.ts";
import { refinery } from "./refinery.ts";
import { rusqliteMigration } from "./rusqlite-migration.ts";
import { sqlx } from "./sqlx.ts";
import { surrealdbMigrate } from "./surrealdb-migrate.ts";
import type { Tool } from "./tool.ts";
import { userVersion } from "./user-version.ts";
import { oapth, wtx } from "./wtx.ts";

/** A target that has the histories of several is described in this order. */
const LIST = [
  flyway,
  wtx,
  oapth,
  dbmate,
  diesel,
  rusqliteMigration,
  userVersion,
  golangMigrate,
  goose,
  sqlx,
  prisma,
  drizzle,
  jrny,
  refinery,
  migratio,
  surrealdbMigrate,
] as const;

export type ToolName = (typeof LIST)[number]["name"];
export type LayoutName = "flotilla" | Extract<(typeof LIST)[number], { layout: object }>["name"];

export const TOOLS: readonly Tool[] = LIST;

/** The order in which `init` looks for config files, and then for usual folders. A tool that is not named comes after. */
export const BY_CONFIG = startingWith(flyway, drizzle, diesel, sqlx, refinery, jrny, wtx, oapth, surrealdbMigrate);
export const BY_USUAL_FOLDER = startingWith(dbmate, prisma, drizzle);

function startingWith(...first: Tool[]): readonly Tool[] {
  return [...new Set([...first, ...TOOLS])];
}

const BY_NAME = TOOLS.toSorted((a, b) => compareText(a.name, b.name));

export const NATIVE = nativeLayout(TOOLS.flatMap(({ markerPrefix }) => markerPrefix ?? []));
export const LAYOUTS: readonly Layout[] = [
  NATIVE,
  ...BY_NAME.flatMap(({ name, layout }) => (layout ? { ...layout, name } : [])),
];

export const TOOL_NAMES = BY_NAME.map(({ name }) => name as ToolName);
export const NAMES = { layouts: LAYOUTS.map(({ name }) => name), tools: TOOL_NAMES };
