import { createHash } from "node:crypto";
import { afterAll, describe, expect, test } from "vitest";
import { Cancellation } from "../../../agents/kit/cancellation.ts";
import { compile } from "../../../agents/kit/program.ts";
import { runSteps } from "../../../agents/kit/runner.ts";
import { dialect } from "../../../agents/pg/dialect.ts";
import { PgDriver } from "../../../agents/pg/driver.ts";
import { Command } from "../../../protocol/commands.ts";
import { connect, postgres, uniqueName } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const toml = (url, schemas) => `[[targets]]\nurl = "${url}"\nschemas = ${JSON.stringify(schemas)}\n`;

test("schemas with any legal name are created, and each gets its own tables and history", async () => {
  const names = ["Acme", "acme", "eu-1", 'a"b', "it's", "a.b c", "naïve😀", "x".repeat(63)];
  const db = await postgres.database();
  await db.query("CREATE EXTENSION citext; CREATE TABLE users (shared int)");
  const dir = project({
    "flotilla.toml": toml(db.url, names),
    "migrations/1_users.sql": "CREATE TABLE users (email citext); INSERT INTO users VALUES (current_schema());",
    "migrations/2_index.sql": "CREATE INDEX CONCURRENTLY by_email ON users (email);",
  });
  expect(await dir.json(["review"])).toMatchObject({ exitCode: 1, summary: { missing: names.length } });
  expect(await dir.json(["apply", "--create"])).toMatchObject({ exitCode: 0, summary: { applied: names.length } });
  for (const name of names) {
    const schema = `"${name.replaceAll('"', '""')}"`;
    expect(await db.column(`SELECT email::text FROM ${schema}.users`)).toEqual([name]);
    expect(await db.column(`SELECT id FROM ${schema}.flotilla_history ORDER BY sequence`)).toEqual(["1", "2"]);
  }
  expect(await db.tables()).toEqual(["users"]);

  dir.write({ "flotilla.toml": toml(db.url, ["x".repeat(64)]) });
  expect(await dir.json(["apply", "--create"])).toMatchObject({ exitCode: 2, error: { code: "invalid_target" } });
});

test("schemas migrate side by side, and one with tables but no history is blocked alone", async () => {
  const db = await postgres.database();
  await db.query("CREATE SCHEMA t_a; CREATE SCHEMA t_b; CREATE SCHEMA t_old; CREATE TABLE t_old.x ()");
  const gatekeeper = await connect(db.url);
  await gatekeeper.query("SELECT pg_advisory_lock(hashtext('t_a'))");
  const dir = project({
    "flotilla.toml": toml(db.url, "t_*"),
    "migrations/1_wait.sql": "-- flotilla: lock-timeout 0\nSELECT pg_advisory_xact_lock(hashtext(current_schema()));",
  });
  const { events, done } = dir.watch(["apply", "--waves", "100%", "--max-failures", "1"]);
  await expect
    .poll(() => events.filter(({ type }) => type === "target_finished").map(({ target }) => target))
    .toEqual(["t_b"]);
  await gatekeeper.query("SELECT pg_advisory_unlock_all()");
  expect((await done).targets.map(({ status }) => status)).toEqual(["applied", "applied", "blocked"]);
});

describe("a tenant's migration", () => {
  const driver = new PgDriver();
  let db;
  afterAll(() => driver.close());

  const SHARED = `
    CREATE EXTENSION citext;
    CREATE TABLE plans (id serial PRIMARY KEY, name text); INSERT INTO plans (name) VALUES ('free');
    CREATE INDEX plans_by_name ON plans (name);
    CREATE TABLE parts (id int PRIMARY KEY) PARTITION BY RANGE (id);
    CREATE TABLE parts_0 PARTITION OF parts FOR VALUES FROM (0) TO (9);
    CREATE VIEW plan_names AS SELECT name FROM plans;
    CREATE TYPE mood AS ENUM ('ok'); CREATE SEQUENCE ids;
    CREATE FUNCTION one() RETURNS int LANGUAGE sql AS 'SELECT 1';
    CREATE SCHEMA other; CREATE TABLE other.users (n int); CREATE SCHEMA vacant;`;
  const STATE = `SELECT (SELECT count(*) FROM plans WHERE name = 'free'), (SELECT count(*) FROM other.users),
    (SELECT string_agg(relname || relnatts || coalesce(relacl::text, ''), ',' ORDER BY oid) FROM pg_class
      WHERE relnamespace::regnamespace::text IN ('public', 'other')),
    (SELECT string_agg(prosrc, ',' ORDER BY oid) FROM pg_proc WHERE pronamespace = 'public'::regnamespace),
    (SELECT count(*) FROM pg_type WHERE typnamespace = 'public'::regnamespace), enum_range(null::mood)::text,
    to_regnamespace('vacant')::text`;

  /** Applies the scripts, as one migration each, to a new schema. */
  async function applyToTenant(texts, options = {}, mode = "commit") {
    if (!db) {
      db = await postgres.database();
      await db.query(SHARED);
    }
    const programs = texts.map((text) =>
      compile({ hash: createHash("md5").update(text).digest("hex"), text, options }, dialect),
    );
    const steps = programs.map(({ hash }, index) => ({
      action: "up",
      migration: { id: `${index}`, name: "m", checksum: hash },
      script: hash,
    }));
    const command = Command.parse({
      type: "Apply",
      id: 1,
      target: { url: db.url, schema: uniqueName() },
      digest: null,
      steps,
      create: true,
      mode,
    });
    const task = { ...new Cancellation(), settings: command.settings, report() {} };
    const before = await db.query(STATE);
    const runtime = { driver, dialect, programs: new Map(programs.map((program) => [program.hash, program])) };
    const error = await runSteps(command, runtime, task).then(
      () => undefined,
      ({ failure }) => failure,
    );
    return { error, unchanged: JSON.stringify(await db.query(STATE)) === JSON.stringify(before) };
  }

  test.each([
    ["DROP TABLE IF EXISTS plans CASCADE", "drop public.plan"],
    ["DROP VIEW IF EXISTS plan_names", "drop public.plan_names"],
    ["DROP INDEX IF EXISTS plans_by_name", "public.plans"],
    ["DROP INDEX CONCURRENTLY IF EXISTS plans_by_name", "drop public.plans_by_name"],
    ["ALTER INDEX plans_by_name RENAME TO mine", "public.plans_by_name"],
    ["CREATE INDEX CONCURRENTLY i ON plans (name)", "alter public.plans"],
    ["ALTER TABLE plans ADD price int", "alter public.plans"],
    ["CREATE INDEX i ON plans (name)", "alter public.plans"],
    ["ALTER TABLE plans ALTER name SET NOT NULL", "alter public.plans"],
    ["TRUNCATE plans CASCADE", "public.plans"],
    ["DELETE FROM plans", "write to public.plans"],
    ["INSERT INTO other.users VALUES (1)", "write to other.users"],
    ['CREATE TABLE "public"."orders" (id int)', "public.orders"],
    ["CREATE TYPE public.size AS ENUM ('s')", "public."],
    ["ALTER TYPE mood ADD VALUE 'sad'", "public.mood"],
    ["DROP TYPE IF EXISTS mood", "drop public."],
    ["DROP FUNCTION IF EXISTS one()", "drop public.one"],
    ["CREATE OR REPLACE FUNCTION public.one() RETURNS int LANGUAGE sql AS 'SELECT 2'", "public.one"],
    ["DROP SEQUENCE IF EXISTS ids", "drop public.ids"],
    ["ALTER SEQUENCE ids RESTART", "public.ids"],
    ["GRANT SELECT ON plans TO PUBLIC", "public.plans"],
    ["DROP SCHEMA vacant", "vacant"],
    ["DO $$ BEGIN EXECUTE 'DROP TABLE ' || 'oth' || 'er.users'; END $$", "drop other.users"],
    ["SET search_path = other; DROP TABLE users", "drop other.users"],
    ["SAVEPOINT s; DROP VIEW plan_names; RELEASE s", "drop public.plan_names"],
    ["CREATE TABLE t (p int REFERENCES plans); ALTER TABLE plans DROP name CASCADE", "public.plan"],
    ["CREATE TABLE t (p int REFERENCES plans); TRUNCATE plans CASCADE", "public.plans"],
    ["DO $$ BEGIN EXECUTE format('ALTER TABLE plans SET SCHEMA %I', current_schema()); END $$", "public.plans"],
  ])("may not %s", async (sql, named) => {
    expect(await applyToTenant([sql])).toMatchObject({
      unchanged: true,
      error: { code: "outside_schema", message: expect.stringContaining(named) },
    });
  });

  test("may not do so with no transaction either", async () => {
    expect(await applyToTenant(["SELECT 1; DELETE FROM plans"], { transaction: false })).toMatchObject({
      unchanged: true,
      error: { code: "outside_schema" },
    });
  });

  const HARMLESS = [
    "CREATE TABLE plans2 (id int PRIMARY KEY, plan int REFERENCES plans, part int REFERENCES parts, m mood, e citext, n int DEFAULT nextval('ids'), t text)",
    "INSERT INTO plans2 (id, plan) SELECT id, one() FROM plans; CREATE INDEX ON plans2 (t); CREATE VIEW v AS SELECT * FROM plan_names",
    "CREATE TEMP TABLE scratch AS SELECT * FROM plans FOR SHARE; DROP TABLE scratch; DROP TABLE IF EXISTS nowhere",
    "CREATE TYPE mine AS ENUM ('a'); CREATE FUNCTION f(mood) RETURNS int LANGUAGE sql AS 'SELECT 1'; CREATE EXTENSION IF NOT EXISTS citext",
    "ALTER TABLE plans2 ALTER id TYPE bigint; TRUNCATE plans2; ANALYZE plans2; COMMENT ON TABLE plans2 IS 'x'",
    "BEGIN ISOLATION LEVEL READ COMMITTED; DROP FUNCTION f; DROP TYPE mine; DROP VIEW v; DROP TABLE plans2; COMMIT",
  ];

  test.each(["commit", "atomic"])(
    "may read shared objects, refer to them, and do anything to its own (%s)",
    async (mode) => {
      expect(await applyToTenant(HARMLESS, {}, mode)).toEqual({ error: undefined, unchanged: true });
    },
  );

  test("may change shared objects if it says so", async () => {
    expect(await applyToTenant(["ALTER TABLE plans ADD note text"], { shared: true })).toEqual({
      error: undefined,
      unchanged: false,
    });
  });
});
