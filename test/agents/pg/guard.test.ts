import { beforeAll, describe, expect, test } from "vitest";
import { postgres, uniqueName } from "../../support/engines.ts";
import { loginAs } from "../../support/postgres-agent.ts";
import { applyScripts } from "./in-process.ts";

const SHARED = `
  CREATE TABLE plans (id serial PRIMARY KEY, name text); INSERT INTO plans (name) VALUES ('free');
  CREATE TABLE parts (id int) PARTITION BY RANGE (id); CREATE TABLE parts_0 PARTITION OF parts FOR VALUES FROM (0) TO (9);
  CREATE TABLE spare (n int); CREATE TABLE log (n int); CREATE SEQUENCE ids; SELECT setval('ids', 50);
  CREATE TYPE mood AS ENUM ('ok'); CREATE DOMAIN amount AS int CHECK (VALUE <> 0);
  CREATE SCHEMA other; CREATE SEQUENCE other.ids; SELECT setval('other.ids', 50);
  CREATE TABLE other.users (n int); CREATE FUNCTION other.one() RETURNS int LANGUAGE sql AS 'SELECT 1';
  CREATE FUNCTION run(sql text) RETURNS int LANGUAGE plpgsql AS 'BEGIN EXECUTE sql; RETURN 1; END';
  CREATE FUNCTION drops() RETURNS int LANGUAGE plpgsql AS 'BEGIN DROP TABLE IF EXISTS spare; RETURN 1; END';
  CREATE FUNCTION grants() RETURNS int LANGUAGE plpgsql AS 'BEGIN GRANT SELECT ON other.users TO PUBLIC; RETURN 1; END';
  CREATE FUNCTION rewind() RETURNS bigint LANGUAGE sql AS 'SELECT setval(''ids'', 1)';
  CREATE PROCEDURE commits() LANGUAGE plpgsql AS 'BEGIN INSERT INTO log VALUES (1); COMMIT; END';
  CREATE PROCEDURE writes() LANGUAGE sql AS 'INSERT INTO log VALUES (1)';`;
const STATE = `SELECT (SELECT count(*) FROM log), (SELECT count(*) FROM plans), (SELECT last_value >= 50 FROM ids),
  (SELECT last_value FROM other.ids),
  (SELECT string_agg(relname || coalesce(relacl::text, ''), ',' ORDER BY oid) FROM pg_class
    WHERE relnamespace::regnamespace::text IN ('public', 'other')),
  (SELECT string_agg(prosrc, ',' ORDER BY oid) FROM pg_proc WHERE pronamespace = 'other'::regnamespace)`;

let db;
let url;
beforeAll(async () => {
  db = await postgres.database();
  const owner = uniqueName();
  await db.query(`CREATE ROLE ${owner} LOGIN CREATEROLE PASSWORD 'word'; ALTER DATABASE ${db.name} OWNER TO ${owner};
    ALTER SCHEMA public OWNER TO ${owner}; SET ROLE ${owner}; ${SHARED}`);
  url = loginAs(db.url, owner, "word");
});

async function applyToTenant(scripts, settings = {}) {
  const schema = uniqueName();
  const before = JSON.stringify(await db.query(STATE));
  const result = await applyScripts(url, scripts, { schema, ...settings });
  return { ...result, schema, unchanged: JSON.stringify(await db.query(STATE)) === before };
}

const refused = (words) => ({
  unchanged: true,
  error: { code: "outside_schema", message: expect.stringContaining(words) },
});
const bare = (up) => ({ up, transaction: false });
const ROW = "CREATE TABLE t (n int); INSERT INTO t VALUES (1)";

test.each([
  ["a default", [ROW, "ALTER TABLE t ADD m int DEFAULT drops()"], "drop public.spare"],
  ["a check", [ROW, "ALTER TABLE t ADD CHECK (grants() = 1)"], "other.users"],
  [
    "a rule",
    [ROW, "CREATE RULE r AS ON INSERT TO t DO INSERT INTO log VALUES (1)", "INSERT INTO t VALUES (2)"],
    "write to public.log",
  ],
  ["a new type", ["SELECT run('CREATE TYPE ot' || 'her.size AS ENUM ()')"], "other.size"],
  [
    "a replaced function",
    ["SELECT run('CREATE OR REPLACE FUNCTION ot' || 'her.one() RETURNS int LANGUAGE sql AS ''SELECT 2''')"],
    "other.one",
  ],
  ["a column's grant", ["GRANT SELECT (name) ON plans TO PUBLIC"], "public.plans"],
  ["a domain's check", ["ALTER DOMAIN amount ADD CHECK (VALUE > 0)"], "public.amount"],
  ["a moved type", ["SELECT run('ALTER TYPE mood SET SCHEMA ' || current_schema())"], "mood"],
  ["a new schema", ["CREATE SCHEMA audit"], "the schema audit"],
  ["default privileges", ["ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC"], "default acl"],
  ["a role's setting", ["ALTER ROLE CURRENT_USER SET work_mem = 999"], "setting of a database or role"],
  [
    "a comment beside a key",
    ["CREATE TABLE t (p int REFERENCES plans); COMMENT ON TABLE plans IS 'x'"],
    "public.plans",
  ],
  [
    "a change beside a key that is dropped again",
    ["CREATE TABLE t (p int REFERENCES plans); DROP TABLE t; ALTER TABLE plans ALTER name SET STATISTICS 9"],
    "public.plans",
  ],
  ["a detached partition", ["ALTER TABLE parts DETACH PARTITION parts_0 CONCURRENTLY"], "alter public.parts"],
  ["a new database", ["CREATE DATABASE never"], "change the server"],
  ["setval", ["SELECT setval(pg_get_serial_sequence('plans', 'id'), 9)"], "set the sequence public.plans_id_seq"],
  ["setval in a function", ["SELECT rewind()"], "set the sequence public.ids"],
  ["setval in a default", ["CREATE TABLE t (n bigint DEFAULT rewind())", "INSERT INTO t DEFAULT VALUES"], "public.ids"],
  ["setval in dynamic SQL", ["DO $$ BEGIN EXECUTE 'SELECT set' || 'val(''ids'', 1)'; END $$"], "public.ids"],
  ["setval that a function spells", ["SELECT run('SELECT set' || 'val(''other.ids'', 1)')"], "other.ids"],
  [
    "setval that a new function spells",
    [
      "CREATE FUNCTION go(s text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE s; END'",
      "SELECT go('SELECT set' || 'val(''other.ids'', 1)')",
    ],
    "other.ids",
  ],
  [
    "a dropped check of a domain",
    ["ALTER DOMAIN amount DROP CONSTRAINT amount_check"],
    "amount_check on public.amount",
  ],
  ["setval in code", [{ up: ({ query }) => query("SELECT setval($1, 1, false)", ["ids"]) }], "public.ids"],
  ["a call", [{ text: "CALL writes()", transaction: false }], "write to public.log"],
  ["a call that commits", [{ text: "CALL commits()", transaction: false }], "commits by itself"],
  ["code with no transaction", [bare(({ query }) => query("DROP TABLE spare").catch(() => {}))], "drop public.spare"],
  [
    "its connection",
    [bare(({ connection }) => connection.query("BEGIN; INSERT INTO log VALUES (1); COMMIT"))],
    "public.log",
  ],
  ["its call", [bare(({ query }) => query("CALL commits()"))], "commits by itself"],
  ["its index", [bare(({ query }) => query("CREATE INDEX CONCURRENTLY ON plans (name)"))], "alter public.plans"],
])("a tenant cannot reach outside through %s", async (_, scripts, words) => {
  expect(await applyToTenant(scripts)).toMatchObject(refused(words));
});

test("a shared sequence is put back when the statement that set it fails", async () => {
  expect(await applyToTenant(["SELECT 1 / (setval('i' || 'ds', 1) - 1)"])).toMatchObject({
    unchanged: true,
    error: { engineCode: "22012" },
  });
});

test("a setval that a block or function is sure to reach is refused before it runs", async () => {
  for (const call of ["rewind()", "setval('other.ids', 1)"]) {
    expect(await applyToTenant([`DO $$ BEGIN PERFORM ${call}; RAISE 'ran'; END $$`])).toMatchObject(
      refused("set the sequence"),
    );
  }
  const unreached = "DO $$ BEGIN IF false THEN PERFORM rewind(), setval('ids', 1); END IF; END $$";
  const own = "DO $$ BEGIN CREATE SEQUENCE ids; PERFORM setval('ids', 1); END $$";
  expect((await applyToTenant([unreached, own, "SELECT rewind()"])).error).toBeUndefined();
});

test("a tenant may draw from shared sequences, set its own, call procedures, and add roles and extensions", async () => {
  const { error, schema } = await applyToTenant([
    "CREATE TABLE t (id serial, n bigint DEFAULT nextval('ids')); SELECT setval('t_id_seq', 7); GRANT SELECT ON t TO PUBLIC",
    "DO $$ BEGIN INSERT INTO t SELECT FROM generate_series(1, 33); PERFORM setval('t_id_seq', 2); END $$",
    {
      text: "CREATE PROCEDURE p() LANGUAGE sql AS 'DELETE FROM t WHERE id > 8'; CALL p(); VACUUM t",
      transaction: false,
    },
    `CREATE ROLE ${uniqueName()}; CREATE EXTENSION IF NOT EXISTS citext SCHEMA public; RESET ALL`,
    "CREATE TABLE staging (p int REFERENCES plans); DROP TABLE staging",
  ]);
  expect(error).toBeUndefined();
  expect(await db.column(`SELECT id FROM ${schema}.t`)).toEqual([8]);
});

test("a function's prepared statements neither outlast its file nor get in the guard's way", async () => {
  const prepares = "SELECT run('PREPARE mine AS SELECT 1')";
  const scripts = [ROW, prepares, "SELECT 1", prepares, "SELECT 1", "SELECT run('DEALLOCATE ALL')", "SELECT 1"];
  const { error } = await applyToTenant([...scripts, "INSERT INTO log VALUES (1)"]);
  expect(error).toMatchObject({ migration: "8", code: "outside_schema" });
});

test("guarded code with no transaction keeps each query, and its own transactions, errors and results", async () => {
  const up = async ({ query, connection }) => {
    await query("CREATE TABLE t (n int PRIMARY KEY)");
    await query("CREATE INDEX CONCURRENTLY ON t (n)");
    await query("BEGIN ISOLATION LEVEL SERIALIZABLE");
    await query("INSERT INTO t VALUES ($1)", [1]);
    await query("COMMIT");
    await connection.query("BEGIN; INSERT INTO t VALUES (2); ROLLBACK");
    await expect(
      connection.query("INSERT INTO t VALUES (3); SELECT 1; INSERT INTO t VALUES (1)"),
    ).rejects.toMatchObject({ code: "23505" });
    const results = await connection.query("INSERT INTO t VALUES (4); SELECT 5 AS n");
    expect(results.map(({ rows }) => rows)).toEqual([[], [{ n: 5 }]]);
    throw new Error("the end");
  };
  const { error, schema } = await applyToTenant([bare(up)]);
  expect(error).toMatchObject({ message: "the end" });
  expect(await db.column(`TABLE ${schema}.t`)).toEqual([1, 4]);
});

test("a migration that the config lists as shared is not guarded, and the hint names it", async () => {
  const scripts = [{ text: "CALL commits()", transaction: false }];
  expect((await applyToTenant(scripts)).error.hint).toContain('shared = ["1"]');
  const { error, unchanged } = await applyToTenant(scripts, { options: { sharedMigrations: ["1"] } });
  expect({ error, unchanged }).toEqual({ error: undefined, unchanged: false });
});

describe("in a database of its own", () => {
  /** The superuser runs `setup`. The owner applies the scripts to a tenant, and the server `here` leads back to this database. */
  async function databaseWith(setup) {
    const own = await postgres.database();
    const { username, port } = new URL(url);
    const server = `host '127.0.0.1', port '${port}', dbname '${own.name}'`;
    await own.query(`ALTER DATABASE ${own.name} OWNER TO ${username}; GRANT ALL ON SCHEMA public TO ${username};
      CREATE EXTENSION postgres_fdw; CREATE SERVER here FOREIGN DATA WRAPPER postgres_fdw OPTIONS (${server});
      GRANT USAGE ON FOREIGN SERVER here TO ${username};
      CREATE USER MAPPING FOR ${username} SERVER here OPTIONS (user '${username}', password 'word');
      SET ROLE ${username}; CREATE TABLE log (n int); INSERT INTO log VALUES (1); RESET ROLE;
      ${setup.replaceAll("OWNER_ROLE", username)}`);
    const apply = (scripts, settings = {}) =>
      applyScripts(loginAs(own.url, username, "word"), scripts, {
        schema: uniqueName(),
        table: "history",
        ...settings,
      });
    const refusalOf = async (...scripts) => {
      const { error } = await apply(scripts);
      return error && `${error.code}: ${error.message}`;
    };
    return { own, apply, refusalOf };
  }

  test("dblink is refused before it runs, and a write through a foreign table is rolled back", async () => {
    const { own, apply, refusalOf } = await databaseWith("CREATE EXTENSION dblink");
    const truncates = Number(await own.value("SHOW server_version_num")) >= 140000;
    const call = "dblink_exec('here', 'DELETE FROM log')";
    const audited = `CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM ${call}; RETURN NEW; END $$;
      CREATE TABLE t (n int); CREATE TRIGGER a BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION audit(); ALTER TABLE t ADD m int`;
    const foreign = "CREATE FOREIGN TABLE f (n int) SERVER here OPTIONS (schema_name 'public', table_name 'log')";
    const dynamic = (sql) => `DO $$ BEGIN EXECUTE format('${sql}', 't'); END $$`;
    const installs = `DO $$ BEGIN IF NOT EXISTS (SELECT FROM pg_extension WHERE extname = 'dblink')
      THEN CREATE EXTENSION dblink; END IF; END $$`;
    const alters = [
      "TABLE f; ALTER TABLE f ADD m int",
      "ALTER TABLE f ADD IF NOT EXISTS m int",
      "DROP FOREIGN TABLE f",
    ];
    expect(await refusalOf(audited, dynamic("ALTER TABLE %I ADD k int"), installs, foreign, ...alters)).toBeUndefined();
    // Only the first tenant's table has the trigger.
    expect(await refusalOf(ROW, dynamic("DELETE FROM %I"))).toBeUndefined();
    for (const [scripts, words] of [
      [[`SELECT ${call}`], "uses dblink_exec,"],
      [[{ text: "SELECT 1", skipIf: `SELECT ${call}` }], "uses dblink_exec,"],
      [[bare(({ query }) => query(`SELECT ${call}`).catch(() => {}))], "uses dblink_exec,"],
      [[audited, "INSERT INTO t VALUES (1)"], "uses t,"],
      [[`DO $$ BEGIN EXECUTE $q$SELECT ${call}$q$; END $$`], "uses dblink_exec,"],
      [[audited, "DO $$ BEGIN EXECUTE format('INSERT INTO %I VALUES (1)', chr(116)); END $$"], "may write to t,"],
      [[foreign, "DELETE FROM f"], "behind the foreign table"],
      [[foreign, truncates ? "TRUNCATE f" : "UPDATE f SET n = 2"], "behind the foreign table"],
    ] as const) {
      expect(await refusalOf(...scripts)).toMatch(new RegExp(`^outside_schema.*${words}`));
    }
    const shared = { text: `${foreign}; INSERT INTO f VALUES (2)`, shared: true };
    expect((await apply([shared, "DELETE FROM f"], { mode: "atomic" })).error.message).toContain("foreign table");
    expect((await apply([shared, ROW, "TABLE f"], { mode: "atomic" })).error).toBeUndefined();
    expect(await own.column("TABLE log")).toEqual([1, 2]);
  });

  test("a function may not set, with its owner's rights, a sequence that the role could not put back", async () => {
    const { own, refusalOf } = await databaseWith(`CREATE SEQUENCE ids; SELECT setval('ids', 50);
      CREATE FUNCTION rewind(name text) RETURNS bigint SECURITY DEFINER LANGUAGE sql AS 'SELECT setval(name, 1)'`);
    expect(await refusalOf("SELECT rewind('ids')")).toContain("may set the sequence public.ids");
    expect(await own.value("SELECT last_value FROM ids")).toBe(50);
  });

  test("a sequence with no column is put back however many there are, or else is not risked", async () => {
    const { own, apply, refusalOf } = await databaseWith(`SET ROLE OWNER_ROLE;
      DO $$ BEGIN FOR i IN 1..500 LOOP EXECUTE 'CREATE SEQUENCE s' || i; END LOOP; END $$;
      CREATE SEQUENCE late; SELECT setval('late', 50); RESET ROLE`);
    const rewind = "SELECT setval('la' || 'te', 1)";
    expect(await refusalOf(rewind)).toContain("set the sequence public.late");
    const spelt = "DO $$ BEGIN EXECUTE 'SELECT set' || 'val(''late'', 1)'; END $$";
    expect((await apply([spelt], { mode: "rehearse" })).unrehearsed.reason).toContain("public.late");
    await own.query(`REVOKE SELECT ON late FROM ${new URL(url).username}`);
    expect(await refusalOf(rewind)).toContain("may set the sequence public.late but not read it");
    expect(await own.value("SELECT last_value FROM late")).toBe(50);
  });

  test("with track_counts off only a superuser's migration can be checked, and any other is refused", async () => {
    const { own, refusalOf } = await databaseWith("");
    await own.query(`ALTER DATABASE ${own.name} SET track_counts = off`);
    expect(await refusalOf("CREATE TABLE t ()")).toMatch(/^outside_schema: With track_counts off/);
    const { error } = await applyScripts(
      own.url,
      ["CREATE TABLE t ()", `ALTER DATABASE ${own.name} CONNECTION LIMIT 9`],
      {
        schema: uniqueName(),
      },
    );
    expect(error).toMatchObject({ migration: "2", message: expect.stringContaining("alter the database") });
  });
});

describe("a binding that passes over the tenant's own object", () => {
  test("is refused for a foreign key", async () => {
    const sql = 'CREATE TABLE plans (id int PRIMARY KEY); CREATE TABLE t (p int REFERENCES "public"."plans")';
    expect(await applyToTenant([sql])).toMatchObject(
      refused("refers to public.plans, although the tenant has its own"),
    );
  });

  test.each(["commit", "atomic"])("is otherwise warned of, once (%s)", async (mode) => {
    const { error, notices } = await applyToTenant(
      [
        "CREATE TABLE t (p int REFERENCES plans)",
        "CREATE TYPE mood AS ENUM ('ok'); CREATE SEQUENCE ids; ALTER TABLE t ADD m public.mood, ADD n int DEFAULT nextval('public.ids')",
        "CREATE TABLE plans (id int)",
        "CREATE TABLE log (n int); CREATE VIEW v AS TABLE public.log; ALTER TABLE plans ADD n int",
      ],
      { mode },
    );
    expect(error).toBeUndefined();
    expect(notices.map((notice) => /refers to (\S+),/.exec(notice)?.[1])).toEqual([
      "public.ids",
      "public.mood",
      "public.plans",
      "public.log",
    ]);
  });
});

describe("after a shared file in the same transaction", () => {
  const shared = {
    text: `INSERT INTO log VALUES (1); ALTER TABLE plans ADD price int; CREATE TABLE public.rates (id int PRIMARY KEY); DROP TABLE spare;
      CREATE FUNCTION public.two() RETURNS int LANGUAGE sql AS 'SELECT 2'; ALTER TYPE mood ADD VALUE 'sad'; DROP DOMAIN amount`,
    shared: true,
  };

  test("a tenant's own work passes", async () => {
    const scripts = [shared, "CREATE TABLE t (r int REFERENCES rates, p int REFERENCES plans)", "DROP TABLE t", ROW];
    const { error, rehearsed } = await applyToTenant(scripts, { mode: "rehearse" });
    expect([error, rehearsed?.length]).toEqual([undefined, 4]);
  });

  test.each([
    ["INSERT INTO log VALUES (2)", "write to public.log"],
    ["ALTER TABLE plans ALTER price SET DEFAULT 1", "alter public.plans"],
    ["DROP TABLE rates", "public.rates"],
    ["DROP FUNCTION two", "drop an object in public"],
    ["ALTER TYPE mood ADD VALUE 'glad'", "public.mood"],
  ])("%s is still caught", async (sql, words) => {
    expect(await applyToTenant([shared, sql], { mode: "atomic" })).toMatchObject(refused(words));
  });
});
