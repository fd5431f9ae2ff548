import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { dumpDatabase } from "../../../agents/sqlite/schema/dump.ts";
import { inspectSchema } from "../../../agents/sqlite/schema/inspect.ts";
import { describeDifference, diffSchemas } from "../../../orchestrator/schema/diff.ts";

const made = (sql) => new Database(":memory:").exec(sql);
const schemaOf = (sql) => inspectSchema(made(sql), "flotilla_history");
const between = (a, b) => diffSchemas(schemaOf(a), schemaOf(b)).map(describeDifference);

test("formatting, case, quoting, column order and our own tables are no difference", () => {
  const plain = `
    CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, a VARCHAR(9) DEFAULT 'X' UNIQUE CHECK (a<>''), b REFERENCES t(id));
    CREATE INDEX i ON t (a) WHERE b >= 1; CREATE VIEW v AS SELECT a FROM t;
    CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT 1; END`;
  const fancy = `
    create table if not exists "t" ([b], \`a\` varchar ( 9 ) default "X", /* key */ 'id' integer not null,
      primary key (id autoincrement), constraint u unique ("a"), check ("A" <> ''),
      foreign key (b) references "t" ("id") on delete no action);
    create index if not exists main."i" on 't' ("a" asc) where b>=1 -- partial
    ; create view if not exists "v" as select "a" from [t];
    create trigger if not exists main.g after insert on T begin select 1 ; end;
    create table flotilla_history (x); create table flotilla_seeds (x)`;
  expect(between(plain, fancy)).toEqual([]);
});

test.each([
  [
    "(a INT)",
    "(a TEXT NOT NULL)",
    "column t.a differs: type is text instead of int; nullable is false instead of true",
  ],
  ["(a DEFAULT 'x')", "(a DEFAULT 'X')", "default is 'X' instead of 'x'"],
  ["(a)", "(a COLLATE NOCASE)", "collation is nocase"],
  ["(a, b AS (a+1))", "(a, b AS (a+1) STORED)", "generated is (a + 1) stored instead of (a + 1) virtual"],
  ["(a INT)", "(a INT) STRICT", "table t differs: strict is true"],
  ["(a NOT NULL PRIMARY KEY)", "(a PRIMARY KEY) WITHOUT ROWID", "without_rowid is true"],
  ["(a CHECK (a > 0))", "(a)", "constraint check (a > 0) on t is missing"],
  ["(a UNIQUE)", "(a UNIQUE ON CONFLICT REPLACE)", "on_conflict is replace"],
  ["(a REFERENCES p)", "(a REFERENCES p ON DELETE SET NULL)", "on_delete is set null"],
  ["(a REFERENCES p)", "(a REFERENCES p DEFERRABLE INITIALLY DEFERRED)", "deferred is true"],
  ["(a); CREATE INDEX i ON t (a)", "(a); CREATE UNIQUE INDEX i ON t (a)", "definition is unique (a) instead of (a)"],
  ["(a); CREATE TABLE u (b UNIQUE); CREATE INDEX i ON u (b)", "(a)", "The table u is missing."],
  ["(a)", "(a); CREATE VIRTUAL TABLE f USING fts5(x)", "The table f should not be there."],
])("t %s against t %s is one difference", (a, b, sentence) => {
  expect(between(`CREATE TABLE t ${a}`, `CREATE TABLE t ${b}`)).toEqual([expect.stringContaining(sentence)]);
});

test("a dump carries exact values, row ids, counters and full-text indexes, and fires no trigger", () => {
  const source = made(`
    PRAGMA user_version = 7;
    CREATE TABLE v (x, twice AS (x || x));
    INSERT INTO v VALUES (0), (0.1 + 0.2), (1e999), (5e-324), (2.0), (9223372036854775807), (-9223372036854775808), (x'00ff'),
      (x''), (''), ('it''s' || char(13, 10, 0) || 'é'), (CAST(x'ff' AS TEXT)), (NULL);
    DELETE FROM v WHERE rowid = 1;
    CREATE INDEX i ON v (x) -- ends in a comment
    ;
    CREATE TABLE n (id INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO n VALUES (1), (40); DELETE FROM n WHERE id = 40;
    CREATE TRIGGER g AFTER INSERT ON n BEGIN INSERT INTO v VALUES ('fired'); END;
    CREATE TABLE w (k PRIMARY KEY) WITHOUT ROWID; INSERT INTO w VALUES ('b'), ('a');
    CREATE VIRTUAL TABLE f USING fts5(body); INSERT INTO f (rowid, body) VALUES (5, 'red fox');
    CREATE TABLE e_content (body); INSERT INTO e_content VALUES ('blue whale');
    CREATE VIRTUAL TABLE e USING fts5(body, content='e_content'); INSERT INTO e (e) VALUES ('rebuild');
    CREATE VIRTUAL TABLE r USING rtree(id, lo, hi); INSERT INTO r VALUES (3, 0.1, 0.7);`);
  const sql = dumpDatabase(source, "flotilla_history", true);
  const copy = made(sql);
  for (const query of [
    "SELECT rowid, x, typeof(x), hex(x) FROM v ORDER BY rowid",
    "SELECT * FROM n, sqlite_sequence, w, r, pragma_user_version",
    "SELECT f.rowid, e.body FROM f('fox'), e('whale')",
  ]) {
    const [before, after] = [source, copy].map((db) => db.prepare(query).safeIntegers().raw().all());
    expect(before.length).toBeGreaterThan(0);
    expect(after).toEqual(before);
  }
  expect(dumpDatabase(copy, "flotilla_history", true)).toBe(sql);
  expect(dumpDatabase(source, "flotilla_history", false)).not.toMatch(/^(INSERT|PRAGMA)/m);
});

test("a dump refuses rows that it cannot read back", () => {
  const db = made("CREATE VIRTUAL TABLE f USING fts5(body, content=''); INSERT INTO f VALUES ('gone')");
  expect(() => dumpDatabase(db, "flotilla_history", true)).toThrow("keeps an index and no text");
});
