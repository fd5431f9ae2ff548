import { describe, expect, test } from "vitest";
import { loadConfig } from "../../../orchestrator/config/config.ts";
import { startProject, writeNextMigration } from "../../../orchestrator/operations/scaffold.ts";
import { readCatalog } from "../../../orchestrator/tools/detect.ts";
import { NAMES } from "../../../orchestrator/tools/list.ts";
import { flagsFor, sqlite } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [`${folder}/${path}`, text]));
const configIn = (dir, flags = {}) => loadConfig(flags, dir.dir, {}, NAMES);
const read = async (files, flags) => readCatalog(await configIn(project(under("migrations", files)), flags));
const refusal = (files) =>
  read(files).then(
    () => undefined,
    ({ failures }) => failures[0],
  );
/** Each migration in a few words: id, up script, and whatever else it has. */
const outline = ({ all }) =>
  all.map(({ id, up, down, repeat, engines }) =>
    [
      id,
      up.text.replace(/^--.*/gm, "").trim().replace(/\s+/g, " "),
      down && `down ${down.text.trim()}`,
      up.options.transaction === false && "bare",
      repeat,
      engines,
    ]
      .filter(Boolean)
      .join(" | "),
  );
const journal = (...tags) =>
  JSON.stringify({
    version: "7",
    entries: tags.map((tag, idx) => ({ idx, when: 1000 + idx, tag, breakpoints: true })),
  });

const FOLDERS = {
  dbmate: [
    {
      "10_b.sql": "-- note\n-- migrate:up transaction:false\nB;\n-- migrate:down\n",
      "2_a.sql": "-- migrate:up\nA;\n-- migrate:down\nX;",
      "3_twice.sql": "-- migrate:up\nC;\n-- migrate:down\nX;\n-- migrate:up\nD;\n-- migrate:down\nY;",
    },
    ["10 | B; | bare", "2 | A; | down X;", "3 | C; D;"],
  ],
  goose: [
    {
      "10_b.sql": "-- +goose no transaction\n-- +goose Up\nB;",
      "2_a.sql": "-- +goose Up\n-- +goose StatementBegin\nA;\n-- +goose StatementEnd\n-- +goose Down\nX;",
      "embed.go": "",
    },
    ["2 | A; | down X;", "10 | B; | bare"],
  ],
  "golang-migrate": [{ "10_b.up.sql": "B;", "2_.up.sql": "A;", "2_.down.sql": "X;" }, ["2 | A; | down X;", "10 | B;"]],
  sqlx: [
    { "10_b.sql": "-- no-transaction\nB;", "2_a.up.sql": "A;", "2_a.down.sql": "X;" },
    ["2 | A; | down X;", "10 | B; | bare"],
  ],
  diesel: [
    {
      "2024-01-01-000000-000a_b/up.sql": "B;",
      "2024-01-01-000000-000a_b/metadata.toml": "",
      "20230101000000_a/up.sql": "A;",
      "20230101000000_a/down.sql": "X;",
      "data.sql": "not a migration",
    },
    ["20230101000000 | A; | down X;", "20240101000000000a | B; | bare"],
  ],
  rusqlite_migration: [
    { "01-a/up.sql": "A;", "01-a/down.sql": "X;", "2-b/up.sql": "B;" },
    ["01 | A; | down X;", "2 | B;"],
  ],
  prisma: [
    {
      "20240101000000_b/migration.sql": "B;",
      "20240101000000_A/migration.sql": "A;",
      "0_init/migration.sql": "I;",
      "migration_lock.toml": "",
    },
    ["0_init | I;", "20240101000000_A | A;", "20240101000000_b | B;"],
  ],
  drizzle: [
    {
      "meta/_journal.json": journal("0001_z", "0001_a"),
      "0001_z.sql": "A--> statement-breakpoint B;--> statement-breakpoint\nC",
      "0001_a.sql": "D;",
    },
    ["0001_z | A; B;--> statement-breakpoint C", "0001_a | D;"],
  ],
  flyway: [
    {
      "V1.10__c.sql": "C;",
      "V1.10__c.sql.conf": "executeInTransaction=false",
      "old/V1_2__b.sql": "B;",
      "V1__a.sql": "A;",
      "U1.0__a.sql": "X;",
      "R__a_view.sql": "R;",
      "afterMigrate.sql": "never",
    },
    ["1 | A; | down X;", "1.2 | B;", "1.10 | C; | bare", "R__a_view | R; | on-change"],
  ],
  refinery: [{ "U10__b.sql": "B;", "U2__a.sql": "A;" }, ["2 | A;", "10 | B;"]],
  jrny: [{ "10.1600000000.b.c.sql": "B;", "2.1700000000.a.sql": "A;" }, ["2 | A;", "10 | B;"]],
  wtx: [
    {
      "1__one/2__b/2__b_up.sql": "B;",
      "1__one/2__b/2__b_down.sql": "Y;",
      "1__one/2__b/2__b.toml": 'dbs = ["postgres"]\nrepeatability = "always"',
      "1__one/1__a.sql": "-- wtx IN\nA;\n-- wtx OUT\nX;",
      "2__two/1__c.sql": "-- wtx IN\nC;",
    },
    ["1/1 | A; | down X;", "2/1 | C;", "1/2 | B; | down Y; | always | postgres"],
  ],
  oapth: [
    {
      "1__one/1__a.sql":
        "-- oapth dbs mssql,sqlite\n-- oapth repeatability on-checksum-change\n-- oapth UP\nA;\n-- oapth DOWN\nX;",
    },
    ["1/1 | A; | down X; | on-change | mssql,sqlite"],
  ],
  "surrealdb-migrate": [
    { "b/20250102_000000_b.surql": "B;", "z/20250101_000000_a.up.surql": "A;", "z/20250101_000000_a.down.surql": "X;" },
    ["20250101_000000 | A; | down X;", "20250102_000000 | B;"],
  ],
};
const EDITIONS = [
  ["jrny", { "1600000000.b.sql": "B;", "1600000000.a.sql": "A;" }, ["1600000000.a | A;", "1600000000.b | B;"]],
  [
    "drizzle",
    { "20250101000000_a/migration.sql": "A;", "20250101000000_a/snapshot.json": "{}" },
    ["20250101000000_a | A;"],
  ],
  ["wtx", { "1__a.sql": "-- wtx IN\nA;" }, ["1/1 | A;"]],
];

describe.each([...Object.entries(FOLDERS).map(([name, rest]) => [name, ...rest]), ...EDITIONS])(
  "a %s folder",
  (layout, files, expected) => {
    test("is detected, and read in its own order with its own directives", async () => {
      const catalog = await read(files);
      expect(catalog.layout).toBe(layout);
      expect(outline(catalog)).toEqual(expected);
    });

    test("gets a new migration in its own form, which is refused until it is written and then comes last", async () => {
      const dir = project(under("migrations", files));
      const config = await configIn(dir);
      const [file] = writeNextMigration(config, "next one").files;
      expect(() => readCatalog(config)).toThrow("has not been written yet");
      dir.write({ [file]: dir.read(file).replace("-- Write the migration here.", "NEW;") });
      const catalog = readCatalog(config);
      expect(catalog.layout).toBe(layout);
      expect(catalog.versioned.at(-1)).toMatchObject({ name: "next_one", up: { file } });
    });
  },
);

test("a file that tips the detection changes no id and no checksum", async () => {
  const files = { "1_a.up.sql": "A;", "1_a.down.sql": "X;" };
  const refs = async (more) =>
    (await read({ ...files, ...more })).all.map(({ id, name, checksum }) => [id, name, checksum])[0];
  expect(await refs({ "2_b.sql": "-- no-transaction\nB;" })).toEqual(await refs({}));
  expect(await refs({ "2_.up.sql": "B;" })).toEqual(await refs({}));
});

test.each([
  [
    { "1_a.sql": "-- migrate:up\nA;", "2_b.sql": "-- +goose Up\nB;" },
    /ambiguous: 1_a.sql looks like dbmate, and 2_b.sql looks like goose/,
  ],
  [{ "1_a.sql": "-- +goose Up\nA;", "2_b.go": "" }, /written in Go/],
  [{ "V1__a.sql": "A;", "V2__b.java": "" }, /JVM/],
  [{ "V1__a.sql": "A;", "V2__b.rs": "" }, /Rust/],
  [{ "V1__a.sql": "A;", "V1.0__b.sql": "B;" }, /same version/],
  [{ "V1__a.sql": "A;", "V2_b.sql": "B;" }, /fits no pattern/],
  [{ "V1__a.sql": "A;", "U2__b.sql": "B;" }, /undo script/],
  [{ "V1__a.sql": "A;", "V1__a.sql.conf": "shouldExecute=${env}==dev" }, /shouldExecute/],
  [{ "1_a.sql": "-- migrate:up\nA;\n -- migrate:down\nDROP;" }, /almost/],
  [{ "1_a.sql": "-- migrate:up\nA;\n-- migrate:dwon\nDROP;" }, /almost/],
  [{ "1_a.sql": "A;\n-- migrate:up\nB;" }, /Only comments/],
  [{ "1_a.sql": "-- migrate:up\nA;", "2_b.sql": "B;" }, /no line/],
  [{ "1_a.sql": "-- +goose Up\nA;\n  -- +goose Down\nDROP;" }, /not an annotation/],
  [{ "1_a.sql": "-- +goose Up\nA;\n-- +goose Down\nX;\n-- +goose Up\nB;" }, /begun already/],
  [{ "1_a.sql": "-- +goose Up\n-- +goose ENVSUB ON\nSELECT '${REGION}';" }, /declared placeholder/],
  [{ "1__g/1__a.sql": "-- wtx IN\nA;\n-- wtx out\nDROP;" }, /markers are IN and OUT/],
  [{ "1-a/up.sql": "A;", "3-c/up.sql": "C;" }, /no gap/],
  [{ "meta/_journal.json": journal("0000_gone") }, /no such file/],
  [{ "2024-01-01-000000_a/up.sql": "A;", "20240101000000_b/up.sql": "B;" }, /same id/],
])("a folder that cannot be run as it is gets the reason: %j", async (files, message) => {
  expect(await refusal(files)).toMatchObject({
    code: "invalid_migration",
    message: expect.stringMatching(message),
    file: expect.any(String),
  });
});

test("the layout can be chosen", async () => {
  expect(outline(await read({ "V1__a.sql": "A;", "U2__b.sql": "B;" }, { layout: "refinery" }))).toEqual([
    "1 | A;",
    "2 | B;",
  ]);
});

test("an error is placed at its line in a file that has markers", async () => {
  const dir = project({ "migrations/1_a.sql": "-- about\n-- +goose Up\n\nSELECT nope;\n-- +goose Down\nSELECT 1;" });
  expect((await dir.json(["apply", ...flagsFor(await sqlite.database(dir))])).target.error).toMatchObject({ line: 4 });
});

test("a Flyway baseline script starts new targets, and leaves the others to their own files", async () => {
  const dir = project(under("migrations", { "V1__a.sql": "CREATE TABLE a (n);", "V2__b.sql": "CREATE TABLE b (n);" }));
  const [behind, stranded, fresh] = [
    await sqlite.database(dir),
    await sqlite.database(dir),
    await sqlite.database(dir),
  ];
  await dir.run(["apply", "--through", "1", ...flagsFor(behind, stranded)]);
  dir.write(
    under("migrations", {
      "B2__all.sql": "CREATE TABLE a (n); CREATE TABLE b (n);",
      "V3__c.sql": "CREATE TABLE c (n);",
    }),
  );
  expect((await dir.json(["apply", ...flagsFor(behind, fresh)])).targets).toMatchObject([
    { applied: ["2", "3"] },
    { applied: ["2", "3"] },
  ]);
  expect(await fresh.column("SELECT state FROM flotilla_history")).toEqual(["squashed", "applied"]);

  for (const file of ["V1__a.sql", "V2__b.sql"]) dir.remove(`migrations/${file}`);
  const { targets } = await dir.json(["apply", "--ignore-missing", ...flagsFor(behind, fresh, stranded)]);
  expect(targets).toMatchObject([
    { status: "current" },
    { status: "current" },
    { status: "blocked", problems: [{ code: "missing_file", migration: "2" }] },
  ]);
});

test("init picks up another tool's config, and copies no secret from it", async () => {
  const dir = project({
    "flyway.conf":
      "flyway.url=jdbc:postgresql://db/app\nflyway.password=hunter22\nflyway.locations=filesystem:db/sql\nflyway.table=log\nflyway.placeholders.region=eu\nflyway.placeholders.apiKey=hunter22\nflyway.placeholders.dbPwd=hunter22\nflyway.placeholders.remote=postgres://app:hunter22@db/app\nflyway.placeholders.link=host=db password=hunter22",
    "db/sql/V1__a.sql": "A;",
  });
  expect(startProject(await configIn(dir))).toMatchObject({
    files: ["flotilla.toml"],
    found: { directory: "db/sql", layout: "flyway" },
  });
  expect(dir.read("flotilla.toml")).not.toContain("hunter22");
  expect(await loadConfig({}, dir.dir, { APIKEY: "k", DBPWD: "p", REMOTE: "r", LINK: "l" }, NAMES)).toMatchObject({
    adopt: { table: "log" },
    migrations: { placeholders: { region: "eu", apiKey: "k" } },
  });
});

test.each([
  [
    { "drizzle.config.ts": 'export default { out: "./gen" };', "gen/meta/_journal.json": journal() },
    "./gen",
    "drizzle",
  ],
  [under("prisma/migrations", FOLDERS.prisma[0]), "prisma/migrations", "prisma"],
  [under("db/migrations", FOLDERS.dbmate[0]), "db/migrations", "dbmate"],
])("init finds migrations in their usual place", async (files, directory, layout) => {
  expect(startProject(await configIn(project(files))).found).toEqual({ directory, layout });
});
