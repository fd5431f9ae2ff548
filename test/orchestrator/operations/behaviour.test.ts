import { describe, expect, test } from "vitest";
import { ENGINES, flagsFor } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const MIGRATIONS = {
  "migrations/001_accounts.sql": "CREATE TABLE accounts (cents integer);\nINSERT INTO accounts VALUES (1);",
  "migrations/002_scale.sql": "UPDATE accounts SET cents = cents * 100;\n-- flotilla: down\nDROP TABLE accounts;",
  "migrations/004_notes.sql": "CREATE TABLE notes (body text)",
};

describe.each(ENGINES)("on $name", (engine) => {
  async function setUp(files = {}, options = {}) {
    const dir = project({ ...MIGRATIONS, ...files });
    const db = await engine.database(dir, options);
    return { dir, db, flotilla: (...args) => dir.json([...args, ...flagsFor(db)]) };
  }

  test("apply runs each migration once, and a second apply has nothing to do", async () => {
    const { db, flotilla } = await setUp();
    expect(await flotilla("apply")).toMatchObject({
      format: 1,
      command: "apply",
      ok: true,
      exitCode: 0,
      summary: { applied: 1 },
      target: {
        name: db.name,
        engine: engine.name,
        status: "applied",
        version: "004",
        applied: ["001", "002", "004"],
        pending: [],
        problems: [],
      },
    });
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 0,
      target: { status: "current", version: "004", applied: [] },
    });
    expect(await db.value("SELECT cents FROM accounts")).toBe(100);
    expect(await db.history()).toEqual(["001", "002", "004"]);
  });

  test("reading commands leave no trace, and review --check exits 3 while work is pending", async () => {
    const { db, flotilla } = await setUp();
    expect(await flotilla("review")).toMatchObject({
      exitCode: 0,
      target: { status: "pending", version: null, pending: ["001", "002", "004"] },
    });
    expect(await flotilla("review", "--check")).toMatchObject({ exitCode: 3 });
    expect(await flotilla("apply", "--dry-run", "--through", "2")).toMatchObject({
      exitCode: 0,
      target: { applied: [], planned: ["001", "002"] },
    });
    expect(await flotilla("history")).toMatchObject({ exitCode: 0, target: { history: [] } });
    expect(await flotilla("health")).toMatchObject({
      exitCode: 0,
      target: { status: "healthy", writable: true, serverVersion: expect.stringMatching(/^\d+\./) },
    });
    expect(await db.tables()).toEqual([]);
    await flotilla("apply");
    expect(await flotilla("review", "--check")).toMatchObject({ exitCode: 0 });
  });

  test("--through stops after a migration, and an unknown id is bad usage", async () => {
    const { flotilla } = await setUp();
    expect(await flotilla("apply", "--through", "003")).toMatchObject({
      exitCode: 2,
      error: { code: "invalid_usage" },
    });
    expect(await flotilla("apply", "--through", "002")).toMatchObject({
      target: { status: "applied", version: "002", pending: ["004"] },
    });
    expect(await flotilla("apply", "--through", "001")).toMatchObject({
      exitCode: 0,
      target: { status: "current", version: "002" },
    });
  });

  test("history says what ran, when, by whom and in which run", async () => {
    const { flotilla } = await setUp();
    const before = Date.now();
    const { runId } = await flotilla("apply");
    const [first, ...others] = (await flotilla("history")).target.history;
    expect(first).toMatchObject({
      sequence: 1,
      id: "001",
      name: "accounts",
      state: "applied",
      runId,
      appliedBy: expect.stringContaining("@"),
    });
    expect(Date.parse(first.appliedAt)).toBeGreaterThanOrEqual(before);
    expect(others.map(({ sequence }) => sequence)).toEqual([2, 3]);
  });

  test("a failing statement is placed, keeps the earlier migrations, and needs no repair", async () => {
    const { dir, db, flotilla } = await setUp({
      "migrations/003_bad.sql": "CREATE TABLE half (n integer);\n\nINSERT INTO half\n  VALUEZ (1);",
    });
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 1,
      ok: false,
      target: {
        status: "failed",
        version: "002",
        applied: ["001", "002"],
        pending: ["003", "004"],
        error: { code: "migration_failed", migration: "003", file: "migrations/003_bad.sql", line: 4, column: 3 },
      },
    });
    expect(await db.tables()).toEqual(["accounts", "flotilla_history"]);
    expect((await dir.run(["apply", ...flagsFor(db)])).stdout).toContain("4 |   VALUEZ (1);\n      |   ^");

    dir.write({ "migrations/003_bad.sql": "CREATE TABLE half (n integer);" });
    expect(await flotilla("apply")).toMatchObject({ exitCode: 0, target: { applied: ["003", "004"] } });
    expect(await db.value("SELECT cents FROM accounts")).toBe(100);
  });

  test("an error with no position is placed at the start of its statement", async () => {
    const { flotilla } = await setUp({
      "migrations/005_clash.sql":
        "CREATE TABLE u (n integer UNIQUE);\n-- twice\nINSERT INTO u\nVALUES (1), (1);\nSELECT 1;",
    });
    const { error } = (await flotilla("apply")).target;
    expect(error).toMatchObject({ code: "migration_failed", line: 3 });
    expect(error.column).toBeUndefined();
  });

  test("a missing database is created only on request", async () => {
    const { db, flotilla } = await setUp({}, { create: false });
    for (const command of [["review"], ["health"], ["apply"]]) {
      expect(await flotilla(...command)).toMatchObject({ exitCode: 1, target: { status: "missing" } });
    }
    expect(await flotilla("apply", "--create", "--dry-run")).toMatchObject({
      exitCode: 0,
      target: { status: "pending" },
    });
    expect(await db.exists()).toBe(false);
    expect(await flotilla("apply", "--create")).toMatchObject({ exitCode: 0, target: { status: "applied" } });
  });

  test("an edited migration blocks, but line ends, a byte-order mark and a mended down script do not", async () => {
    const { dir, flotilla } = await setUp();
    await flotilla("apply", "--through", "002");
    dir.write({
      "migrations/001_accounts.sql": `\ufeff${MIGRATIONS["migrations/001_accounts.sql"].replaceAll("\n", "\r\n")}\r\n`,
      "migrations/002_scale.sql":
        "UPDATE accounts SET cents = cents * 100;\n-- flotilla: down\nUPDATE accounts SET cents = cents / 100;",
    });
    expect(await flotilla("review")).toMatchObject({ target: { status: "pending", problems: [] } });

    dir.write({ "migrations/002_scale.sql": "UPDATE accounts SET cents = cents * 10;" });
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 1,
      target: { status: "blocked", applied: [], problems: [{ code: "changed", migration: "002" }] },
    });
    const forced = await flotilla("apply", "--ignore-checksum");
    expect(forced).toMatchObject({ exitCode: 0, target: { applied: ["004"] } });
    expect(forced.target.notices).toEqual([
      { level: "warning", message: expect.stringContaining("IGNORED because of --ignore-checksum") },
    ]);
  });

  test("a late-merged migration blocks until --ignore-order", async () => {
    const { dir, db, flotilla } = await setUp();
    await flotilla("apply");
    dir.write({ "migrations/003_late.sql": "CREATE TABLE late (n integer);" });
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 1,
      target: { pending: ["003"], problems: [{ code: "out_of_order", migration: "003" }] },
    });
    expect(await flotilla("apply", "--ignore-order")).toMatchObject({
      exitCode: 0,
      target: { applied: ["003"], version: "004" },
    });
    expect(await db.history()).toEqual(["001", "002", "004", "003"]);
    expect(await flotilla("review")).toMatchObject({ target: { status: "current" } });
  });

  test("a database ahead of the files, a missing file and a renamed one are told apart", async () => {
    const { dir, flotilla } = await setUp();
    await flotilla("apply");
    dir.remove("migrations/004_notes.sql");
    expect(await flotilla("review")).toMatchObject({
      exitCode: 1,
      target: { version: "004", problems: [{ code: "ahead" }] },
    });
    expect(await flotilla("apply", "--ignore-missing")).toMatchObject({ exitCode: 0 });

    dir.write({ "migrations/004_renamed.sql": MIGRATIONS["migrations/004_notes.sql"] });
    expect(await flotilla("review")).toMatchObject({
      exitCode: 0,
      target: { notices: [{ message: expect.stringContaining("under the name notes") }] },
    });
    dir.remove("migrations/002_scale.sql");
    expect(await flotilla("review")).toMatchObject({
      exitCode: 1,
      target: { problems: [{ code: "missing_file", migration: "002" }] },
    });
  });

  test("tables with no history block until a baseline, which runs nothing", async () => {
    const { db, flotilla } = await setUp();
    await db.query("CREATE TABLE accounts (cents integer); INSERT INTO accounts VALUES (7)");
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 1,
      target: { status: "blocked", problems: [{ code: "untracked" }] },
    });
    expect(await flotilla("baseline", "--through", "002")).toMatchObject({
      exitCode: 0,
      target: { version: "002", recorded: ["001", "002"] },
    });
    expect((await flotilla("baseline", "--through", "004")).target).toMatchObject({ version: "002", pending: ["004"] });
    expect(await flotilla("apply")).toMatchObject({ exitCode: 0, target: { applied: ["004"] } });
    expect(await db.value("SELECT cents FROM accounts")).toBe(7);
  });

  test("baseline --through none says that nothing has run, and an empty database takes no other baseline", async () => {
    const { db, flotilla } = await setUp();
    expect((await flotilla("baseline", "--through", "002")).target).toMatchObject({ version: null, status: "pending" });
    await db.query("CREATE TABLE unrelated (n integer)");
    expect(await flotilla("baseline", "--through", "none")).toMatchObject({ exitCode: 0 });
    expect(await flotilla("apply")).toMatchObject({ exitCode: 0, target: { applied: ["001", "002", "004"] } });
  });

  test("a script that the agent refuses stops the run before any change", async () => {
    const { db, flotilla } = await setUp({ "migrations/005_open.sql": "SELECT 1;\nSELECT 'never closed;" });
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 2,
      error: { code: "invalid_migration", file: "migrations/005_open.sql", line: 2, column: 8 },
    });
    expect(await db.tables()).toEqual([]);
  });

  test("an empty migration applies with a warning", async () => {
    const { flotilla } = await setUp({ "migrations/005_empty.sql": "-- nothing\n;" });
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 0,
      warnings: ["migrations/005_empty.sql has no statements."],
      target: { version: "005" },
    });
  });

  test("the history table can have any name, and a newer format is refused", async () => {
    const { db, flotilla } = await setUp({ "flotilla.toml": `[migrations]\ntable = 'My "log"'` });
    await flotilla("apply", "--through", "001");
    expect(await db.tables()).toEqual(['My "log"', "accounts"]);
    await db.query(`UPDATE "My ""log""" SET format = 2; ALTER TABLE "My ""log""" DROP COLUMN checksum`);
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 1,
      target: { applied: [], error: { code: "history_format", hint: "Upgrade Flotilla." } },
    });
  });

  test("a migration for another engine, or whose skip-if holds, is recorded without running", async () => {
    const other = engine.name === "sqlite" ? "postgres" : "sqlite";
    const { db, flotilla } = await setUp({
      "migrations/005_other.sql": `-- flotilla: engines ${other}\nnot even 'SQL here`,
      "migrations/006_skipped.sql":
        "-- flotilla: skip-if SELECT 1 FROM accounts WHERE cents = 100\nDELETE FROM accounts;",
      "migrations/007_run.sql":
        "-- flotilla: skip-if SELECT 1 FROM accounts WHERE cents = 5;\nINSERT INTO accounts VALUES (5);",
    });
    expect((await flotilla("apply")).target).toMatchObject({
      applied: ["001", "002", "004", "007"],
      recorded: ["005", "006"],
    });
    expect(await db.column("SELECT cents FROM accounts ORDER BY 1")).toEqual([5, 100]);
    expect(await db.column("SELECT id FROM flotilla_history WHERE state = 'skipped' ORDER BY 1")).toEqual([
      "005",
      "006",
    ]);
  });

  test("repeatable migrations run last, on a change or always", async () => {
    const { dir, db, flotilla } = await setUp({
      "migrations/000_always.sql": "-- flotilla: repeat always\nINSERT INTO notes VALUES ('always');",
      "migrations/003_view.sql": "-- flotilla: repeat on-change\nINSERT INTO notes VALUES ('one');",
    });
    expect((await flotilla("apply")).target).toMatchObject({
      applied: ["001", "002", "004", "000", "003"],
      version: "004",
    });
    expect(await flotilla("review", "--check")).toMatchObject({ exitCode: 0 });
    dir.write({ "migrations/003_view.sql": "-- flotilla: repeat on-change\nINSERT INTO notes VALUES ('two');" });
    expect((await flotilla("apply")).target.applied).toEqual(["000", "003"]);
    expect((await flotilla("apply")).target.applied).toEqual(["000"]);
    expect(await db.column("SELECT body FROM notes ORDER BY 1")).toEqual(["always", "always", "always", "one", "two"]);
  });

  test("only declared placeholders are replaced, and their values stay text", async () => {
    const { dir, db, flotilla } = await setUp({
      "flotilla.toml": `[migrations]\nplaceholders = { who = "x'); DROP TABLE accounts; --$&", n = 7 }`,
      "migrations/005_fill.sql":
        "INSERT INTO notes VALUES ('${who} ${other} ? $1'); INSERT INTO accounts VALUES (${n});",
    });
    await flotilla("apply");
    expect(await db.value("SELECT body FROM notes")).toBe("x'); DROP TABLE accounts; --$& ${other} ? $1");
    dir.write({ "migrations/006_bare.sql": "INSERT INTO notes VALUES (${who});" });
    expect((await flotilla("apply")).target.error).toMatchObject({
      line: 1,
      message: expect.stringContaining("only safe between quotes"),
    });
    expect(await db.column("SELECT cents FROM accounts ORDER BY 1")).toEqual([7, 100]);
  });
});
