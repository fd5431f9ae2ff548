import Database from "better-sqlite3";
import fc from "fast-check";
import { parse } from "libpg-query";
import { describe, expect, test } from "vitest";
import { fillPlaceholders } from "../../../agents/kit/placeholders.ts";
import { compile } from "../../../agents/kit/program.ts";
import { scan } from "../../../agents/kit/scanner.ts";
import { ScriptCache } from "../../../agents/kit/script-cache.ts";
import { dialect as postgres } from "../../../agents/pg/dialect.ts";
import { dialect as sqlite } from "../../../agents/sqlite/dialect.ts";

const DIALECTS = { postgres, sqlite };
const SEEDED = { seed: 1, numRuns: 300 };
const split = (text, dialect) => [...scan(text, dialect)].map(({ start, end }) => text.slice(start, end));
const compiled = (text, dialect, options = {}) => compile({ hash: "h", text, options }, dialect);
const refusal = async (text, dialect, options = {}) =>
  (await new ScriptCache(dialect).load([{ hash: "h", text, options }])).refused[0];

describe("splitting", () => {
  test.each([
    ["postgres", "DO $a$ BEGIN PERFORM $b$;$$;$b$; PERFORM '^x$'; END $a$", "CREATE TABLE cost$usd$ (n int)"],
    [
      "postgres",
      "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT 0 AS end; SELECT CASE WHEN true THEN 1 END AS backend; END",
      "CREATE TABLE atomic_log (begin int, atomic int)",
      "SELECT begin atomic FROM atomic_log",
    ],
    ["postgres", "SELECT E'a\\';b', 'c:\\'", "SELECT E'a'\n'\\';'"],
    ["postgres", "SELECT /* a /* b */ ; DROP TABLE keep; */ 1"],
    ["postgres", "CREATE RULE two AS ON INSERT TO r DO ALSO (NOTIFY a; NOTIFY b)"],
    ["sqlite", "SELECT 'c:\\'", "SELECT e'\\'", "SELECT $a$", "SELECT /* a /* b */ 1", "SELECT -- it's;\n 1"],
    ["sqlite", "CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT CASE WHEN 1 THEN 0 END; SELECT 1; END"],
    ["sqlite", 'CREATE TABLE [a;b](`c;d`, "e;""f", end)'],
  ])("%s keeps whole: %s", (name, ...statements) => {
    expect(split(`${statements.join("; ")}; SELECT 2`, DIALECTS[name])).toEqual([...statements, "SELECT 2"]);
  });

  test("the lines that restrain psql are dropped, and rows of COPY are left as they are", () => {
    const rows = "1\tit's; here\n2\t\n\\.x\n";
    const text = `\\restrict k\nCOPY a FROM stdin;\n${rows}\\.\nCOPY b FROM stdin; -- none\n\\.\nSELECT 1;\n\\unrestrict k`;
    expect([...scan(text, postgres)].map(({ data }) => data && text.slice(data.start, data.end))).toEqual([
      rows,
      "",
      undefined,
    ]);
  });

  test("a byte-order mark does not hide a COMMIT that SQLite would run", () => {
    expect(compiled("BEGIN; SELECT 1;\n\ufeffCOMMIT;", sqlite)).toMatchObject({
      atomic: true,
      statements: { length: 1 },
    });
  });

  test.each(
    [
      ["postgres", "\\connect other", /command for psql/],
      ["postgres", "DO $a$ $b$", /never closed/],
      ["postgres", "SELECT E'\\'", /never closed/],
      ["postgres", "COPY a FROM stdin;\n1\n", /never ends/],
      ["postgres", "COPY a FROM stdin; SELECT 1;\n\\.", /Only its data/],
      ["postgres", "SET standard_conforming_strings = off", /must stay on/],
      ["sqlite", ".read other.sql", /sqlite3 shell/],
      ["sqlite", "PRAGMA journal_mode = OFF", /journal mode/],
      ["sqlite", "PRAGMA main.journal_mode = /* fast */ [mem]", /journal mode/],
      ["sqlite", 'PRAGMA "journal_mode" = MEMORY', /without quotes/],
      ["sqlite", "PRAGMA foreign_keys = OFF", /directive/, { foreignKeys: true }],
      ["sqlite", "SAVEPOINT s; DELETE FROM t; ROLLBACK TO s", /savepoint/, { transaction: false }],
      ["postgres", "SAVEPOINT s; DELETE FROM t; ROLLBACK TO s", /savepoint/, { transaction: false }],
      ["sqlite", "SAVEPOINT s; DELETE FROM t; VACUUM; ROLLBACK TO s", /savepoint/],
    ].map(([name, text, message, options]) => ({ name, text, message, options })),
  )("$name refuses $text", async ({ name, text, message, options }) => {
    expect(await refusal(`SELECT 1;\n${text}`, DIALECTS[name], options)).toMatchObject({
      code: "invalid_migration",
      message: expect.stringMatching(message),
      line: 2,
    });
  });
});

describe.each(Object.entries(DIALECTS))("a script for %s", (_, dialect) => {
  test("has no blank statements, and its last needs no semicolon", () => {
    expect(split("; SELECT 1;; /* ; */ ; SELECT 2 -- done", dialect)).toEqual(["SELECT 1", "SELECT 2"]);
    expect(compiled("-- nothing", dialect)).toMatchObject({ statements: { length: 0 }, atomic: true });
  });

  test.each(["/* note\nSELECT 2;", "'a;\n", '"a;\n', "BEGIN; SELECT 2", "ROLLBACK", "${v}"])(
    "is refused at %j",
    async (text) => {
      expect(await refusal(`SELECT 1;\n  ${text}`, dialect)).toMatchObject({
        code: "invalid_migration",
        line: 2,
        column: 3,
      });
    },
  );

  test.each([
    ["BEGIN; SELECT 1; SELECT 2; COMMIT", ["transaction 2"]],
    ["SAVEPOINT s; SELECT 1; ROLLBACK TO s; RELEASE s", ["transaction 4"]],
    ["BEGIN; SELECT 1; END; SELECT 2", ["transaction 1", "transaction 1"]],
    ["SELECT 1; VACUUM; SELECT 2; SELECT 3", ["transaction 1", "outside 1", "transaction 2"]],
  ])("is cut into units: %s", (text, expected) => {
    const { units, atomic } = compiled(text, dialect);
    expect(units.map(({ kind, from, to }) => `${kind} ${to - from}`)).toEqual(expected);
    expect(atomic).toBe(expected.length === 1);
  });

  test("keeps everything but declared placeholders", () => {
    const sql = "SELECT a ? 'k', 'why? $1 ${x} ${constructor} $&', ";
    expect(fillPlaceholders(`${sql}'\${v}'`, { v: "$& $$ ${v}" }, dialect.lexicon)).toBe(`${sql}'$& $$ \${v}'`);
  });

  test.each([
    ["1-${v}", "-5"],
    ["1-${none}${v}", "-5"],
    ["1-${v}-1", ""],
    ["/* *${v}/ */ 1", ""],
    ["${v}", "1; DROP TABLE t"],
    ["1 -- ${v}\n", "\n+ 1"],
    ["'${v}'", "a\0"],
  ])("refuses to fill %j with %j", (sql, v) => {
    expect(() => fillPlaceholders(`SELECT ${sql}`, { v, none: "" }, dialect.lexicon)).toThrow("The value of ${v}");
  });

  test("takes plain names and numbers without quotes", () => {
    expect(fillPlaceholders("SELECT 1 - ${n} FROM t_${v}", { n: "-5", v: "eu" }, dialect.lexicon)).toBe(
      "SELECT 1 - -5 FROM t_eu",
    );
  });
});

const PIECES = [..."';\"`[]()\\$-*/ \nEaé😀", "--", "/*", "*/", "$$", "$q$", "; END", "BEGIN ATOMIC", "${v}"];
const noise = fc.array(fc.constantFrom(...PIECES), { maxLength: 8 }).map((pieces) => pieces.join(""));
const quoted = (quote) => noise.map((text) => `${quote}x${text.replaceAll(quote, quote + quote)}${quote}`);
const lineComment = noise.map((text) => ` --${text.replaceAll("\n", "")}\n`);
const blockText = noise.map((text) => text.replaceAll("*", "* ").replaceAll("/", "/ "));
const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === "string" ? fc.constant(part) : part))).map((all) => all.join(""));

describe("against the engines' own parsers", () => {
  test("PostgreSQL ends every statement where the scanner does", async () => {
    const gap = fc.oneof(fc.constant(" "), lineComment, joined("/* ", blockText, "/* ; */", blockText, "*/"));
    const escaped = noise.map((text) => `'${text.replace(/['\\]/g, "\\$&")}'`);
    const value = fc.oneof(
      quoted("'"),
      quoted('"'),
      joined("E", escaped),
      joined("e", escaped, " \n", escaped),
      joined("$z$", noise, "$z$"),
      fc.constantFrom("a$b$", "$1", "CASE WHEN a THEN 1 END", "1 AS end", "begin atomic"),
    );
    const select = joined("SELECT", gap, value, gap, ",", value);
    const statement = fc.oneof(
      select,
      joined("CREATE FUNCTION f() RETURNS int BEGIN", gap, "ATOMIC ", select, ";", gap, select, ";", gap, "END"),
      joined("CREATE RULE r AS ON INSERT TO t DO (", select, ";", select, ")"),
    );
    const script = fc.array(joined(gap, statement, ";"), { minLength: 1, maxLength: 4 }).map((all) => all.join(""));
    const property = fc.asyncProperty(script, async (text) => {
      const ends = (await parse(text)).stmts.map(({ stmt_location = 0, stmt_len }) => stmt_location + stmt_len);
      expect([...scan(text, postgres)].map(({ end }) => Buffer.byteLength(text.slice(0, end)))).toEqual(ends);
    });
    await fc.assert(property, SEEDED);
  });

  test("SQLite takes each piece as exactly one statement, and none is lost", () => {
    const db = new Database(":memory:").exec("CREATE TABLE t (begin, end)");
    const gap = fc.oneof(fc.constantFrom(" ", " \ufeff"), lineComment, joined("/* /* ", blockText, "*/"));
    const name = fc.oneof(
      quoted('"'),
      quoted("`"),
      noise.map((text) => `[${text.replaceAll("]", "")}]`),
      fc.constantFrom("end", "begin"),
    );
    const select = joined(
      "SELECT",
      gap,
      fc.oneof(quoted("'"), fc.constant("CASE WHEN 1 THEN 2 END")),
      gap,
      "AS ",
      name,
    );
    const when = fc.constantFrom("", "WHEN new.begin ", "WHEN CASE WHEN 1 THEN new.begin END ");
    const trigger = joined(
      "CREATE TRIGGER g UPDATE OF begin, end ON t ",
      when,
      "BEGIN ",
      select,
      ";",
      select,
      ";",
      gap,
      "END",
    );
    const property = fc.property(fc.array(fc.tuple(gap, fc.oneof(select, trigger)), { maxLength: 4 }), (parts) => {
      const pieces = split(parts.map((part) => part.join("")).join(";"), sqlite);
      expect(pieces).toEqual(parts.map(([, statement]) => statement));
      for (const piece of pieces) db.prepare(piece);
    });
    fc.assert(property, SEEDED);
    db.close();
  });

  test("SQLite reads a quoted placeholder as its value", () => {
    const db = new Database(":memory:");
    const property = fc.property(noise, (v) => {
      const sql = fillPlaceholders("SELECT '${v}' AS \"a${v}\", '${v}${v}' AS `b${v}`", { v }, sqlite.lexicon);
      expect(db.prepare(sql).get()).toEqual({ [`a${v}`]: v, [`b${v}`]: v + v });
    });
    fc.assert(property, SEEDED);
    db.close();
  });

  test("PostgreSQL reads a quoted placeholder as its value", async () => {
    const property = fc.asyncProperty(noise, async (v) => {
      const sql = fillPlaceholders("SELECT 'a${v}' AS \"a${v}\", E'\\\\${v}'\n''", { v }, postgres.lexicon);
      const constant = (sval) => ({ A_Const: { sval: { sval } } });
      const targetList = [
        { ResTarget: { name: `a${v}`, val: constant(`a${v}`) } },
        { ResTarget: { val: constant(`\\${v}`) } },
      ];
      expect((await parse(sql)).stmts).toMatchObject([{ stmt: { SelectStmt: { targetList } } }]);
    });
    await fc.assert(property, SEEDED);
  });

  test.each([
    ["E'\\${v}'", "'"],
    ["${v}'\\'", "E"],
    ["$q$ $${v}$ $q$", "q"],
  ])("PostgreSQL's quotes are safe from %j with %j", (sql, v) => {
    expect(() => fillPlaceholders(`SELECT ${sql}`, { v }, postgres.lexicon)).toThrow("would change the SQL");
  });
});
