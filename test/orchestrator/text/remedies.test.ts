import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { migrator } from "../../../lib/sqlite.js";
import { textContextOf } from "../../../orchestrator/cli/suggestions.ts";
import { flagsFor, sqlite } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const TABLE = { "migrations/1_t.sql": "CREATE TABLE t (n int PRIMARY KEY);" };
const OFF = "-- flotilla: transaction off\n";
const backfill = (fails) => `// flotilla: transaction off
export async function up({ query }) {
  await query("INSERT OR IGNORE INTO t VALUES (1)");
  if (${fails}) throw new Error("oops");
  await query("INSERT INTO t VALUES (2)");
}`;

async function setUp(files) {
  const dir = project({ ...TABLE, ...files });
  const db = await sqlite.database(dir, { name: "a" });
  const flotilla = (words) => dir.run([...words.split(" "), ...flagsFor(db)]);
  const commandsIn = ({ stdout }) => [...stdout.matchAll(/^ +flotilla (.*)/gm)].map(([, words]) => words);
  const follow = (result, ...more) => dir.run([...commandsIn(result)[0].split(" "), ...more]);
  return { dir, db, flotilla, commandsIn, follow };
}

test("the command after a backfill that stopped runs it again", async () => {
  const { dir, db, flotilla, follow } = await setUp({ "migrations/2_fill.mjs": backfill(true) });
  const failed = await flotilla("apply");
  expect(failed.stdout).toMatch(/oops.*how much of it took effect/s);
  expect(failed.stdout).not.toMatch(/--as (done|applied)/);
  dir.write({ "migrations/2_fill.mjs": backfill(false) });
  expect((await follow(await follow(failed))).exitCode).toBe(0);
  expect(await db.column("SELECT n FROM t")).toEqual([1, 2]);
});

test("the commands after a seed that stopped settle it, in whichever folder", async () => {
  const { dir, db, flotilla, follow } = await setUp({ "demo/fill.mjs": backfill(true) });
  await flotilla("apply");
  const failed = await flotilla("seed --seeds demo");
  dir.write({ "demo/fill.mjs": backfill(false) });
  expect((await follow(await follow(failed))).stdout).toContain("Applied 1 seed");
  expect(await db.column("SELECT n FROM t")).toEqual([1, 2]);
});

test("an edit to a statement that has run stops the rollout before any target changes", async () => {
  const steps = (first, second) => ({ "migrations/2_s.sql": `${OFF}INSERT INTO t VALUES (${first});\n${second};` });
  const { dir, db, flotilla, commandsIn } = await setUp(steps(1, "SELECT nope"));
  await flotilla("apply");
  dir.write(steps(7, "SELECT 1"));
  const canary = await sqlite.database(dir);
  const [review, apply] = await Promise.all([flotilla("review"), dir.json(["apply", ...flagsFor(canary, db)])]);
  expect(review.exitCode).toBe(1);
  expect(commandsIn(review)).toEqual([expect.stringMatching(/^resolve 2 --as reverted --only a /)]);
  expect(apply.halted.reason).toBe("preflight");
  expect(await canary.tables()).toEqual([]);
});

test.each([
  ["an edit", "CREATE TABLE b (n int); SELECT 1", { code: "changed", remedy: "restore" }],
  ["a lost temporary table", "CREATE TEMP TABLE a (n int); SELECT * FROM a", { code: "interrupted", line: 2 }],
])("the library's status finds %s in a half-done migration", async (_, edited, problem) => {
  const db = new Database(":memory:");
  const of = (sql) => migrator(db, { migrations: [{ id: "1", up: OFF + sql }] });
  await expect(of("CREATE TEMP TABLE a (n int); SELECT nope").apply()).rejects.toThrow("nope");
  expect((await of("CREATE TEMP TABLE a (n int); SELECT 1").status()).problems).toEqual([]);
  expect((await of(edited).status()).problems).toMatchObject([{ ...problem, migration: "1" }]);
  await expect(of(edited).apply()).rejects.toMatchObject({ code: problem.code });
});

test("a half-reverted target is not seeded, and the command finishes the revert there alone", async () => {
  const down = (last) => `INSERT INTO t VALUES (1);\n-- flotilla: down\n${OFF}DELETE FROM t;\n${last};`;
  const { dir, db, flotilla, follow, commandsIn } = await setUp({
    "migrations/2_s.sql": down("SELECT nope"),
    "seeds/s.sql": "INSERT INTO t VALUES (5);",
  });
  await flotilla("apply");
  await flotilla("revert --to 1 --yes");
  dir.write({ "migrations/2_s.sql": down("SELECT 1") });
  const blocked = await flotilla("seed");
  expect(commandsIn(blocked)).toEqual([expect.stringMatching(/^revert --to 1 --only a /)]);
  expect((await follow(blocked, "--yes")).exitCode).toBe(0);
  expect(await db.history()).toEqual(["1"]);
  expect(await db.column("SELECT n FROM t")).toEqual([]);
});

test("no command accepts another migration that has taken an applied id", async () => {
  const { dir, flotilla, commandsIn } = await setUp();
  await flotilla("apply");
  dir.remove("migrations/1_t.sql");
  dir.write({ "migrations/1_other.sql": "CREATE TABLE other (n int);" });
  const review = await flotilla("review");
  expect(review.stdout).toContain("give it a newer id");
  expect(commandsIn(review)).toEqual([]);
});

test("a command that suggests itself keeps the flags that limit it", () => {
  const argv = ["apply", "--through", "5", "--dry-run", "--backup", "b"];
  expect(textContextOf(argv, {}).command("apply --ignore-order")).toBe(`flotilla ${argv.join(" ")} --ignore-order`);
  expect(textContextOf(["adopt", "--from", "goose"], {}).command("adopt --ignore-missing")).toBe(
    "flotilla adopt --from goose --ignore-missing",
  );
});
