import { describe, expect, test } from "vitest";
import { lint } from "../../../agents/kit/lint.ts";
import { compile } from "../../../agents/kit/program.ts";
import { dialect as postgres } from "../../../agents/pg/dialect.ts";
import { makeLinter as pgLinter } from "../../../agents/pg/lint/linter.ts";
import { dialect as sqlite } from "../../../agents/sqlite/dialect.ts";
import { makeLinter as sqliteLinter } from "../../../agents/sqlite/lint/linter.ts";
import { RULE_NAMES } from "../../../protocol/lint.ts";

const rebuild = (rest = "", columns = "id, a") =>
  `CREATE TABLE n (${columns}); INSERT INTO n SELECT ${columns} FROM r; DROP TABLE r; ALTER TABLE n RENAME TO r; ${rest}`;
const INDEX = "CREATE INDEX r_a ON r (a);";
const TRIGGER = "CREATE TRIGGER r_t AFTER UPDATE OF a ON r BEGIN DELETE FROM t; END;";

/** A case is a rule, SQL that breaks it and no other, and SQL much like it that breaks none. */
const ENGINES = {
  postgres: {
    dialect: postgres,
    makeLinter: pgLinter,
    base: `CREATE TABLE t (id int PRIMARY KEY, a int, v varchar(10), n numeric(8,2), r int NOT NULL);
      CREATE INDEX t_a ON t (a); CREATE UNIQUE INDEX t_u ON t (a); CREATE UNIQUE INDEX t_r ON t (r);
      CREATE TABLE p (a int) PARTITION BY RANGE (a); CREATE VIEW w AS SELECT 1;
      CREATE FUNCTION steady() RETURNS int STABLE LANGUAGE sql AS 'SELECT 1';
      CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN END';`,
    // biome-ignore format: a case is a line
    cases: [
      ["drop-table", "DROP TABLE t", "CREATE TABLE x (a int); DROP TABLE x"],
      ["drop-table", "CREATE TABLE IF NOT EXISTS t (a int); DROP TABLE t", "CREATE TEMP TABLE x AS SELECT 1; DROP TABLE x"],
      ["drop-table", "DO $$ BEGIN IF true THEN DROP TABLE t; END IF; END $$", "DO $$ BEGIN RAISE 'DROP TABLE t'; END $$"],
      ["drop-column", "ALTER TABLE t DROP a", "ALTER TABLE t ADD x int; ALTER TABLE t DROP x"],
      ["drop-cascade", "DROP SCHEMA s CASCADE", "DROP SCHEMA s"],
      ["drop-cascade", "DROP TYPE mood CASCADE", "DROP TYPE mood"],
      ["drop-in-use", "DROP VIEW w", "DROP VIEW w; CREATE VIEW w AS SELECT 2"],
      ["drop-in-use", "DROP FUNCTION steady()", "DROP FUNCTION touch()"],
      ["delete-all", "DELETE FROM t", "DELETE FROM t WHERE a = 1"],
      ["delete-all", "TRUNCATE t CASCADE", "CREATE TABLE x (a int); TRUNCATE x"],
      ["rename-table", 'ALTER TABLE t RENAME TO "User"', "ALTER INDEX t_a RENAME TO t_b"],
      ["rename-table", "ALTER TABLE t SET SCHEMA s", "CREATE TABLE x (a int); ALTER TABLE x RENAME TO y; CREATE INDEX ON y (a)"],
      ["rename-column", "ALTER TABLE t RENAME a TO b", "ALTER TABLE t RENAME CONSTRAINT a TO b"],
      ["rename-enum-value", "ALTER TYPE mood RENAME VALUE 'a' TO 'it''s'", "ALTER TYPE mood ADD VALUE 'b'"],
      ["blocking-index", "CREATE INDEX i ON public.t (a)", "CREATE TABLE x (a int); CREATE INDEX i ON x (a)"],
      ["blocking-index", "CREATE INDEX i ON p (a)", "CREATE INDEX i ON ONLY p (a)"],
      ["blocking-index", "REINDEX TABLE t", "REINDEX INDEX CONCURRENTLY t_a"],
      ["blocking-drop-index", "DROP INDEX IF EXISTS t_a, t_u", "CREATE TABLE x (a int); CREATE INDEX i ON x (a); DROP INDEX i"],
      ["blocking-constraint", "ALTER TABLE ONLY public.t ADD x int, ADD CONSTRAINT c CHECK (a IN (1, 2))", "ALTER TABLE t ADD CHECK (a > 0) NOT VALID"],
      ["blocking-constraint", "ALTER TABLE t ADD FOREIGN KEY (a) REFERENCES t", "CREATE TABLE x (a int REFERENCES t)"],
      ["blocking-constraint", "ALTER TABLE t ADD x int DEFAULT 1 REFERENCES t", "ALTER TABLE t ADD x int REFERENCES t"],
      ["blocking-constraint", "ALTER DOMAIN d ADD CHECK (VALUE > 0)", "ALTER DOMAIN d ADD CHECK (VALUE > 0) NOT VALID"],
      ["blocking-unique", "ALTER TABLE t ADD x int; ALTER TABLE t ADD UNIQUE (x)", "ALTER TABLE t ADD UNIQUE USING INDEX t_u"],
      ["blocking-unique", "DELETE FROM t WHERE a < 0; ALTER TABLE t ADD PRIMARY KEY (a, r)", "ALTER TABLE t ADD PRIMARY KEY USING INDEX t_r"],
      ["blocking-not-null", "ALTER TABLE t ALTER a SET NOT NULL", "ALTER TABLE t ALTER r SET NOT NULL"],
      ["blocking-not-null", "ALTER TABLE t ADD CHECK (a IS NOT NULL) NOT VALID, ALTER a SET NOT NULL", "ALTER TABLE t ALTER r DROP NOT NULL"],
      ["blocking-not-null", "ALTER TABLE t ADD PRIMARY KEY USING INDEX t_u", "ALTER TABLE t ADD PRIMARY KEY USING INDEX t_r"],
      ["blocking-validate", "ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0) NOT VALID; ALTER TABLE t VALIDATE CONSTRAINT c", "ALTER TABLE t VALIDATE CONSTRAINT c"],
      ["blocking-partition", "ALTER TABLE p DETACH PARTITION t", "ALTER TABLE p DETACH PARTITION t CONCURRENTLY"],
      ["blocking-partition", "ALTER TABLE p ATTACH PARTITION t DEFAULT", "CREATE TABLE x (a int); ALTER TABLE p ATTACH PARTITION x DEFAULT"],
      ["blocking-refresh", "REFRESH MATERIALIZED VIEW m", "CREATE MATERIALIZED VIEW m AS SELECT 1; REFRESH MATERIALIZED VIEW m"],
      ["lock-table", "LOCK t", "LOCK t IN ROW EXCLUSIVE MODE"],
      ["update-all", "UPDATE t SET a = 1", "UPDATE t SET a = 1 WHERE id < 100"],
      ["change-type", "ALTER TABLE t ALTER a TYPE bigint", "ALTER TABLE t ALTER v TYPE text"],
      ["change-type", "ALTER TABLE t ALTER v TYPE varchar(9)", "ALTER TABLE t ALTER v TYPE varchar(11)"],
      ["change-type", "ALTER TABLE t ALTER n TYPE numeric(9,3)", "ALTER TABLE t ALTER n TYPE numeric(9,2)"],
      ["change-type", "ALTER TABLE t ALTER v TYPE text USING lower(v)", "ALTER TABLE t ALTER v TYPE varchar"],
      ["volatile-default", "ALTER TABLE t ADD x uuid DEFAULT gen_random_uuid()", "ALTER TABLE t ADD x timestamptz DEFAULT now()"],
      ["volatile-default", "ALTER TABLE t ADD x bigserial NOT NULL", "ALTER TABLE t ADD x int DEFAULT steady()"],
      ["rewrite-table", "VACUUM FULL t", "VACUUM ANALYZE t"],
      ["rewrite-table", "ALTER TABLE t SET UNLOGGED", "ALTER TABLE t SET (fillfactor = 70)"],
      ["not-null-without-default", "ALTER TABLE t ADD x int NOT NULL", "ALTER TABLE t ADD x int NOT NULL DEFAULT 0"],
      ["duplicate-rows", "CREATE UNIQUE INDEX CONCURRENTLY i ON t (v)", "DELETE FROM t WHERE a < 0; CREATE UNIQUE INDEX CONCURRENTLY i ON t (v)"],
      ["syntax", "DO $$ BEGIN RAISE 'open; END $$", "DO LANGUAGE plperl $$ # it's Perl $$"],
      ["syntax", "CREATE TABEL x (a int)", "CREATE SEQUENCE ${name}_s START ${start}"],
    ],
  },
  sqlite: {
    dialect: sqlite,
    makeLinter: sqliteLinter,
    base: `CREATE TABLE t (id, a); CREATE TABLE "R" (id, [a], UNIQUE (id, a)); ${INDEX} ${TRIGGER}`,
    // biome-ignore format: a case is a line
    cases: [
      ["drop-table", "DROP TABLE IF EXISTS main.`T`", "CREATE TABLE x (a); DROP TABLE x"],
      ["drop-table", "DROP TABLE t; CREATE TABLE t (id, a)", rebuild(INDEX + TRIGGER)],
      ["drop-column", "ALTER TABLE t DROP COLUMN a", "ALTER TABLE t ADD x; ALTER TABLE t DROP x"],
      ["drop-column", rebuild(INDEX + TRIGGER, "id"), "CREATE TABLE n (id, b); INSERT INTO n SELECT * FROM t; DROP TABLE t; ALTER TABLE n RENAME TO t"],
      ["delete-all", "DELETE FROM t", "DELETE FROM t WHERE a"],
      ["rename-table", "ALTER TABLE t RENAME TO u", "CREATE TABLE x (a); ALTER TABLE x RENAME TO y"],
      ["rename-column", "ALTER TABLE t RENAME a TO b", "ALTER TABLE t ADD x; ALTER TABLE t RENAME COLUMN x TO y"],
      ["not-null-without-default", "ALTER TABLE t ADD x NOT NULL DEFAULT NULL", "ALTER TABLE t ADD x NOT NULL DEFAULT ''"],
      ["not-null-without-default", "ALTER TABLE t ADD x NOT NULL REFERENCES r ON DELETE SET DEFAULT", "ALTER TABLE t ADD x CHECK (a IS NOT NULL)"],
      ["volatile-default", "ALTER TABLE t ADD x DEFAULT CURRENT_TIMESTAMP", "ALTER TABLE t ADD x DEFAULT 'CURRENT_TIMESTAMP'"],
      ["volatile-default", "ALTER TABLE t ADD x DEFAULT (unixepoch())", "ALTER TABLE t ADD x DEFAULT (-1.5)"],
      ["volatile-default", "ALTER TABLE t ADD x AS (a + 1) STORED", "ALTER TABLE t ADD x NOT NULL AS (a + 1)"],
      ["duplicate-rows", "CREATE UNIQUE INDEX i ON t (a)", "ALTER TABLE t ADD x; CREATE UNIQUE INDEX i ON t (a, x)"],
      ["rebuild-order", "ALTER TABLE t RENAME TO o; CREATE TABLE t (id, a); INSERT INTO t SELECT * FROM o; DROP TABLE o", rebuild(INDEX + TRIGGER)],
      ["rebuild-loses-index", rebuild(TRIGGER), `DROP INDEX r_a; ${rebuild(TRIGGER)}`],
      ["rebuild-loses-index", `CREATE INDEX IF NOT EXISTS r_a ON r (a); ${rebuild(TRIGGER)}`, rebuild(`CREATE INDEX other ON r (a); ${TRIGGER}`)],
      ["rebuild-loses-index", rebuild(TRIGGER).replace("INSERT", "CREATE INDEX IF NOT EXISTS r_a ON n (a); INSERT"), rebuild(INDEX + TRIGGER)],
      ["rebuild-loses-index", rebuild(`CREATE UNIQUE INDEX other ON r (id); ${TRIGGER}`), rebuild(`CREATE UNIQUE INDEX other ON r (a); ${TRIGGER}`)],
      ["rebuild-loses-trigger", rebuild(INDEX), `DROP TRIGGER r_t; ${rebuild(INDEX)}`],
    ],
  },
};

async function findingsOf({ dialect, makeLinter, base }, sql) {
  const programs = new Map([base, sql].map((text) => [text, compile({ hash: text, text, options: {} }, dialect)]));
  const job = { scripts: [base, sql], from: 1, placeholders: { name: "x", start: "5" } };
  return (await lint(job, programs, makeLinter, { cancelled: () => false })).findings;
}

describe.each(Object.entries(ENGINES))("%s", (_, engine) => {
  test.each(engine.cases)("%s is broken by %s", async (rule, offending, clean) => {
    const findings = await findingsOf(engine, offending);
    expect(findings.map((each) => each.rule)).toEqual([rule]);
    expect(await findingsOf(engine, clean)).toEqual([]);
    const { sql } = findings[0];
    // A rewrite stands in for the last statement, or else follows a rebuild.
    const kept = rule.startsWith("rebuild") ? offending : offending.slice(0, offending.lastIndexOf(";") + 1);
    if (sql) expect(await findingsOf(engine, kept + sql)).toEqual([]);
  });

  test("a placeholder is a name like any other, and is shown as it was written", async () => {
    const [{ harm, column }] = await findingsOf(engine, "SELECT '${name}é'; DELETE FROM ${Schema}.${name}_log");
    expect(harm).toContain("${name}_log");
    expect(column).toBe(20);
  });
});

test("every rule has a case", () => {
  const tested = Object.values(ENGINES).flatMap(({ cases }) => cases.map(([rule]) => rule));
  expect(new Set(tested)).toEqual(new Set(RULE_NAMES));
});

test("a finding points at its clause, and its rewrite is of that clause alone", async () => {
  const sql = "ALTER TABLE t -- it\n  ADD x int[] DEFAULT ARRAY[1, 2],\n  ADD CONSTRAINT c CHECK (a > 0) -- why\n;";
  expect(await findingsOf(ENGINES.postgres, sql)).toMatchObject([
    {
      line: 3,
      column: 3,
      sql: "ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0) NOT VALID;\nCOMMIT;\nALTER TABLE t VALIDATE CONSTRAINT c;",
    },
  ]);
});

test("rows of data are not parsed, and still count as lines", async () => {
  const sql = "INSERT INTO t VALUES (not sql at all);\nCOPY t FROM stdin;\nDROP TABLE p;\n\\.\nDROP TABLE t";
  expect(await findingsOf(ENGINES.postgres, sql)).toMatchObject([{ rule: "drop-table", line: 5 }]);
});
