import { expect, test } from "vitest";
import { sqliteFile } from "./file.ts";

const withOrphan = (child = "(id INTEGER PRIMARY KEY, p REFERENCES p)") =>
  sqliteFile(`CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE c ${child};
    INSERT INTO p VALUES (1); INSERT INTO c (id, p) VALUES (10, 1), (20, 99)`);
const MEND = "DELETE FROM c WHERE p = 99;";
const rebuild = (name, rows = "SELECT id + 5, p FROM c") =>
  `CREATE TABLE c2 (id PRIMARY KEY, parent TEXT REFERENCES p (id)) WITHOUT ROWID; INSERT INTO c2 ${rows};
   DROP TABLE c; ALTER TABLE c2 RENAME TO ${name};`;

test.each([
  ["a deleted parent", `${MEND} DELETE FROM p`, "'1'"],
  ["a row that takes the old one's id", `${MEND} INSERT INTO c VALUES (20, 77)`, "'77'"],
  ["a rebuild", rebuild("c", "SELECT id, 77 FROM c WHERE p = 1"), "'77'"],
  ["a rename", `${MEND} DELETE FROM p; ALTER TABLE c RENAME TO d`, "'1'"],
  ["WITHOUT ROWID", `${MEND} DELETE FROM p`, "'1'", "(id PRIMARY KEY, p REFERENCES p) WITHOUT ROWID"],
])("a mended orphan does not excuse a new one: %s", async (_, script, key, child) => {
  expect((await withOrphan(child).apply([script])).error).toMatchObject({
    code: "migration_failed",
    detail: `A new orphan refers to ${key}.`,
  });
});

test.each([
  ["a rebuild with new ids and types", rebuild("c")],
  ["a rebuild under another name", rebuild("d")],
  ["renaming both tables", "ALTER TABLE c RENAME TO d; ALTER TABLE p RENAME TO q"],
  ["a new table in the old one's place", "ALTER TABLE c RENAME TO old; CREATE TABLE c (p REFERENCES p)"],
])("an old orphan survives %s", async (_, script) => {
  expect(await withOrphan().apply([script])).toMatchObject({ committed: ["1"], error: undefined });
});

test("keys of several columns are compared by the parent's collation", async () => {
  const file = sqliteFile(`CREATE TABLE p (a TEXT COLLATE NOCASE, b INTEGER, PRIMARY KEY (b, a));
    CREATE TABLE c (x, y, FOREIGN KEY (y, x) REFERENCES p);
    INSERT INTO p VALUES ('k', 1); INSERT INTO c VALUES ('K', '1'), ('gone', 2), (NULL, 3)`);
  const scripts = ["INSERT INTO c VALUES ('K', 1.0), (NULL, 4)", "DELETE FROM c WHERE y = 2; DELETE FROM p"];
  expect(await file.apply(scripts)).toMatchObject({
    committed: ["1"],
    error: { detail: "A new orphan refers to '1', 'K'." },
  });
});

test("a setting lets a migration change the keys of old orphans", async () => {
  const file = withOrphan();
  const shift = "UPDATE p SET id = id + 1000; UPDATE c SET p = p + 1000";
  expect((await file.apply([shift])).error.hint).toMatch('foreign_key_check = "count"');
  const settings = { options: { foreignKeyCheck: "count" } };
  expect(await file.apply([shift, "DELETE FROM p"], { settings })).toMatchObject({
    committed: ["1"],
    error: { migration: "2" },
  });
});
