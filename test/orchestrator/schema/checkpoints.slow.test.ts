import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { onPostgres, uniqueName } from "../../support/engines.ts";
import { findProgram, needs } from "../../support/installed.mjs";
import { loginAs } from "../../support/postgres-agent.ts";
import { startPostgres } from "../../support/postgres-server.mjs";
import { project, ROOT } from "../../support/project.ts";

const installed = findProgram("initdb") && dirname(realpathSync(findProgram("initdb")));
let server: Awaited<ReturnType<typeof startPostgres>>;
const admin = (sql, database = "postgres") => onPostgres(`${server.url}/${database}`, sql);
const asDeployer = (database) => loginAs(`${server.url}/${database}`, "deployer", "secret");

beforeEach(needs("initdb"));
beforeAll(async () => {
  if (!installed) return;
  server = await startPostgres({ installed, settings: { fsync: "off" } });
  await admin("CREATE ROLE deployer LOGIN CREATEDB CREATEROLE PASSWORD 'secret'; CREATE ROLE anon");
});
afterAll(() => server?.remove());

const configOf = (url, ...schemas) =>
  `scratch = "${url.replace(/[^/]*$/, "postgres")}"\n${schemas.map((each) => `[[targets]]\nurl = "${url}"\n${each}\n`).join("")}`;

/** What the migrations, or their checkpoint, make of a platform's database, and of the server's roles, as PostgreSQL's own tools tell it. */
async function dumpAfterApply(dir, url, database) {
  await admin(`CREATE DATABASE ${database} OWNER deployer`);
  await onPostgres(url, "ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO anon; GRANT ALL ON SCHEMA public TO anon");
  const { exitCode, stderr } = await dir.run(["apply", "--create", "--concurrency", "1"]);
  expect(exitCode, stderr).toBe(0);
  const dump = (program, ...flags) =>
    execFileSync(join(installed, program), [...flags, `--dbname=${server.url}/${database}`], { encoding: "utf8" });
  const text = dump("pg_dump", "--create", "--exclude-table=*.flotilla_history") + dump("pg_dumpall", "--roles-only");
  await admin(`DROP DATABASE ${database} WITH (FORCE)`);
  await admin("DROP ROLE IF EXISTS reader, keeper");
  // The server prints `varchar IN (...)` otherwise once it has read its own text, after pg_dump too.
  // The order of grantees tells only which came first.
  return text
    .split("\n")
    .filter((line) => !/^(\\|--|$)/.test(line) && !line.includes("Users_plan_check"))
    .sort();
}

async function expectSameDump(files, login, targets) {
  const database = uniqueName();
  const url = login === "postgres" ? `${server.url}/${database}` : asDeployer(database);
  const dir = project({ ...files, "flotilla.toml": configOf(url, targets) });
  const byFiles = await dumpAfterApply(dir, url, database);
  const squash = async (through) => {
    const { exitCode, stderr } = await dir.run(["squash", "--through", through]);
    expect(exitCode, stderr).toBe(0);
  };
  await squash("3");
  expect((await dir.json(["validate"])).checks.at(-1).status).toBe("checkpoint");
  for (const file of Object.keys(files).slice(0, 3)) dir.remove(file);
  expect(await dumpAfterApply(dir, url, database)).toEqual(byFiles);
  await squash("4");
  expect(await dumpAfterApply(dir, url, database)).toEqual(byFiles);
  return dir;
}

const ROLES = `DO $$ BEGIN
    IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'reader') THEN CREATE ROLE reader; CREATE ROLE keeper; END IF;
  END $$;
  GRANT keeper TO CURRENT_USER; GRANT reader TO keeper; ALTER ROLE reader SET statement_timeout = '5s';
  DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET work_mem = ''9MB''', current_database()); END $$;`;
const PRIVILEGES = `DO $$ BEGIN EXECUTE format('GRANT ALL ON SCHEMA %I TO keeper', current_schema()); END $$;
  CREATE TABLE open (id serial, made date DEFAULT CURRENT_DATE); UPDATE open SET made = now();
  CREATE TABLE old_name (k text); REVOKE ALL ON old_name FROM anon; ALTER TABLE old_name RENAME TO secrets;
  INSERT INTO secrets VALUES ('hidden'); ALTER TABLE secrets ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
  CREATE TABLE ledger (n int); REVOKE UPDATE, DELETE ON ledger FROM CURRENT_USER, anon; GRANT SELECT (n) ON ledger TO reader;
  CREATE FUNCTION peek() RETURNS bigint LANGUAGE sql SECURITY DEFINER AS 'SELECT count(*) FROM secrets';
  REVOKE ALL ON FUNCTION peek FROM PUBLIC; ALTER FUNCTION peek OWNER TO keeper; ALTER TABLE open OWNER TO keeper;`;
const OBJECTS = readFileSync(join(ROOT, "test/agents/pg/objects.sql"), "utf8").replaceAll("-- flotilla", "");

test("pg_dump sees no difference between a database from the files and one from their checkpoint", async () => {
  const files = {
    "migrations/1_roles.sql": ROLES,
    "migrations/2_objects.sql": `${OBJECTS}; CREATE EXTENSION hstore VERSION '1.7'; CREATE SCHEMA audit AUTHORIZATION keeper;`,
    "migrations/3_privileges.sql": `${PRIVILEGES}
      REVOKE EXECUTE ON FUNCTION akeys(hstore), pg_sleep(float8) FROM PUBLIC; REVOKE CREATE ON SCHEMA public FROM anon;
      ALTER DEFAULT PRIVILEGES REVOKE INSERT ON TABLES FROM anon; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader;`,
    "migrations/4_more.sql": "CREATE TABLE later (id int);",
  };
  await expectSameDump(files, "postgres", "");
}, 600_000);

test("nor between two tenants from the files and two from their checkpoint, with no superuser", async () => {
  const files = {
    "migrations/1_shared.sql": `-- flotilla: shared on\n${ROLES}
      CREATE EXTENSION IF NOT EXISTS citext WITH SCHEMA public; CREATE SCHEMA IF NOT EXISTS billing;
      CREATE TABLE IF NOT EXISTS public.plans (id int PRIMARY KEY); INSERT INTO plans VALUES (1) ON CONFLICT DO NOTHING;
      CREATE TABLE own (id int);
      SET search_path = billing; CREATE TABLE IF NOT EXISTS accounts (id serial); INSERT INTO accounts DEFAULT VALUES;`,
    "migrations/2_subs.sql":
      "CREATE TABLE subs (email citext, plan int REFERENCES public.plans); INSERT INTO subs VALUES ('a@b', 1);",
    "migrations/3_privileges.sql": PRIVILEGES,
    "migrations/4_more.sql": "-- flotilla: shared on\nALTER TABLE public.plans ADD IF NOT EXISTS price int;",
  };
  const dir = await expectSameDump(files, "deployer", 'schemas = ["a", "b"]');
  await dir.run(["schema"]);
  expect(dir.read("schema.sql")).toMatch(/CREATE TABLE public\.plans[^$]*CREATE TABLE subs/);
}, 600_000);

test("tenants that start from a checkpoint together do not deadlock over a shared table", async () => {
  const database = uniqueName();
  await admin(`CREATE DATABASE ${database} OWNER deployer`);
  const dir = project({
    "flotilla.toml": configOf(asDeployer(database), 'schemas = ["a", "b", "c", "d"]'),
    "migrations/1_shared.sql": `-- flotilla: shared on
      CREATE TABLE IF NOT EXISTS public.plans (id int PRIMARY KEY); INSERT INTO public.plans SELECT 1 FROM pg_sleep(0.2) ON CONFLICT DO NOTHING;`,
    "migrations/2_subs.sql": "CREATE TABLE subs (plan int REFERENCES public.plans);",
  });
  expect((await dir.run(["squash", "--through", "2"])).exitCode).toBe(0);
  await dir.run(["apply", "--create", "--only", "a"]);
  const { exitCode, stdout, stderr } = await dir.run(["apply", "--create", "--concurrency", "3"]);
  expect([exitCode, stdout + stderr]).toEqual([0, expect.not.stringContaining("deadlock")]);
}, 600_000);

test.each([
  [
    "postgres",
    "",
    "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader; GRANT USAGE ON SCHEMA public, more TO reader;",
  ],
  ["deployer", 'schemas = ["a"]', ""],
])(
  "nor where one block creates a role and grants to it, as %s",
  async (login, targets, more) => {
    const files = {
      "migrations/1_a.sql": `CREATE TABLE early (id serial); CREATE TABLE ungranted (); ${more && "CREATE SCHEMA more;"}`,
      "migrations/2_role.sql": `DO $$ BEGIN
      IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'reader') THEN CREATE ROLE reader; END IF;
      GRANT SELECT ON early TO reader;
      EXECUTE format('GRANT USAGE ON SCHEMA %I TO reader', current_schema());
      EXECUTE format('GRANT USAGE ON SEQUENCE %I TO reader', 'early_id_seq');
      CREATE POLICY own ON early TO reader USING (CASE WHEN id > 0 THEN true ELSE false END); ${more}
    END $$;`,
      "migrations/3_b.sql": "CREATE TABLE late ();",
      "migrations/4_c.sql": "CREATE TABLE later ();",
    };
    await expectSameDump(files, login, targets);
  },
  600_000,
);

test("squash warns of a grant that it passed over because the role was there", async () => {
  const dir = project({
    "flotilla.toml": configOf(asDeployer("app"), ""),
    "migrations/1_a.sql": `CREATE TABLE t (); DO $$ BEGIN IF to_regrole('anon') IS NULL THEN
      CREATE ROLE anon; GRANT SELECT ON ALL TABLES IN SCHEMA public TO anon; END IF; END $$`,
  });
  const { warnings } = await dir.json(["squash", "--through", "1"]);
  expect(warnings).toEqual([expect.stringContaining("according to which roles there are")]);
});

test("a replay fails, and is not passed over, where a new database comes with tables", async () => {
  await admin("CREATE TABLE inherited ()", "template1");
  onTestFinished(() => admin("DROP TABLE inherited", "template1"));
  const dir = project({ "flotilla.toml": configOf(asDeployer("app"), ""), "migrations/1_a.sql": "CREATE TABLE t ()" });
  expect((await dir.run(["schema"])).stderr).toContain("A new database cannot be migrated");
});

const PARTITION = "CREATE TABLE e (at date) PARTITION BY RANGE (at); CREATE TABLE p PARTITION OF e FOR VALUES FROM";
test.each([
  [`${PARTITION} (date_trunc('month', now())) TO (MAXVALUE)`, /FOR VALUES FROM \('20/],
  [
    "CREATE TABLE t (a int, b int DEFAULT extract(year FROM CURRENT_DATE)); INSERT INTO t VALUES (1)",
    /\('1', '20\d\d'\)/,
  ],
  ["CREATE TABLE t (a date DEFAULT 'today')", /DEFAULT '20/],
  ["CREATE TABLE t AS SELECT current_user::text", /'deployer'/],
  ["CREATE TABLE t AS SELECT md5(current_schema())", /\('[\da-f]{32}'\)/],
  [
    "DO $$ BEGIN EXECUTE format('CREATE VIEW v AS SELECT %L AS db', current_database()); END $$",
    /name of their schema or database/,
  ],
  ["DO $$ BEGIN IF current_schema() = 'a' THEN CREATE TABLE t (); END IF; END $$", /current_schema\(\) = 'a'/],
  ["CREATE TABLE t AS SELECT * FROM public.plans", /FROM public.plans/],
  [
    "CREATE TABLE t (); CREATE FUNCTION f() RETURNS void LANGUAGE sql AS 'CREATE ROLE made'; SELECT f()",
    /what a function does to roles/,
  ],
  ["CREATE MATERIALIZED VIEW m AS SELECT 1 AS a; ALTER MATERIALIZED VIEW m ALTER a SET STATISTICS 5", /statistics/],
])("squash refuses a tenant's %s", async (sql, found) => {
  const dir = project({
    "flotilla.toml": configOf(asDeployer("app"), 'schemas = ["a"]'),
    "migrations/1_shared.sql": "-- flotilla: shared on\nCREATE TABLE IF NOT EXISTS public.plans (id int);",
    "migrations/2_a.sql": sql,
  });
  expect((await dir.run(["squash", "--through", "2"])).stderr).toMatch(found);
  expect(existsSync(dir.path("migrations/checkpoints"))).toBe(false);
});

test("a fleet of tenants and databases is validated as both, and a publication is named in the schema file", async () => {
  const dir = project({
    "flotilla.toml": configOf(asDeployer("app"), 'schemas = ["a"]', ""),
    "migrations/1_a.sql":
      "-- flotilla: shared on\nCREATE TABLE public.t (); CREATE TABLE t (); CREATE PUBLICATION feed;",
  });
  expect(await dir.json(["validate"])).toMatchObject({
    exitCode: 1,
    warnings: [expect.stringContaining("a whole database")],
  });
  await dir.run(["schema"]);
  expect(dir.read("schema.sql")).toContain("-- Not written here: publication feed");
});

test.each([
  [
    'schemas = "t_*"\nplaceholders = { home = "{schema}" }\n[migrations.placeholders]\nhome = "public"',
    "CREATE TABLE $" + "{home}.t ();",
  ],
  ['schema = "app"', "CREATE TABLE app.t ();"],
])("with %s, a migration may name the tenant's schema", async (targets, sql) => {
  const dir = project({ "flotilla.toml": configOf(asDeployer("app"), targets), "migrations/1_a.sql": sql });
  expect((await dir.run(["schema"])).exitCode).toBe(0);
  expect(dir.read("schema.sql")).toContain("CREATE TABLE t (");
});
