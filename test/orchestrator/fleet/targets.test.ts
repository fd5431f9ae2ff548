import { symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { findFleet } from "../../../orchestrator/fleet/fleet.ts";
import { MAX_TARGETS } from "../../../protocol/limits.ts";
import { postgres, sqlite, uniqueName } from "../../support/engines.ts";
import { configured, refusals, utf16 } from "../../support/inputs.ts";
import { project } from "../../support/project.ts";

/** For sources that need no agent. Nothing here connects. */
const find = async (files, flags) => (await findFleet((await configured(files, flags)).config, undefined)).targets;
const listed = (list, flags) => find({ list }, { targets: "list", ...flags });
const templated = (url, list) => find({ list, "flotilla.toml": `[[targets]]\nfile = "list"\nurl = "${url}"` });
const names = (targets) => targets.map(({ name }) => name);
const CSV = "name,tier,url\nacme,free,sqlite:acme.db\ncafé,,sqlite:café.db\n";

test.each([
  ["CSV", CSV],
  ["TSV in UTF-16", utf16(CSV.replaceAll(",", "\t").replaceAll("\n", "\r\n"))],
  ["a spreadsheet", `\ufeffTenants;;\n;;\n${CSV.replaceAll(",", " ; ").replace("url", "URL")};;\n`],
  ["two exports joined", CSV.replace("café", "name,tier,url\ncafé")],
  ["CSV with a remark", CSV.replace("café", '# one, two, three, "four\ncafé')],
  ["CSV pasted from Markdown", `\`\`\`csv\n${CSV}\`\`\`\n`],
  ["JSON", '[{"Name":"acme","url":"sqlite:acme.db","labels":{"tier":"free"}},"sqlite:café.db"]'],
  ["JSON lines", '{"url":"sqlite:acme.db","tier":"free"}\n{"url":"sqlite:café.db","tier":null}\n'],
])("%s gives the same targets", async (_, list) => {
  expect((await listed(list)).map(({ name, labels, location }) => [name, labels, location.split("/").at(-1)])).toEqual([
    ["acme", { tier: "free" }, "acme.db"],
    ["café", {}, "café.db"],
  ]);
});

test("a list of URLs may have remarks, quotes and empty cells", async () => {
  const targets = await listed('# ours\nsqlite:my a.db,,\n,,\n"sqlite:b,c.db"\npostgres://u:p,q@h/d\n');
  expect(targets.map(({ location }) => location.split("/").at(-1))).toEqual(["my a.db", "b,c.db", "d"]);
});

test("a quoted name may start with #", async () => {
  expect(names(await listed('name,url\n"#1 fan",sqlite:a.db'))).toEqual(["#1 fan"]);
});

test.each([
  ["sqlite:a.db\nsqlite:b.db,free", 2],
  ["sqlite:a.db # acme", 1],
  ["sqlite:a.db\nb.db", 2],
  ["name,url\na,sqlite:a.db,extra", 2],
  ["name,url\n\na,", 3],
  ["url,URL\nsqlite:a,sqlite:b", 1],
  ['name,url\na,"postgres://u:hunter2@h/x', 2],
  ["postgres://u:hunter2#b@h/x", 1],
  ["postgres://u:12/hunter2@h/x", 1],
  ["postgres://u:hunter2@h", 1],
  ["url\nsqlite:", 2],
])("the list %j is refused at line %i, with no secret", async (list, line) => {
  const failures = await refusals(listed(list));
  expect(failures).toMatchObject([{ code: "invalid_target", file: "list", line }]);
  expect(JSON.stringify(failures)).not.toContain("hunter2");
});

test("a value stays in its part of a URL template", async () => {
  const [{ address }] = await templated("postgres://u:{key}@{host}/{name}", "name,host,key\na/b?c,db1:6432,p@/#");
  expect(address.url).toBe("postgres://u:p%40%2F%23@db1:6432/a%2Fb%3Fc");
  await expect(templated("sqlite:t/{name}.db", "name\n../x")).rejects.toThrow("out of its folder");
  await expect(templated("postgres://{host}/{name}", "name,host\na,")).rejects.toThrow("no value for {host}");
});

test.each([
  ["postgres://u:{key}@h/x", "key,tier\nhunter2,free"],
  ["postgres://h/x?password={Key}", "key,tier\nhunter2,free"],
  ["{dsn}", "dsn,tier\npostgres://u:hunter2@h/x,free"],
  ["{url}", "url,admin_password,tier\nsqlite:a,hunter2,free"],
])("with the template %s, a secret column is no label", async (url, list) => {
  const [{ address: _, ...shown }] = await templated(url, list);
  expect(shown.labels).toEqual({ tier: "free" });
  expect(JSON.stringify(shown)).not.toContain("hunter2");
});

test("in a list of schemas, an empty cell does not mean the default schema", async () => {
  const url = "postgres://h/app";
  expect(names(await templated(url, "schema,tier\na,free"))).toEqual(["a"]);
  expect(await refusals(templated(url, "schema,tier\na,free\n,paid"))).toMatchObject([{ line: 3 }]);
});

test("a glob names files by their path, and leaves out SQLite's side files", async () => {
  const files = { "t/a b.db": "", "t/a b.db-wal": "", "t/100%?.db": "" };
  const targets = await find(files, { glob: ["t/*"] });
  expect(names(targets)).toEqual(["t/100%?", "t/a b"]);
  expect(targets[0].location).toMatch(/\/t\/100%\?\.db$/);
  await expect(find(files, { glob: ["x/*"] })).rejects.toThrow("No target was found in --glob (x/*)");
});

test("one database under two spellings, or two under one name, are refused", async () => {
  await expect(listed("postgres://a@localhost/x\npostgresql://b@127.0.0.1:5432/x")).rejects.toThrow("listed twice");
  await expect(listed("name,url\na,sqlite:a\na,sqlite:b")).rejects.toThrow("Two targets are named a");
  expect(names(await listed("postgres://h1/x\npostgres://h2/x"))).toEqual(["h1:5432/x", "h2:5432/x"]);
  const { dir, config } = await configured({ "a.db": "" }, { glob: ["*.db"] });
  symlinkSync("a.db", dir.path("b.db"));
  await expect(findFleet(config, undefined)).rejects.toThrow("listed twice");
});

test("names and labels select, and a selection that matches nothing is an error", async () => {
  const list = "url,tier,zone\nsqlite:a1,free,eu\nsqlite:a2,paid,eu\nsqlite:b1,paid,us";
  expect(names(await listed(list, { only: ["a*"], except: ["a2"] }))).toEqual(["a1"]);
  expect(names(await listed(list, { label: ["tier=free", "tier=paid", "zone=eu"] }))).toEqual(["a1", "a2"]);
  await expect(listed(list, { except: ["a3"] })).rejects.toThrow("--except a3 matches no target");
  await expect(listed(list, { label: ["tier=gold"] })).rejects.toThrow("None of the 3");
});

test("a column fills the placeholder of its name", async () => {
  const targets = await find({
    "flotilla.toml": '[migrations]\nplaceholders = { tier = "none" }\n[[targets]]\nfile = "list"',
    list: CSV,
  });
  expect(targets.map(({ placeholders }) => placeholders.tier)).toEqual(["free", "none"]);
});

test("more targets than the limit are refused", async () => {
  expect(await refusals(listed("sqlite:a\n".repeat(MAX_TARGETS + 1)))).toMatchObject([{ code: "limit_exceeded" }]);
});

test("targets finds databases, schemas, a query's rows and a list on stdin, and says where each came from", async () => {
  const dir = project();
  const prefix = uniqueName();
  const db = await postgres.database(dir, { name: `${prefix}_a` });
  await db.query('CREATE SCHEMA "tenant_Ü x"; CREATE SCHEMA tenantless');
  const control = await sqlite.database(dir);
  await control.query("CREATE TABLE t (slug, tier); INSERT INTO t VALUES ('queried', 'paid')");
  dir.write({
    "flotilla.toml": [
      `url = "${db.url}"\ndatabases = "${prefix}_*"`,
      `url = "${db.url}"\nschemas = ["tenant_*", "unborn"]`,
      `url = "sqlite:{name}.db"\nquery = { url = "${control.url}", sql = "SELECT slug AS Name, tier FROM t" }`,
      'file = "-"\nlabels = { order = 1 }',
    ]
      .map((source) => `[[targets]]\n${source}\n`)
      .join(""),
  });
  expect(await dir.json(["targets"], { input: "sqlite:piped.db\n" })).toMatchObject({
    exitCode: 0,
    targets: [
      { name: "piped", source: "stdin:1", wave: 1 },
      { name: "queried", source: "flotilla.toml:7", labels: { tier: "paid" }, location: dir.path("queried.db") },
      { name: db.name, source: "flotilla.toml:1", engine: "postgres" },
      { name: "tenant_Ü x", source: "flotilla.toml:4", schema: "tenant_Ü x" },
      { name: "unborn", wave: 2 },
    ],
  });
});
