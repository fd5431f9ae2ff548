import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { resolveBinary } from "dbmate";
import { execa } from "execa";
import { describe, expect, test } from "vitest";
import { loadConfig } from "../../../orchestrator/config/config.ts";
import { adoptPlanner } from "../../../orchestrator/plan/adopt.ts";
import { rustBytes, sipHash } from "../../../orchestrator/tools/checksums.ts";
import { readCatalog } from "../../../orchestrator/tools/detect.ts";
import { NAMES, TOOLS } from "../../../orchestrator/tools/list.ts";
import { OtherTools } from "../../../orchestrator/tools/other-tools.ts";
import { connect, ENGINES, flagsFor, postgres, sqlite } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const hash = (algorithm, text) => createHash(algorithm).update(text).digest("hex");

test.each(ENGINES)("on $name, a fleet that dbmate migrated part-way is adopted and finished", async (engine) => {
  const dir = project();
  const fleet = [await engine.database(dir), await engine.database(dir), await engine.database(dir)];
  const write = (id, sql) => dir.write({ [`migrations/${id}_step.sql`]: `-- migrate:up\n${sql}\n-- migrate:down\n` });
  const dbmate = ({ url }) =>
    execa(
      resolveBinary(),
      ["-u", engine === postgres ? `${url}?sslmode=disable` : url, "-d", "migrations", "--no-dump-schema", "migrate"],
      { cwd: dir.dir },
    );
  const flotilla = (...args) => dir.json([...args, ...flagsFor(...fleet)]);
  write("001", "CREATE TABLE acct (cents integer); INSERT INTO acct VALUES (1);");
  await dbmate(fleet[0]);
  write("002", "UPDATE acct SET cents = cents * 10;");
  await dbmate(fleet[1]);
  write("003", "UPDATE acct SET cents = cents + 1;");

  const { stdout, exitCode } = await dir.run(["apply", ...flagsFor(...fleet)]);
  expect([exitCode, stdout]).toEqual([1, expect.stringMatching(/history by dbmate[\s\S]*flotilla adopt/)]);
  expect((await flotilla("adopt", "--dry-run")).targets.map(({ planned }) => planned)).toEqual([
    ["001"],
    ["001", "002"],
    [],
  ]);
  expect(await fleet[0].tables()).toEqual(["acct", "schema_migrations"]);
  expect(await flotilla("adopt")).toMatchObject({
    exitCode: 0,
    targets: [{ version: "001" }, { version: "002" }, { version: null }],
  });

  await dbmate(fleet[1]);
  expect((await flotilla("review")).targets[1].problems).toMatchObject([
    { code: "foreign_history", message: expect.stringContaining("moved on") },
  ]);
  expect((await flotilla("adopt")).targets.map(({ recorded }) => recorded)).toEqual([undefined, ["003"], undefined]);
  expect(await flotilla("apply")).toMatchObject({ exitCode: 0, summary: { applied: 2, current: 1 } });
  for (const db of fleet) expect(await db.column("SELECT cents FROM acct")).toEqual([11]);
  expect(await fleet[0].column("SELECT version FROM schema_migrations")).toEqual(["001"]);
});

test("adoption waits for the old tool's lock, and records what that tool did meanwhile", async () => {
  const scripts = ["SELECT 1;", "SELECT 2;"];
  const dir = project({ "migrations/1_a.sql": scripts[0], "migrations/2_b.sql": scripts[1] });
  const db = await postgres.database();
  const sqlx = await connect(db.url);
  const record = (version) =>
    sqlx.query(`INSERT INTO _sqlx_migrations VALUES (${version}, true, '\\x${hash("sha384", scripts[version - 1])}')`);
  await sqlx.query("CREATE TABLE _sqlx_migrations (version bigint, success boolean, checksum bytea)");
  await record(1);
  await sqlx.query(`SELECT pg_advisory_lock(${0x3d32ad9en * BigInt(crc32(db.name))})`);

  const { events, done } = dir.watch(["adopt", ...flagsFor(db)]);
  await expect.poll(() => events.find(({ type }) => type === "waiting")?.message).toContain("the other tool");
  await record(2);
  await sqlx.query("SELECT pg_advisory_unlock_all()");
  expect(await done).toMatchObject({ exitCode: 0, target: { status: "current", recorded: ["1", "2"] } });
});

test("each schema is adopted from its own table, and an empty history vouches for no table", async () => {
  const db = await postgres.database();
  const tenant = (name, values) =>
    `CREATE SCHEMA ${name}; CREATE TABLE ${name}.t (); CREATE TABLE ${name}.schema_migrations AS SELECT * FROM (VALUES ${values}) v (version, dirty) WHERE version > 0;`;
  await db.query(
    tenant("t_a", "(1, false)") +
      tenant("t_b", "(2, false)") +
      tenant("t_c", "(2, true)") +
      tenant("t_d", "(0, false)"),
  );
  const dir = project({
    "migrations/1_a.up.sql": "A;",
    "migrations/2_b.up.sql": "B;",
    "flotilla.toml": `[[targets]]\nurl = "${db.url}"\nschemas = "t_*"`,
  });
  expect((await dir.json(["adopt"])).targets).toMatchObject([
    { version: "1" },
    { version: "2" },
    { status: "blocked", problems: [{ code: "interrupted", message: expect.stringContaining("dirty") }] },
    { status: "blocked", problems: [{ code: "untracked" }] },
  ]);
});

test("user_version counts only when asked for, and does not vouch for a file slipped in later", async () => {
  const dir = project({ "migrations/10_a.sql": "A;", "migrations/20_b.sql": "B;", "migrations/30_c.sql": "C;" });
  const db = await sqlite.database(dir);
  await db.query("CREATE TABLE t (n); PRAGMA user_version = 2");
  const adopt = async (...flags) => (await dir.json(["adopt", ...flags, ...flagsFor(db)])).target;
  expect(await adopt()).toMatchObject({ problems: [{ code: "untracked" }] });
  expect(await adopt("--from", "user_version")).toMatchObject({ version: "20", pending: ["30"] });
  dir.write({ "migrations/15_late.sql": "L;" });
  expect(await adopt("--from", "user_version")).toMatchObject({ problems: [{ code: "out_of_order" }] });
  expect(await db.history()).toEqual(["10", "20"]);
});

describe("another tool's table", () => {
  /** What adoption would record, or the codes of what blocks it. */
  async function adopted(files, tables, tolerance = {}, history = {}) {
    const dir = project(Object.fromEntries(Object.entries(files).map(([path, text]) => [`migrations/${path}`, text])));
    const catalog = readCatalog(await loadConfig({}, dir.dir, {}, NAMES));
    const foreign = {
      digest: "f",
      populated: true,
      tables: Object.entries(tables).map(([name, [columns, ...rows]]) => ({ name, columns: columns.split(" "), rows })),
    };
    const plan = adoptPlanner({ catalog, otherTools: new OtherTools(catalog) }, tolerance)(
      { digest: "d", kind: "untracked", entries: [], foreign, ...history },
      "postgres",
    );
    return [
      ...plan.problems.map(({ code }) => code),
      ...plan.steps.map(({ migration, state }) => (state === "adopted" ? migration.id : `${migration.id} ${state}`)),
    ];
  }
  const SQL = "SELECT 1;\nSELECT 2;\n";
  const SHA = hash("sha256", SQL);
  const CRC = String(crc32("SELECT 1;SELECT 2;") | 0);
  const flyway = (...rows) => ({
    flyway_schema_history: [
      "installed_rank version description type checksum success",
      ...rows.map((row, rank) => [`${rank + 1}`, ...row]),
    ],
  });
  const FLYWAY = { "V1__a.sql": SQL, "V1_1__b.sql": SQL, "V2__c.sql": SQL, "R__a_view.sql": SQL };
  const prisma = (...rows) => ({ _prisma_migrations: ["migration_name checksum finished_at rolled_back_at", ...rows] });

  test.each([
    [
      "Flyway's rows, replayed",
      FLYWAY,
      flyway(
        [null, "", "SCHEMA", null, "t"],
        ["1.1", "", "BASELINE", null, "t"],
        ["2", "c", "SQL", CRC, "t"],
        [null, "a view", "SQL", CRC, "t"],
        ["2", "c", "UNDO_SQL", "1", "t"],
      ),
      ["1", "1.1", "R__a_view"],
    ],
    [
      "a Flyway repeatable that has changed, which is due again",
      FLYWAY,
      flyway(["1", "a", "SQL", CRC, "t"], [null, "a view", "SQL", "5", "t"]),
      ["1"],
    ],
    [
      "Flyway's failed, edited and Java rows",
      FLYWAY,
      flyway(["1", "a", "SQL", "5", "t"], ["2", "c", "SQL", CRC, "f"], ["1.5", "j", "JDBC", null, "t"]),
      ["missing_file", "changed", "interrupted"],
    ],
    [
      "Prisma's rolled-back rows and short checksums",
      { "1_a/migration.sql": SQL },
      prisma(["1_a", "x", null, "then"], ["1_a", SHA.replace(/../g, (b) => b.replace(/^0/, "")), "now", null]),
      ["1_a"],
    ],
    [
      "a checksum taken on a CRLF checkout",
      { "1_a/migration.sql": SQL },
      prisma(["1_a", hash("sha256", SQL.replaceAll("\n", "\r\n")), "now", null]),
      ["1_a"],
    ],
    ["Prisma's unfinished row", { "1_a/migration.sql": SQL }, prisma(["1_a", SHA, null, null]), ["interrupted"]],
    [
      "goose's log of rollbacks",
      { "001_a.sql": "-- +goose Up", "002_b.sql": "-- +goose Up" },
      {
        goose_db_version: [
          "id version_id is_applied",
          ["1", "0", "t"],
          ["2", "1", "t"],
          ["10", "2", "f"],
          ["3", "2", "t"],
        ],
      },
      ["001"],
    ],
    [
      "diesel's versions",
      { "2024-01-01-000000_a/up.sql": SQL },
      { __diesel_schema_migrations: ["version", ["20240101000000"]] },
      ["20240101000000"],
    ],
    [
      "Drizzle's times, for files with the same text",
      {
        "meta/_journal.json": '{"entries":[{"idx":0,"when":5,"tag":"0_a"},{"idx":1,"when":6,"tag":"1_b"}]}',
        "0_a.sql": SQL,
        "1_b.sql": SQL,
      },
      { __drizzle_migrations: ["hash created_at", [SHA, "6"], [SHA, "5"]] },
      ["0_a", "1_b"],
    ],
    [
      "Drizzle's hashes, for files with the same time",
      {
        "meta/_journal.json": '{"entries":[{"idx":0,"when":5,"tag":"0_a"},{"idx":1,"when":5,"tag":"1_b"}]}',
        "0_a.sql": SQL,
        "1_b.sql": "B;",
      },
      { __drizzle_migrations: ["hash created_at", [SHA, "5"], [hash("sha256", "B;"), "5"]] },
      ["0_a", "1_b"],
    ],
    [
      "Drizzle's folders",
      { "20250101000000_a/migration.sql": SQL, "20250101000000_a/snapshot.json": "" },
      { __drizzle_migrations: ["hash created_at", ["edited", `${Date.UTC(2025, 0, 1)}`]] },
      ["changed"],
    ],
    [
      "jrny's file names",
      { "1.1600000000.a.sql": SQL },
      { jrny_revision: ["filename checksum", ["1.1600000000.a.sql", SHA]] },
      ["1"],
    ],
    [
      "wtx's groups and SipHash",
      { "3__g/1__a.sql": "-- wtx IN\n\nSELECT 1;\n" },
      { _wtx_migration: ["_wtx_migration_mg_uid uid name checksum", ["3", "1", "a", "7667110500516314317"]] },
      ["3/1"],
    ],
    [
      "refinery's SipHash",
      { "V1__a.sql": SQL },
      { refinery_schema_history: ["version checksum", ["1", sipHash(rustBytes("a", 1, SQL), "1-3")]] },
      ["1"],
    ],
    [
      "migratio's baseline",
      { "1_a.sql": SQL, "2_b.sql": SQL, "3_c.sql": SQL },
      { _migratio_version_: ["version", ["2"]] },
      ["1", "2"],
    ],
    [
      "surrealdb-migrate's keys",
      { "20250101_000000_a.surql": SQL },
      {
        migrations: [
          "key applied_rank script_path checksum",
          ["20250101_000000", "1", "", `${crc32(`20250101_000000_a.surql\x01${SQL}`)}`],
        ],
      },
      ["20250101_000000"],
    ],
    [
      "a count beyond the files",
      { "1-a/up.sql": SQL },
      { pragma_user_version: ["user_version", ["2"]] },
      ["missing_file"],
    ],
    [
      "two tools at once",
      { "1_a.sql": SQL },
      { schema_migrations: ["version", ["1"]], __diesel_schema_migrations: ["version", ["1"]] },
      ["foreign_history"],
    ],
  ])("is read: %s", async (_, files, tables, expected) => {
    expect(await adopted(files, tables)).toEqual(expected);
  });

  test("does not vouch for a repeatable migration that has become due since adoption", async () => {
    expect(await adopted(FLYWAY, flyway([null, "a view", "SQL", CRC, "t"]), {}, { kind: "tracked" })).toEqual([]);
  });

  test("may have rows with no file, if the user says so, but never a failed one", async () => {
    const tolerance = { ignoreMissing: true, ignoreChecksum: true };
    expect(
      await adopted(FLYWAY, flyway(["1", "a", "SQL", "5", "t"], ["1.5", "j", "JDBC", null, "t"]), tolerance),
    ).toEqual(["1.5 retired", "1"]);
    expect(await adopted(FLYWAY, flyway(["1", "a", "SQL", CRC, "f"]), tolerance)).toEqual(["interrupted"]);
  });
});

test.each([
  ["flyway", "flyway_schema_history", ["77433833903597"]],
  ["sqlx", "_sqlx_migrations", ["3469795979745788610"]],
  ["golang-migrate", "schema_migrations", ["1787120056", "1726534663"]],
])("the lock of %s has the key that it uses", (name, table, keys) => {
  expect(
    TOOLS.find((tool) => tool.name === name).history.locks({ database: "app", schema: "public", table }).postgres,
  ).toEqual(keys);
});
