import { expect, test } from "vitest";
import { fillPlaceholders } from "../../../agents/kit/placeholders.ts";
import { compile } from "../../../agents/kit/program.ts";
import { scan } from "../../../agents/kit/scanner.ts";
import { addressOf } from "../../../agents/mysql/connection/address.ts";
import { dialect, lexicon } from "../../../agents/mysql/dialect.ts";
import { Settings } from "../../../protocol/model.ts";
import { COMPOUNDS } from "./support.ts";

const split = (text) => [...scan(text, dialect)].map(({ start, end }) => text.slice(start, end));
const compiled = (text) => compile({ hash: "h", text, options: {} }, dialect);

test.each([
  [String.raw`SELECT 'x\';y', "q;\"", 'a'';', 'c:\\'`],
  ["SELECT 5--1"],
  ["SELECT 1 # it's; fine\n+ 1 -- it's; fine\n+ 1"],
  ["SELECT /* a /* b; */ 1"],
  ["CREATE TABLE `a;b` (begin int, end int, event int, delimiter int)"],
  ["ALTER TABLE event ADD begin int"],
  ["/*!50001 CREATE VIEW v AS SELECT 1 AS n */"],
  ["/*M!100100 CREATE VIEW w AS SELECT 2 AS n */"],
  ["BEGIN"],
  ["BEGIN WORK"],
  ...COMPOUNDS.map((sql) => [sql]),
])("%s is one statement", (sql) => {
  expect(split(`${sql};; SELECT 2; -- done`)).toEqual([sql, "SELECT 2"]);
});

test.each(["//", "$$", ";;", "|"])("DELIMITER %s is honoured and never sent", (mark) => {
  const body = "CREATE PROCEDURE p() BEGIN SELECT '$$//|'; END";
  const text = `delimiter ${mark}\nDROP PROCEDURE p; ${body}${mark}\nSELECT 1${mark}\nDELIMITER ;\nSELECT 2;`;
  expect(split(text)).toEqual(["DROP PROCEDURE p", body, "SELECT 1", "SELECT 2"]);
});

test.each([
  ["SELECT 1;\nCREATE PROCEDURE p() BEGIN SELECT 1; SELECT 2;", /never ends/],
  ["SELECT 1;\n/*!50001 SELECT 2;", /never closed/],
  ["SELECT 1;\nSELECT 'a\\';", /never closed/],
  ["SELECT 1;\nDELIMITER\nSELECT 2", /one delimiter/],
  ["SELECT 1;\nDELIMITER ; DROP TABLE t;", /one delimiter/],
  ["SELECT 1;\nsource other.sql", /mysql client/],
  ["SELECT 1;\nROLLBACK;", /roll itself back/],
  ["SELECT 1;\nDO RELEASE_ALL_LOCKS();", /migration lock/],
  ["SELECT 1;\nBEGIN; INSERT INTO t VALUES (1);", /never committed/],
])("%j is refused before anything runs", (text, message) => {
  const failure = expect.objectContaining({
    code: "invalid_migration",
    line: 2,
    message: expect.stringMatching(message),
  });
  expect(() => compiled(text)).toThrow(expect.objectContaining({ failure }));
});

test("every statement is a unit, apart from a script's own transaction, which DDL ends", () => {
  const { units } = compiled("DO 1; DO 2; BEGIN; DO 3; DO 4; CREATE TABLE t (n int); DO 5; COMMIT;");
  expect(units.map(({ kind, from, to }) => `${kind} ${to - from}`)).toEqual([
    "lone 1",
    "lone 1",
    "transaction 2",
    "outside 1",
    "lone 1",
  ]);
});

test("a placeholder's value stays text in each kind of quote, and cannot start a comment", () => {
  const name = ["$", "{v}"].join("");
  expect(fillPlaceholders(`SELECT '${name}', "${name}", \`${name}\`, '?'`, { v: "\\'\"`" }, lexicon)).toBe(
    "SELECT '\\\\''\"`', \"\\\\'\"\"`\", `\\'\"```, '?'",
  );
  expect(() => fillPlaceholders(`DELETE FROM t ${name} WHERE n`, { v: "#" }, lexicon)).toThrow(/The value of/);
  const versioned = `SELECT 1 /*!80000 + length('${name}') */`;
  expect(fillPlaceholders(versioned, { v: "a*b" }, lexicon)).toBe("SELECT 1 /*!80000 + length('a*b') */");
  expect(() => fillPlaceholders(versioned, { v: "*/ + 41 /*" }, lexicon)).toThrow(/The value of/);
});

test("URLs give sockets, IPv6 and TLS modes, and an unknown option is refused", () => {
  const read = (url, variables = {}) => addressOf(url, Settings.parse({ variables }));
  expect(read("mysql://u:a%23b@[::1]/x?sslMode=VERIFY_CA")).toMatchObject({
    host: "::1",
    password: "a#b",
    tls: "verify_ca",
  });
  expect(read("mariadb://u@/x?socket=/run/s", { MYSQL_PWD: "p" })).toMatchObject({ host: "/run/s", password: "p" });
  expect(read("mysql://u@%2Frun%2Fs/x").host).toBe("/run/s");
  for (const option of ["tls=true", "ssl-mode=yes", "init-command=DROP%20TABLE%20t", "connect-timeout=x"]) {
    expect(() => read(`mysql://u@db.invalid/x?${option}`)).toThrow(expect.objectContaining({ code: "invalid_target" }));
  }
});
