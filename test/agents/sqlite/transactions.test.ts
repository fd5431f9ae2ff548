import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { sqliteFile } from "./file.ts";

const TABLE = "CREATE TABLE t (n UNIQUE)";
const insert = (n) => `INSERT INTO t VALUES (${n});`;

test("a failure keeps the migrations before it, and the mended file then applies", async () => {
  const file = sqliteFile();
  expect(await file.apply([TABLE, `${insert(1)}\nSELECT nope`])).toMatchObject({
    committed: ["1"],
    error: { code: "migration_failed", migration: "2", line: 2 },
  });
  expect(await file.apply([TABLE, insert(1)])).toMatchObject({ committed: ["2"], error: undefined });
});

test("work whose history row cannot be written is undone", async () => {
  const file = sqliteFile();
  const veto = "CREATE TRIGGER veto BEFORE INSERT ON flotilla_history BEGIN SELECT raise(FAIL, 'no'); END";
  expect(await file.apply([TABLE, insert(1) + veto])).toMatchObject({ committed: ["1"], error: { message: "no" } });
  expect(file.column("SELECT n FROM t")).toEqual([]);
});

test("INSERT OR ROLLBACK reports its own error and keeps the earlier migrations", async () => {
  const file = sqliteFile();
  file.dir.write({
    "migrations/1_table.sql": TABLE,
    "migrations/2_row.sql": insert(1),
    "migrations/3_again.sql": `${insert(2)} INSERT OR ROLLBACK INTO t VALUES (1)`,
  });
  expect((await file.dir.json(["apply", "-d", "sqlite:app.db"])).target).toMatchObject({
    applied: ["1", "2"],
    error: { migration: "3", message: expect.stringContaining("UNIQUE") },
  });
  expect(file.column("SELECT n FROM t")).toEqual([1]);
});

test("a query fails its migration on any of its rows", async () => {
  const { error } = await sqliteFile().apply(["SELECT json(column1) FROM (VALUES ('1'), ('{'))"]);
  expect(error.message).toBe("malformed JSON");
});

test("VACUUM and a switch to WAL need no directive, and leave no lock file", async () => {
  const file = sqliteFile();
  const result = await file.apply([TABLE, `${insert(1)} PRAGMA journal_mode = WAL; DELETE FROM t; VACUUM`, insert(2)]);
  expect(result).toMatchObject({ committed: ["1", "2", "3"], error: undefined });
  expect(file.column("PRAGMA journal_mode")).toEqual(["wal"]);
  expect(readdirSync(file.dir.dir)).toEqual(["app.db"]);
});

test("page size and auto-vacuum take effect with a VACUUM", async () => {
  const file = sqliteFile();
  await file.apply([`PRAGMA page_size = 8192; PRAGMA auto_vacuum = FULL; VACUUM; ${TABLE}`]);
  expect([...file.column("PRAGMA page_size"), ...file.column("PRAGMA auto_vacuum")]).toEqual([8192, 1]);
});

test.each([
  ["transaction off", (first, last) => [`${first} ${last}`, { transaction: false }]],
  ["a VACUUM", (first, last) => `${first} VACUUM; ${last}`],
  ["its own COMMIT", (first, last) => `BEGIN; ${first} COMMIT; ${last}`],
])("a file with %s resumes after a failure, unless what ran was edited", async (_, script) => {
  const file = sqliteFile();
  await file.apply([TABLE, script(insert(1), "SELECT nope")]);
  expect(await file.history()).toEqual(["1 applied", "2 partial"]);
  expect((await file.apply([TABLE, script(insert(5), insert(2))])).error.code).toBe("changed");
  expect((await file.apply([TABLE, script(insert(1), insert(2))])).committed).toEqual(["2"]);
  expect(file.column("SELECT n FROM t")).toEqual([1, 2]);
});

test("a file can roll back to its own savepoint", async () => {
  const file = sqliteFile();
  await file.apply([TABLE, `${insert(1)} SAVEPOINT s; DELETE FROM t; ROLLBACK TO s; RELEASE s`]);
  expect(file.column("SELECT n FROM t")).toEqual([1]);
});

test("an atomic run is whole or absent, and a rehearsal changes no byte", async () => {
  const file = sqliteFile();
  await file.apply([TABLE]);
  const before = readFileSync(file.path);
  const scripts = [TABLE, `PRAGMA recursive_triggers = ON; ${insert(1)}`, insert(2)];
  expect(await file.apply([...scripts, insert(1)], { mode: "atomic" })).toMatchObject({
    committed: [],
    error: { migration: "4" },
  });
  expect((await file.apply([...scripts, "VACUUM"], { mode: "atomic" })).error.code).toBe("unsupported");
  for (const last of ["VACUUM", [insert(3), { foreignKeys: true }]]) {
    expect(await file.apply([...scripts, last], { mode: "rehearse" })).toMatchObject({
      committed: [],
      rehearsed: [{ migration: "2" }, { migration: "3" }],
      unrehearsed: { migration: "4" },
    });
  }
  expect(readFileSync(file.path).equals(before)).toBe(true);
  expect((await file.apply(scripts, { mode: "atomic" })).committed).toEqual(["2", "3"]);
});

test("pragmas, temporary objects and attached files do not reach the next migration", async () => {
  const file = sqliteFile();
  const script = `INSERT INTO seen SELECT * FROM pragma_legacy_alter_table; PRAGMA legacy_alter_table = ON;
    CREATE TRIGGER temp.g AFTER INSERT ON seen BEGIN DELETE FROM seen; END;
    CREATE TEMP TABLE scratch (n); CREATE VIEW temp.v AS SELECT 1; ATTACH ':memory:' AS other`;
  expect((await file.apply(["CREATE TABLE seen (n)", script, script])).error).toBeUndefined();
  expect(file.column("SELECT n FROM seen")).toEqual([0, 0]);
});

test.each(["delete", "wal"])("in %s mode, the journal mode stays and every commit is synced", async (mode) => {
  const file = sqliteFile(`PRAGMA journal_mode = ${mode}`);
  await file.apply([
    "PRAGMA synchronous = OFF; CREATE TABLE t AS SELECT * FROM pragma_synchronous, pragma_journal_mode",
  ]);
  expect(file.column("SELECT synchronous || journal_mode FROM t")).toEqual([`2${mode}`]);
  expect(file.column("PRAGMA journal_mode")).toEqual([mode]);
});

test("another writer is waited for, and its rows are seen", async () => {
  const file = sqliteFile(`PRAGMA journal_mode = WAL; ${TABLE}`);
  const writer = file.connect().exec(`BEGIN IMMEDIATE; ${insert(1)}`);
  const onProgress = ({ kind }) => kind === "waiting" && writer.exec("COMMIT");
  expect((await file.apply(["UPDATE t SET n = n * 100"], { onProgress })).committed).toEqual(["1"]);
  expect(file.column("SELECT n FROM t")).toEqual([100]);
});

test("steps that a reader keeps from committing are not reported", async () => {
  const file = sqliteFile(TABLE);
  const reader = file.connect().exec("BEGIN; SELECT * FROM t");
  const result = await file.apply([insert(1), insert(2)], { settings: { lockTimeoutMs: 1 } });
  expect(result).toMatchObject({ committed: [], error: { code: "lock_timeout" } });
  reader.exec("COMMIT");
  expect(file.column("SELECT n FROM t")).toEqual([]);
});

test("of runners that race through a file that is not atomic, one runs it", async () => {
  const file = sqliteFile(`${TABLE}; ${insert(1)}`);
  const results = await Promise.all(
    [1, 2, 3].map(() => file.apply(["UPDATE t SET n = n * 10; VACUUM; UPDATE t SET n = n + 1"])),
  );
  expect(results.map(({ error }) => error?.code ?? "ran").sort()).toEqual(["history_moved", "history_moved", "ran"]);
  expect(file.column("SELECT n FROM t")).toEqual([11]);
});

test("a dump from the sqlite3 shell applies, and the next migration can use all of it", async () => {
  const file = sqliteFile();
  const dump = readFileSync(new URL("dump.sql", import.meta.url), "utf8");
  const scripts = [dump, "INSERT INTO notes (ship, body) VALUES (1, 'anchor down')"];
  expect(await file.apply(scripts, { mode: "rehearse" })).toMatchObject({ rehearsed: [{}, {}] });
  expect(await file.apply(scripts)).toEqual({ committed: ["1", "2"], warnings: [] });
  expect(file.column("SELECT rowid FROM search('anchor') ORDER BY 1")).toEqual([1, 8]);
  expect(file.column("SELECT body FROM log")).toEqual(["anchor's up;\nCOMMIT;", "anchor down"]);
  expect(file.column("PRAGMA integrity_check")).toEqual(["ok"]);
});
