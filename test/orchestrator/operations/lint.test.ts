import { expect, onTestFinished, test } from "vitest";
import { Flotilla } from "../../../lib/index.js";
import { project } from "../../support/project.ts";

const FILES = {
  "migrations/1_tables.sql": "CREATE TABLE a (x int); CREATE TABLE b (x int); CREATE TABLE c (x int);",
  "migrations/2_index.sql": "-- for the report\nCREATE INDEX i ON a (x);\n-- flotilla: down\nDROP INDEX i;",
  "migrations/3_code.mjs": "export function up() {}",
};

function library(files) {
  const folder = project(files);
  const flotilla = new Flotilla({ cwd: folder.dir, env: {} });
  onTestFinished(() => flotilla.close());
  return { folder, flotilla };
}

test("lint shows the line, the harm and the rewrite, on the engine of targets that it never connects to", async () => {
  const folder = project({ ...FILES, "flotilla.toml": '[[targets]]\nurl = "postgres:///app?host=no-such-folder"' });
  const { stdout, stderr, exitCode } = await folder.run(["lint"]);
  expect(stdout).toBe(`migrations/2_index.sql:2:1: blocking-index
  2 | CREATE INDEX i ON a (x);
    | ^
  Writes to a wait until the index is built.
  Do it concurrently.
    CREATE INDEX CONCURRENTLY i ON a (x);

1 finding in 2 migrations for postgres.
To accept one, write above its statement: -- flotilla: allow blocking-index`);
  expect(stderr).toContain("migrations/3_code.mjs is code, and is not checked.");
  expect(exitCode).toBe(3);
  expect(await folder.json(["lint", "--since", "2"])).toMatchObject({ exitCode: 0, findings: [], checked: 0 });
});

test("an annotation is one line, whatever its file and table are called", async () => {
  const folder = project({ "a,b%/1_x.sql": 'DROP TABLE "50%\n::error::x";' });
  const { stdout } = await folder.run(["lint", "--dir", "a,b%", "--engine", "sqlite", "--format", "github"]);
  expect(stdout.split("\n")).toEqual([
    expect.stringMatching(
      /^::error file=a%2Cb%25\/1_x.sql,line=1,col=1,title=drop-table::Dropping 50%25%0A::error::x /,
    ),
    "1 finding in 1 migration for sqlite.",
  ]);
});

test("allow silences one statement, allow-file a file and the config a project, and apply accepts them", async () => {
  const { folder, flotilla } = library({
    ...FILES,
    "migrations/4_some.sql": `-- flotilla: allow delete-all, drop-table -- it is a cache
      DELETE FROM a; DELETE FROM b;
      DELETE FROM c;
      -- flotilla: allow delete-all
      DELETE FROM c;`,
    "migrations/5_all.sql": "DELETE FROM a;\n-- flotilla: allow-file delete-all,blocking-index\nDELETE FROM b;",
    "migrations/6_other.sql": "-- flotilla: engines postgres\nDROP TABLE a;",
    "migrations/7_drop.sql": "DROP TABLE c;",
  });
  const places = async (options) =>
    (await flotilla.lint({ engine: "sqlite", ...options })).findings.map((each) => `${each.migration}:${each.line}`);
  expect(await places()).toEqual(["4:2", "4:3", "7:1"]);
  folder.write({ "flotilla.toml": '[lint]\nsince = "4"' });
  expect(await places()).toEqual(["7:1"]);
  folder.write({ "flotilla.toml": '[lint]\nsince = "4"\nallow = ["drop-table"]' });
  expect(await places({ since: "none" })).toEqual(["4:2", "4:3"]);
  expect(await flotilla.apply({ database: ["sqlite:app.db"], create: true })).toMatchObject({ ok: true });
});

test("a mixed fleet is linted for each engine, and a finding shows no password", async () => {
  const { flotilla } = library({
    "flotilla.toml": '[[targets]]\nglob = "*.db"\n[[targets]]\nurl = "postgres:///app?host=no-such-folder"',
    "migrations/1_x.sql": "CREATE UNIQUE INDEX i ON a (x) WHERE password = 'open-sesame';",
  });
  const report = await flotilla.lint();
  expect(report.findings.map(({ engine, rule }) => `${engine} ${rule}`)).toEqual([
    "sqlite duplicate-rows",
    "postgres duplicate-rows",
    "postgres blocking-index",
  ]);
  expect(JSON.stringify(report)).not.toContain("open-sesame");
});

test("bad input is refused with what to do about it", async () => {
  const { folder, flotilla } = library(FILES);
  const refusal = (options = { engine: "sqlite" }) => flotilla.lint(options).catch(({ failure }) => failure);
  expect(await refusal({})).toMatchObject({
    code: "invalid_usage",
    hint: "Name it, as in --engine postgres or --engine sqlite.",
  });
  expect(await refusal({ engine: "postgers" })).toMatchObject({ hint: "Did you mean postgres?" });
  expect(await refusal({ engine: "sqlite", since: "9" })).toMatchObject({ code: "invalid_usage" });
  folder.write({ "migrations/4_x.sql": "SELECT 1;\n-- flotilla: allow drop-tabel\nSELECT 2;" });
  expect(await refusal()).toMatchObject({ file: "migrations/4_x.sql", line: 2, hint: "Did you mean drop-table?" });
  folder.write({ "migrations/4_x.sql": "SELECT 1;\nSELECT 'open" });
  expect(await refusal()).toMatchObject({ code: "invalid_migration", file: "migrations/4_x.sql", line: 2 });
  folder.write({ "migrations/4_x.sql": "SELECT 1;", "flotilla.toml": '[lint]\nallow = ["all"]' });
  expect(await refusal()).toMatchObject({ code: "invalid_config", message: '"all" in lint.allow is not a rule.' });
});
