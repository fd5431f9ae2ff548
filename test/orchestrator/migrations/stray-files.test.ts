import { describe, expect, test } from "vitest";
import { readSeeds } from "../../../orchestrator/migrations/seeds.ts";
import { readCatalog } from "../../../orchestrator/tools/detect.ts";
import { flagsFor, sqlite } from "../../support/engines.ts";
import { configured, refusals } from "../../support/inputs.ts";
import { project } from "../../support/project.ts";

const UP = "export async function up({ query }) { await query('SELECT 1'); }\n";
const SQL = "SELECT 1;\n";
const NATIVE = { "001_a.sql": SQL };
const inFolder = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [`${folder}/${path}`, text]));

async function read(files, settings = "") {
  const { config } = await configured({ ...inFolder("migrations", files), "flotilla.toml": settings });
  return readCatalog(config);
}

async function seeds(files) {
  const { dir, config } = await configured(inFolder("seeds", files));
  return readSeeds(config, dir.path("seeds"));
}

describe("a numbered code file that would not run is refused, until `ignore` lists it", () => {
  const LAYOUTS = {
    dbmate: { "001_a.sql": `-- migrate:up\n${SQL}` },
    goose: { "001_a.sql": `-- +goose Up\n${SQL}` },
    sqlx: { "001_a.sql": `-- no-transaction\n${SQL}` },
    "golang-migrate": { "001_a.up.pgsql": SQL },
    flyway: { "V1__a.sql": SQL },
    refinery: { "U1__a.sql": SQL },
    diesel: { "2020-01-01-000000_a/up.sql": SQL },
    prisma: { "20200101000000_a/migration.sql": SQL },
    rusqlite: { "01-a/up.sql": SQL },
    jrny: { "1577836800.a.sql": SQL },
    wtx: { "1__g/1__a.sql": `-- wtx IN\n${SQL}` },
    surreal: { "20200101_000000_a.surql": SQL },
    drizzle: { "0000_a.sql": SQL, "meta/_journal.json": '{"entries":[{"idx":0,"when":1,"tag":"0000_a"}]}' },
  };
  const names =
    `002-b.ts 002.js 002b.js 2026.01.01T00.00.00.b.js 002_b.TS 002_b.tsx 002_b.py 002_b.rb 002_b.sh 002_b.psql
    V2__b.js _002_b.js m20260101_b.rs step2.js data/002_b.ts 002_b/up.ts 002_b/index.js 002_b/run.py 002_b.spec.ts
    checkpoints/002_b.js`.split(/\s+/);
  test.each([
    ...names.map((name) => [name, "our own layout", NATIVE, UP]),
    ["002 b.js", "our own layout", NATIVE, UP],
    ["002_b", "our own layout", NATIVE, "#!/bin/sh\n"],
    ["002_b/fill.ts", "a migration's folder", { "002_b/up.sql": SQL }, UP],
    ["002_b.sql", "prisma", LAYOUTS.prisma, SQL],
    ...Object.entries(LAYOUTS).map(([layout, files]) => ["002_b.mjs", layout, files, UP]),
  ])("%s in %s", async (name, _, files, text) => {
    const all = { ...files, [name]: text };
    expect(await refusals(read(all))).toMatchObject([
      { file: `migrations/${name}`, hint: expect.stringContaining("`ignore`") },
    ]);
    expect((await read(all, `[migrations]\nignore = ["${name}"]`)).all).toHaveLength(1);
  });
});

test("helpers, tests, declarations and data are no migrations", async () => {
  const catalog = await read({
    "001_a/up.sql": SQL,
    "001_a/generate.py": "",
    "002_b.ts": `import rows from "./002_rows.cjs"; import "./lib/003-step.js";\n${UP}`,
    "002_rows.cjs": "module.exports = [];",
    "lib/003-step.ts": "export const step = 1;",
    "002_b.d.ts": "export function up(): void;",
    "002_b.d.mts": "export function up(): void;",
    "002_b.test.cts": 'import { up } from "./002_b.ts";',
    "__tests__/002_b.ts": "",
    "002_b.json": "[]",
    "002_b.js.map": "",
    "helpers.cjs": "",
    "2fa.js": "",
    "sha256.py": "",
  });
  expect(catalog.all.map(({ id }) => id)).toEqual(["001", "002"]);
  expect(catalog.warnings).toEqual([]);
});

test("a migration that another one imports still runs, however it exports", async () => {
  const catalog = await read({
    "001_a.js": 'export * from "./shared.js";',
    "002_b.cjs": "module.exports = { up: () => {} };",
    "003_c.js": `import "./001_a.js"; import "./002_b.cjs";\n${UP}`,
  });
  expect(catalog.all).toHaveLength(3);
});

test("code in an archive gets a warning", async () => {
  const { warnings } = await read({ "003_c.sql": SQL, "archive/001_a.sql": SQL, "archive/002_b.ts": UP });
  expect(warnings).toEqual([expect.stringContaining("archive/002_b.ts does not run")]);
});

test("a seed runs or is named", async () => {
  const catalog = await seeds({
    "a.cjs": 'require("./rows.cjs"); exports.up = () => {};',
    "b.mts": UP,
    "rows.cjs": "module.exports = [];",
    "types.d.ts": "",
    "users.py": "",
  });
  expect(catalog.all.map(({ id }) => id)).toEqual(["a.cjs", "b.mts"]);
  expect(catalog.warnings).toEqual([expect.stringContaining("seeds/users.py")]);
  for (const name of ["02_b.py", "02_b.JS", "more/02_b.js"])
    expect(await refusals(seeds({ "01_a.sql": SQL, [name]: UP }))).toMatchObject([{ file: `seeds/${name}` }]);
});

test("every kind of module runs, and a target that is past one is told how to go on", async () => {
  const insert = (type) => `query("INSERT INTO runs VALUES ('${type}')")`;
  const dir = project({ "migrations/1_a.sql": "CREATE TABLE runs (type text);", "migrations/9_z.sql": SQL });
  const db = await sqlite.database(dir);
  await dir.run(["apply", ...flagsFor(db)]);
  dir.write({
    "migrations/2_b.cjs": `module.exports = { up: ({ query }) => ${insert("cjs")} };`,
    "migrations/3_c.cts": `exports.up = ({ query }: any) => ${insert("cts")};`,
    "migrations/4_d.mts": `export const up = ({ query }: any) => ${insert("mts")};`,
  });
  expect((await dir.run(["review", ...flagsFor(db)])).stdout).toContain("`ignore` under [migrations]");
  await dir.run(["apply", "--ignore-order", ...flagsFor(db)]);
  expect(await db.column("SELECT type FROM runs")).toEqual(["cjs", "cts", "mts"]);
});

test("an id in `shared` that no migration has gets a warning", async () => {
  const dir = project({
    "migrations/007_a.sql": "CREATE TABLE a (n int);",
    "flotilla.toml": '[migrations]\nshared = ["007", "7", "007_a.sql", "8"]',
  });
  const { warnings } = await dir.json(["apply", "--create", "-d", "sqlite:app.db"]);
  expect(warnings.map((warning) => warning.replace(/^.* lists /, ""))).toEqual([
    `7, which is no migration's id. Write "007".`,
    `007_a.sql, which is no migration's id. Write "007".`,
    "8, which is no migration's id.",
  ]);
});
