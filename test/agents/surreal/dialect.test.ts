import { expect, test } from "vitest";
import { compile } from "../../../agents/kit/program.ts";
import { scan } from "../../../agents/kit/scanner.ts";
import { addressOf } from "../../../agents/surreal/address.ts";
import { dialect } from "../../../agents/surreal/dialect.ts";
import { readDirectives } from "../../../orchestrator/migrations/directives.ts";

const sizes = (text, options = {}) =>
  compile({ hash: "", text, options }, dialect).units.map(({ from, to }) => to - from);

test.each([
  "DEFINE FUNCTION fn::a() { LET $a = 1; RETURN $a; }",
  String.raw`CREATE a SET b = 'don\'t;', c = "\";\\"`,
  "CREATE `a\\`;`:⟨it's;⟩",
  "CREATE a # it's;\n SET b = 1 // it's;\n , c = 2 -- it's;\n /* ; */ RETURN NONE",
  String.raw`DEFINE FIELD a ON b ASSERT $value = /^https?:\/\/[^';#(]+$/`,
  "UPDATE a SET b = c / 2, d = '/;', e = (1) / 2, f = '/;'",
])("%s is one statement", (text) => {
  const script = `${text};\nINFO FOR DB;`;
  expect([...scan(script, dialect)].map(({ start, end }) => script.slice(start, end))).toEqual([text, "INFO FOR DB"]);
});

const INDEX = "DEFINE INDEX i ON TABLE a FIELDS n;";

test.each([
  [`BEGIN TRANSACTION; DEFINE FIELD n ON a; ${INDEX} COMMIT TRANSACTION;`, [2]],
  [`DEFINE TABLE a; ${INDEX} CREATE a;`, [3]],
  [`DEFINE TABLE IF NOT EXISTS a; ${INDEX} CREATE a;`, [2, 1]],
  [`DEFINE TABLE a; CREATE a; ${INDEX} UPDATE a;`, [2, 1, 1]],
  [`REMOVE TABLE a; DEFINE TABLE a; ${INDEX}`, [2, 1]],
  [`DEFINE ANALYZER x; ${INDEX}`, [1, 1]],
  [`CREATE a; IF true { ${INDEX} };`, [1, 1]],
  [`LET $a = 1; ${INDEX} LET $a = 2; CREATE a SET n = $a;`, [1, 1, 2]],
  ["FOR $a IN [1] { CREATE a RETURN NONE }; CREATE b; RETURN 1;", [3]],
])("%s runs as transactions of %j statements", (text, expected) => {
  expect(sizes(text)).toEqual(expected);
});

test.each([
  ["BEGIN; CREATE a; CANCEL;", "cannot cancel"],
  ["IF true { RETURN 1 }; DELETE a;", "would not skip"],
  [`BEGIN; CREATE a; ${INDEX} COMMIT;`, "Put a COMMIT"],
  [`IF true { CREATE a; ${INDEX} };`, "of its own"],
  [`LET $a = 1; ${INDEX} DELETE a WHERE n != $a;`, "$a was set in an earlier"],
  ["LET $a = 1; BEGIN; LET $a = $a + 1; COMMIT;", "$a was set in an earlier"],
])("%s is refused", (text, reason) => {
  expect(() => sizes(text)).toThrow(reason);
});

test.each([
  "DEFINE INDEX i ON a FIELDS n % UNIQUE COMMENT 'CONCURRENTLY'",
  "DEFINE INDEX concurrently ON concurrently FIELDS concurrently, a.concurrently -- why\n%",
  "IF true { DEFINE INDEX i ON a FIELDS n %; DEFINE FIELD concurrently ON a }",
  "REBUILD INDEX i ON a %",
])("the build in %j is waited for, with CONCURRENTLY at the mark", (text) => {
  const [{ traits }] = scan(text.replace("%", "CONCURRENTLY"), dialect);
  expect(traits.replacement).toBe(text.replace("%", " ".repeat(12)));
});

test.each(["#", "//"])("a down marker after %s is refused, as the down script would run too", (opener) => {
  expect(() => readDirectives(`CREATE a;\n${opener} flotilla: down\nDELETE a;`, "a", "up")).toThrow("almost");
});

test("a server's URL gives its endpoint without the credentials, and a wrong URL is refused", () => {
  expect(addressOf({ url: "wss://me:p%40ss@localhost:9?namespace=n&database=d&auth=database" })).toEqual({
    site: { endpoint: "wss://localhost:9/rpc" },
    namespace: "n",
    database: "d",
    level: "database",
    login: { username: "me", password: "p@ss" },
  });
  expect(() => addressOf({ url: "surrealkv:data?database=d" })).toThrow("names no namespace");
  expect(() => addressOf({ url: "surrealkv:data?ns=n" })).toThrow("unknown option, ns");
});
