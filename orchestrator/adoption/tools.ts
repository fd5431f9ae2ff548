import { basename } from "node:path";
import { crc32 } from "node:zlib";
import type { Catalog } from "../migrations/catalog.ts";
import type { Migration } from "../migrations/migration.ts";
import { checkouts, hex, rustBytes, sipHash } from "../tools/checksums.ts";
import { type Claim, claimsThrough, isTrue, type Tool } from "../tools/tool.ts";
import { flyway } from "./flyway.ts";
import { oapth, wtx } from "./wtx.ts";

/** A claim on the migration with this id, whose file must pass `fits` in one form of line ends or another. */
function claim(
  catalog: Catalog,
  key = "",
  fits?: (bytes: Buffer, migration: Migration) => boolean,
  migration = catalog.lookUp(key),
): Claim {
  const intact =
    !migration || !fits || checkouts(catalog.bytesOf(migration.up)).some((bytes) => fits(bytes, migration));
  return { key, migration, intact };
}

/** A tool with one table. Columns that end in ? may be absent. */
function tool(
  name: Tool["name"],
  table: string,
  columns: string,
  claims: Tool["claims"],
  more: Partial<Tool> = {},
): Tool {
  const all = columns.split(" ");
  const [first = "", second] = table.split(".");
  const place = second ? { schema: first, name: second } : { name: first };
  const tables = [{ ...place, columns: all.map((column) => column.replace("?", "")) }];
  return { name, tables, needed: all.filter((column) => !column.endsWith("?")), claims, ...more };
}

const byVersion: Tool["claims"] = (rows, catalog) => rows.map(({ version }) => claim(catalog, version));

/** The number is a count of migrations, whatever their ids, and archived ones are among them. */
const byCount: Tool["claims"] = ([row], catalog) => {
  const count = Number(row?.user_version);
  const files = new Map(catalog.versioned.map((migration) => [migration.id, migration]));
  const ids = [...new Set([...catalog.checkpoints.flatMap(({ replaces = [] }) => replaces), ...files.keys()])];
  if (count < 0 || count > ids.length) return [{ key: String(count), migration: undefined }];
  return ids.slice(0, count).map((key) => ({ key, migration: files.get(key), implied: true }));
};

function golangMigrateKey(name: string): string {
  return String(Math.imul(crc32(name), 1486364155) >>> 0);
}

export const TOOLS: readonly Tool[] = [
  flyway,
  wtx,
  oapth,
  tool("dbmate", "schema_migrations", "version", byVersion, { alien: "dirty" }),
  tool("diesel", "__diesel_schema_migrations", "version", byVersion),
  tool("rusqlite_migration", "pragma_user_version", "user_version", byCount),
  tool("user_version", "pragma_user_version", "user_version", byCount),

  tool(
    "golang-migrate",
    "schema_migrations",
    "version dirty",
    (rows, catalog) =>
      rows.flatMap(({ version = "", dirty }) =>
        isTrue(dirty) ? [{ ...claim(catalog, version), failed: true }] : claimsThrough(version, catalog),
      ),
    {
      companions: [{ name: "schema_lock" }],
      // Opened by URL, it takes the URL's path, slash and all, for the database's name.
      locks: ({ database, schema, table }) => ({
        postgres: [database, `/${database}`].map((name) => golangMigrateKey([schema, table, name].join("\0"))),
        mysql: [golangMigrateKey(`${database}:${table}`)],
      }),
    },
  ),

  tool(
    "goose",
    "goose_db_version",
    "id version_id is_applied",
    (rows, catalog) => {
      // Old tables log a rollback as another row, so the last row for each version decides. Version 0 is a seed.
      const last = new Map(rows.toSorted((a, b) => Number(a.id) - Number(b.id)).map((row) => [row.version_id, row]));
      return [...last]
        .filter(([version, row]) => version !== "0" && isTrue(row.is_applied))
        .map(([version]) => claim(catalog, version));
    },
    { companions: [{ name: "goose_lock" }], locks: () => ({ postgres: ["4097083626", "5887940537704921958"] }) },
  ),

  tool(
    "sqlx",
    "_sqlx_migrations",
    "version success checksum",
    (rows, catalog) =>
      rows.map(({ version, success, checksum }) => ({
        ...claim(catalog, version, (bytes) => hex("sha384", bytes) === checksum),
        failed: !isTrue(success),
      })),
    {
      locks({ database }) {
        const key = 0x3d32ad9en * BigInt(crc32(database));
        return { postgres: [String(key)], mysql: [key.toString(16)] };
      },
    },
  ),

  tool(
    "prisma",
    "_prisma_migrations",
    "migration_name checksum finished_at rolled_back_at",
    (rows, catalog) =>
      rows
        .filter((row) => row.rolled_back_at === undefined)
        .map(({ migration_name, checksum, finished_at }) => {
          // Old releases dropped each byte's leading zero.
          const forms = (sum: string): string[] => [sum, sum.replace(/../g, (byte) => byte.replace(/^0/, ""))];
          return {
            ...claim(catalog, migration_name, (bytes) => forms(hex("sha256", bytes)).includes(checksum ?? "")),
            failed: finished_at === undefined,
          };
        }),
    { locks: () => ({ postgres: ["72707369"], mysql: ["prisma_migrate"] }) },
  ),

  tool("drizzle", "drizzle.__drizzle_migrations", "hash created_at name?", (rows, catalog) =>
    rows.map(({ hash, created_at = "", name }) => {
      const fits = (bytes: Buffer): boolean => hex("sha256", bytes) === hash;
      const stamp = new Date(Number(created_at) || 0).toISOString().replace(/\D/g, "").slice(0, 14);
      const hasHash = (each: Migration): boolean => claim(catalog, "", fits, each).intact === true;
      const alike = catalog.versioned.filter(({ id, alias }) => alias === created_at || id.startsWith(stamp));
      const migration =
        catalog.lookUp(name ?? "") ?? alike.find(hasHash) ?? alike[0] ?? catalog.versioned.find(hasHash);
      return claim(catalog, migration?.id ?? name ?? created_at, fits, migration);
    }),
  ),

  tool("jrny", "jrny_revision", "filename checksum", (rows, catalog) =>
    rows.map(({ filename, checksum }) => claim(catalog, filename, (bytes) => hex("sha256", bytes) === checksum)),
  ),

  tool("refinery", "refinery_schema_history", "version checksum", (rows, catalog) =>
    rows.map(({ version = "", checksum }) =>
      // A version is an i32, or an i64 with the feature int8-versions.
      claim(catalog, version, (bytes, { name }) =>
        [Number(version), BigInt(/^\d+$/.test(version) ? version : 0)].some(
          (number) => sipHash(rustBytes(name, number, bytes), "1-3") === checksum,
        ),
      ),
    ),
  ),

  // Its migrations are Rust, rewritten under the same numbers. Its checksum covers no SQL, so there is none to verify.
  tool("migratio", "_migratio_version_", "version", (rows, catalog) => {
    const versions = rows.map(({ version }) => Number(version)).sort((a, b) => a - b);
    return versions.flatMap((version, index) =>
      index === 0 ? claimsThrough(String(version), catalog) : [claim(catalog, String(version))],
    );
  }),

  tool("surrealdb-migrate", "migrations", "key applied_rank script_path checksum", (rows, catalog) =>
    rows.map(({ key, checksum }) =>
      claim(catalog, key, (bytes, { up }) =>
        [0, 1].some(
          (kind) => String(crc32(Buffer.concat([Buffer.from(basename(up.file)), Buffer.of(kind), bytes]))) === checksum,
        ),
      ),
    ),
  ),
];
