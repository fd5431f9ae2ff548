import { fault } from "../../protocol/errors.ts";
import { type Catalog, type CatalogConfig, catalogOf } from "../migrations/catalog.ts";
import { Folder } from "../migrations/folder.ts";
import type { Layout } from "../migrations/layout.ts";
import { dbmate } from "../migrations/layouts/dbmate.ts";
import { diesel } from "../migrations/layouts/diesel.ts";
import { drizzle } from "../migrations/layouts/drizzle.ts";
import { flyway } from "../migrations/layouts/flyway.ts";
import { golangMigrate } from "../migrations/layouts/golang-migrate.ts";
import { goose } from "../migrations/layouts/goose.ts";
import { jrny } from "../migrations/layouts/jrny.ts";
import { native } from "../migrations/layouts/native.ts";
import { prisma } from "../migrations/layouts/prisma.ts";
import { refinery } from "../migrations/layouts/refinery.ts";
import { rusqlite } from "../migrations/layouts/rusqlite.ts";
import { sqlx } from "../migrations/layouts/sqlx.ts";
import { surrealdbMigrate } from "../migrations/layouts/surrealdb-migrate.ts";
import { oapth, wtx } from "../migrations/layouts/wtx.ts";
import { refuseStrays } from "../migrations/strays.ts";

const LAYOUTS: readonly Layout[] = [
  dbmate,
  diesel,
  drizzle,
  flyway,
  golangMigrate,
  goose,
  jrny,
  native,
  oapth,
  prisma,
  refinery,
  rusqlite,
  sqlx,
  surrealdbMigrate,
  wtx,
];

export function readCatalog(config: CatalogConfig): Catalog {
  const folder = new Folder(config.migrations, config.cwd);
  return catalogOf(folder, layoutOf(folder, config.migrations.layout), config);
}

/** The folder's layout. Whichever that is, reading it complains of the numbered files that it would pass over. */
export function layoutOf(folder: Folder, chosen: string | undefined): Layout {
  const layout = detect(folder, chosen);
  const advice =
    layout === native
      ? "Name it <id>_<name>.ts, .js, .mjs, .cjs, .mts or .cts, in the migrations folder or in a group."
      : `The layout ${layout.name} has only SQL: rewrite it in that, under the same id.`;
  return {
    ...layout,
    read(from) {
      const drafts = layout.read(from);
      refuseStrays(from, drafts, advice);
      return drafts;
    },
  };
}

/** The layout that was chosen, or else the one that the folder shows signs of, or else our own. */
function detect(folder: Folder, chosen: string | undefined): Layout {
  if (chosen) return LAYOUTS.find(({ name }) => name === chosen) ?? native;
  const suspects = LAYOUTS.map((layout) => ({ layout, path: layout.evidence(folder) })).filter(
    ({ path }) => path !== undefined,
  );
  if (suspects.length <= 1) return suspects[0]?.layout ?? native;
  const signs = suspects.map(({ layout, path }) => `${path} looks like ${layout.name}`);
  throw fault("invalid_migration", `The folder is ambiguous: ${signs.join(", and ")}.`, {
    file: folder.shown(),
    hint: "Say which it is with --layout, or `layout` under [migrations].",
  });
}
