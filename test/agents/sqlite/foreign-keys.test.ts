import { expect, test } from "vitest";
import { sqliteFile } from "./file.ts";

const family = (key = "ON DELETE CASCADE") => `
  CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE c (p REFERENCES p ${key});
  INSERT INTO p VALUES (1); INSERT INTO c VALUES (1);`;
const REBUILD = `CREATE TABLE p2 (id INTEGER PRIMARY KEY, n TEXT); INSERT INTO p2 (id) SELECT id FROM p;
  DROP TABLE p; ALTER TABLE p2 RENAME TO p;`;
const RENAME_FIRST = `ALTER TABLE p RENAME TO p_old; CREATE TABLE p (id INTEGER PRIMARY KEY);
  INSERT INTO p SELECT * FROM p_old; DROP TABLE p_old;`;
const ON = { foreignKeys: true };

test.each([
  ["alone", REBUILD],
  ["after a pragma that turns keys on", `PRAGMA foreign_keys = ON; ${REBUILD}`],
  ["in its own transaction", `PRAGMA foreign_keys = OFF; BEGIN; ${REBUILD} COMMIT; PRAGMA foreign_keys = ON;`],
  ["with no transaction", [REBUILD, { transaction: false }]],
])("a rebuild keeps the child rows: %s", async (_, script) => {
  const file = sqliteFile();
  expect(await file.apply([[family(), ON], script])).toEqual({ committed: ["1", "2"], warnings: [] });
  expect(file.column("SELECT p FROM c")).toEqual([1]);
});

test.each([
  ["a deleted parent", "DELETE FROM p; PRAGMA foreign_key_check", /no row in p/],
  ["a new orphan", "INSERT INTO c VALUES (9)", /no row in p/],
  ["a new column with no parent", "ALTER TABLE c ADD q REFERENCES p DEFAULT 9", /no row in p/],
  ["renaming the old table first", RENAME_FIRST, /p_old, which is gone/],
  ["a rebuild that loses the key", REBUILD.replace(" PRIMARY KEY", ""), /no longer matches/],
  ["a rebuild with keys on", [REBUILD, ON], /delete or change rows of c/],
])("%s fails, and changes nothing", async (_, script, message) => {
  const file = sqliteFile();
  const { committed, error } = await file.apply([family(), script]);
  expect(error).toMatchObject({ code: "migration_failed", migration: "2", message: expect.stringMatching(message) });
  expect(committed).toEqual(["1"]);
  expect(file.column("SELECT id FROM p UNION ALL SELECT p FROM c")).toEqual([1, 1]);
});

test("with keys on, a delete cascades, and a parent can be dropped along with its child", async () => {
  const file = sqliteFile();
  const scripts = [family(), ["DELETE FROM p", ON]];
  await file.apply(scripts);
  expect(file.column("SELECT p FROM c")).toEqual([]);
  const drop = "INSERT INTO p VALUES (1); INSERT INTO c VALUES (1); DROP TABLE p; DROP TABLE c";
  expect(await file.apply([...scripts, [drop, ON]])).toMatchObject({ committed: ["3"], error: undefined });
});

test("old orphans block nothing, also through a rename, and excuse no new ones", async () => {
  const file = sqliteFile(`${family()} INSERT INTO c VALUES (8)`);
  const result = await file.apply([REBUILD, "ALTER TABLE c RENAME TO d", "INSERT INTO d VALUES (9)"]);
  expect(result).toMatchObject({ committed: ["1", "2"], error: { migration: "3" } });
});

test("a key that an index has mended is checked in the next migration", async () => {
  const file = sqliteFile(family("(id)").replace(" PRIMARY KEY", ""));
  const result = await file.apply(["UPDATE p SET id = id", "CREATE UNIQUE INDEX u ON p (id)", "DELETE FROM p"]);
  expect(result).toMatchObject({ committed: ["1", "2"], error: { migration: "3" } });
});

test("a deferred violation fails its own migration, and the earlier ones are reported", async () => {
  const file = sqliteFile();
  const scripts = [family("DEFERRABLE INITIALLY DEFERRED"), ["DELETE FROM p", ON]];
  expect(await file.apply(scripts)).toMatchObject({ committed: ["1"], error: { migration: "2" } });
  expect(await file.apply(scripts, { mode: "rehearse" })).toMatchObject({ error: { migration: "2" } });
  expect(await file.history()).toEqual(["1 applied"]);
  expect(file.column("SELECT id FROM p")).toEqual([1]);
});

test("a rebuild warns of what it loses in passing", async () => {
  const file = sqliteFile(`CREATE TABLE p (id INTEGER PRIMARY KEY AUTOINCREMENT); CREATE TABLE c (p REFERENCES p);
    CREATE INDEX i ON p (id); CREATE TRIGGER g AFTER DELETE ON p BEGIN SELECT 1; END;
    INSERT INTO p VALUES (5); DELETE FROM p`);
  expect((await file.apply([RENAME_FIRST])).warnings).toEqual([
    "The index i was lost when p was rebuilt.",
    "The trigger g was lost when p was rebuilt.",
    "The AUTOINCREMENT counter of p went down, so old ids can be used again.",
    "Table c refers to p_old, which does not exist.",
  ]);
});
