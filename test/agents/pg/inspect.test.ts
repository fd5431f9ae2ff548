import { readFileSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { toModel } from "../../../agents/kit/schema-model.ts";
import { PgDriver } from "../../../agents/pg/driver.ts";
import { Settings } from "../../../protocol/model.ts";
import { postgres, uniqueName } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const OBJECTS = readFileSync(new URL("objects.sql", import.meta.url), "utf8");
const driver = new PgDriver();
const task = {
  settings: Settings.parse({ lockWaitMs: 50 }),
  report() {},
  cancelled: () => false,
  onCancel: () => () => {},
};
afterAll(() => driver.close());

const tenant = (name, sql) =>
  `CREATE SCHEMA "${name}"; SET search_path = "${name}", public; ${sql}; RESET search_path;`;
/** Without extensions, which a database has and a tenant does not. */
async function model(url, schema?) {
  const [found] = await driver.inspect([{ url, schema }], task);
  if (found instanceof Error) throw found;
  return toModel(found).objects.filter(({ kind, table }) => !(table ?? kind).startsWith("extension"));
}

test("a database and tenants of any name have one model after the same SQL", async () => {
  const db = await postgres.database();
  const own = (name) =>
    `${OBJECTS} CREATE FUNCTION f() RETURNS bigint LANGUAGE sql AS 'SELECT count(orders.id) FROM "${name}".orders'`;
  await db.query(own("public"));
  const whole = await model(db.url);
  expect(whole).toContainEqual({
    kind: "column",
    table: "Users",
    name: "plan",
    traits: { type: "character varying(9)", nullable: "true", default: "'free'::character varying" },
  });
  expect([...new Set(whole.map(({ kind }) => kind))].sort().join(" ")).toBe(
    "aggregate collation column constraint contents domain enum function index policy rule sequence table trigger type view",
  );
  for (const name of ["orders", "Eu-1"]) {
    await db.query(tenant(name, `${own(name)}; CREATE TABLE flotilla_history (id text PRIMARY KEY)`));
    expect(await model(db.url, name)).toEqual(whole);
  }
  expect(await model(db.url)).toEqual(whole);
});

test("formatting and column order are no difference, a string's spaces are, and a missing schema fails alone", async () => {
  const db = await postgres.database();
  const make = (columns, body) =>
    `CREATE TABLE t (${columns}); CREATE FUNCTION f() RETURNS text LANGUAGE sql AS $$${body}$$`;
  await db.query(tenant("a", make("x int, y int", "SELECT 'a b'||1")));
  await db.query(tenant("b", make("y int, x int", "\n select -- why\n 'a b' || 1 ")));
  await db.query(tenant("c", make("x int, y int", "SELECT 'a  b'||1")));
  const [a, gone, b, c] = await driver.inspect(
    ["a", "gone", "b", "c"].map((schema) => ({ url: db.url, schema })),
    task,
  );
  expect(gone).toMatchObject({ code: "missing" });
  expect(toModel(b)).toEqual(toModel(a));
  expect(toModel(c)).not.toEqual(toModel(a));
});

test("erasing a database keeps extensions and tenants, and erasing a tenant keeps its schema's grants", async () => {
  const db = await postgres.database();
  await db.query(`${OBJECTS} CREATE SCHEMA extra; CREATE TABLE extra.t (); CREATE TABLE flotilla_history ()`);
  await db.query(tenant("a", `${OBJECTS} CREATE TABLE flotilla_history (); GRANT USAGE ON SCHEMA a TO pg_monitor`));
  const before = await model(db.url, "a");
  await driver.erase({ url: db.url }, false, task);
  expect(await model(db.url)).toEqual([]);
  expect(await model(db.url, "a")).toEqual(before);
  await driver.erase({ url: db.url, schema: "a" }, false, task);
  expect(await db.column("SELECT count(*)::int FROM pg_class WHERE oid >= 16384")).toEqual([0]);
  expect(await db.column("SELECT has_schema_privilege('pg_monitor', 'a', 'USAGE')")).toEqual([true]);
  await driver.erase({ url: db.url, schema: "a" }, true, task);
  await expect(model(db.url, "a")).rejects.toMatchObject({ code: "missing" });
});

test("erasing refuses to reach outside the tenant", async () => {
  const db = await postgres.database();
  const links = [
    "CREATE VIEW v0 AS SELECT * FROM t0.t",
    "CREATE TABLE v1 (id int REFERENCES t1.t)",
    "CREATE TABLE v2 (m t2.mood[])",
    "CREATE TABLE v3 PARTITION OF t3.t DEFAULT",
  ];
  for (const [index, link] of links.entries()) {
    const schema = `t${index}`;
    await db.query(
      tenant(schema, "CREATE TYPE mood AS ENUM (); CREATE TABLE t (id int PRIMARY KEY) PARTITION BY LIST (id)") + link,
    );
    const before = await model(db.url);
    for (const drop of [false, true]) {
      await expect(driver.erase({ url: db.url, schema }, drop, task)).rejects.toMatchObject({
        code: "outside_schema",
        message: expect.stringContaining(`v${index}`),
      });
    }
    expect(await model(db.url)).toEqual(before);
  }
});

test("erasing waits for a runner, and can drop a database", async () => {
  const db = await postgres.database();
  const target = { url: `${db.url.replace(/\?.*/, "")}_scratch` };
  const session = await driver.open(target, true, task);
  await session.lock();
  for (const drop of [false, true])
    await expect(driver.erase(target, drop, task)).rejects.toMatchObject({ code: "locked" });
  await session.close();
  await driver.erase(target, true, task);
  await expect(model(target.url)).rejects.toMatchObject({ code: "missing" });
});

test("a tenant's dump, run as a migration, gives another tenant and a database the same objects and rows", async () => {
  const [db, other] = [await postgres.database(), await postgres.database()];
  const named = `CREATE FUNCTION f() RETURNS bigint LANGUAGE sql SET search_path = acme, pg_temp AS 'SELECT count(*) FROM acme.orders';
    ALTER DEFAULT PRIVILEGES IN SCHEMA acme GRANT SELECT ON TABLES TO pg_monitor`;
  await db.query(`${tenant("acme", OBJECTS + named)} CREATE SCHEMA copy`);
  const sql = await driver.dump({ url: db.url, schema: "acme" }, true, task);
  expect(sql).not.toContain("acme");
  for (const part of [
    "COMMENT ON COLUMN orders.n IS 'How many';",
    "GRANT UPDATE (n) ON TABLE orders TO pg_monitor WITH GRANT OPTION;",
    "REVOKE EXECUTE ON ROUTINE ticket() FROM PUBLIC;",
    "GRANT SELECT ON TABLES TO pg_monitor",
    "ALTER who SET (n_distinct = '5');",
  ])
    expect(sql).toContain(part);
  expect(await driver.dump({ url: db.url, schema: "acme" }, false, task)).not.toMatch(/INSERT INTO|setval/);

  const dir = project({
    "flotilla.toml": `[[targets]]\nurl = "${db.url}"\nschemas = ["copy"]\n[[targets]]\nname = "whole"\nurl = "${other.url}"`,
    "migrations/1_all.sql": sql,
  });
  expect(await dir.json(["apply"])).toMatchObject({ targets: [{ status: "applied" }, { status: "applied" }] });
  expect(await driver.dump({ url: db.url, schema: "copy" }, true, task)).toBe(sql);
  expect(await model(db.url, "copy")).toEqual(await model(db.url, "acme"));
  expect(await model(other.url)).toEqual(await model(db.url, "acme"));
  for (const query of [
    'SELECT u::text FROM $."Users" u ORDER BY id',
    "SELECT o::text FROM $.orders o ORDER BY id",
    "SELECT e::text FROM $.events e ORDER BY id",
    "SELECT count(*) FROM $.frozen",
    "SELECT $.ticket() + $.f() + nextval('$.\"Users_id_seq\"')",
  ])
    expect(await db.column(query.replaceAll("$", "copy"))).toEqual(await db.column(query.replaceAll("$", "acme")));
});

test("a dump names what it cannot write", async () => {
  const db = await postgres.database();
  const cases = {
    "===": "CREATE OPERATOR === (FUNCTION = int4eq, LEFTARG = int, RIGHTARG = int)",
    words: "CREATE TEXT SEARCH CONFIGURATION words (COPY = english)",
    spread: "CREATE TABLE t (a int, b int); CREATE STATISTICS spread ON a, b FROM t",
    typed: "CREATE TYPE p AS (a int); CREATE TABLE typed OF p",
    half: "CREATE TABLE t (a int) PARTITION BY LIST (a); CREATE TABLE u PARTITION OF t DEFAULT; CREATE INDEX half ON ONLY t (a)",
  };
  const refusal = (name) => ({ code: "unsupported", message: expect.stringContaining(name) });
  await db.query("CREATE PUBLICATION feed");
  await expect(driver.dump({ url: db.url }, false, task)).rejects.toMatchObject(refusal("feed"));
  for (const [name, sql] of Object.entries(cases)) {
    await db.query(tenant(name, sql));
    await expect(driver.dump({ url: db.url, schema: name }, false, task)).rejects.toMatchObject(refusal(name));
  }
});

test("a user who may only read sees the same model, and no dump with rows that a policy hides", async () => {
  const db = await postgres.database();
  const url = Object.assign(new URL(db.url), { username: uniqueName("reader"), password: "secret" });
  await db.query(`${tenant("a", OBJECTS)} CREATE ROLE ${url.username} LOGIN PASSWORD 'secret';
    ALTER ROLE ${url.username} SET default_transaction_read_only = on; ALTER ROLE ${url.username} SET DateStyle = German;
    GRANT USAGE ON SCHEMA a TO ${url.username}; GRANT SELECT ON ALL TABLES IN SCHEMA a TO ${url.username}`);
  expect(await model(url.href, "a")).toEqual(await model(db.url, "a"));
  const dump = (as, rows) => driver.dump({ url: as, schema: "a" }, rows, task);
  expect(await dump(url.href, false)).toBe(await dump(db.url, false));
  await expect(dump(url.href, true)).rejects.toThrow("row-level security");
});
