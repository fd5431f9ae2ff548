import { beforeAll, expect, test } from "vitest";
import { connect, postgres, uniqueName } from "../../support/engines.ts";
import { applyScripts } from "./in-process.ts";

let db;
beforeAll(async () => {
  db = await postgres.database();
  await db.query("CREATE SCHEMA other");
});

const applyToTenant = (scripts) => applyScripts(db.url, scripts, { schema: uniqueName() });
const DYNAMIC = "DO $$ BEGIN EXECUTE 'SELECT 1'; END $$";
const lastOf = (sequence) => db.value(`SELECT last_value FROM ${sequence}`);
const refused = (words) => ({ error: { code: "outside_schema", message: expect.stringContaining(words) } });

test("a tenant may draw from a sequence whose reserve the application then uses up", async () => {
  await db.query("CREATE SEQUENCE busy; SELECT nextval('busy')");
  const up = async ({ query }) => {
    await query("DO $$ BEGIN EXECUTE 'SELECT nextval(''busy'')'; END $$");
    await db.query("SELECT nextval('busy') FROM generate_series(1, 64)");
    // A checkpoint, which another test may cause, fills the reserve again.
    while ((await db.value("SELECT log_cnt FROM busy")) > 0) await db.query("SELECT nextval('busy')");
  };
  expect((await applyToTenant([{ up }])).error).toBeUndefined();
});

test("a sequence that the application resets stays so when a migration fails", async () => {
  await db.query("CREATE SEQUENCE daily; SELECT setval('daily', 70)");
  const up = async ({ query }) => {
    await query(DYNAMIC);
    await db.query("SELECT setval('daily', 1)");
    await query("SELECT 1/0");
  };
  expect([(await applyToTenant([{ up }])).error.engineCode, await lastOf("daily")]).toEqual(["22012", 1]);
});

test("a sequence that was set back goes past what the application drew meanwhile", async () => {
  await db.query("CREATE TABLE events (id serial PRIMARY KEY); SELECT setval('events_id_seq', 50)");
  const application = await connect(db.url);
  await application.query("SELECT pg_advisory_lock(7)");
  const applying = applyToTenant([
    "DO $$ BEGIN PERFORM pg_advisory_xact_lock(7); PERFORM setval(lower('events_id_seq'), 1); END $$",
  ]);
  const waiting = `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'`;
  await expect.poll(() => db.value(waiting), { timeout: 30_000 }).toBe(1);
  await application.query("INSERT INTO events SELECT FROM generate_series(1, 200)");
  await application.query("SELECT pg_advisory_unlock(7)");
  expect(await applying).toMatchObject(refused("set the sequence public.events_id_seq"));
  expect(await lastOf("events_id_seq")).toBe(1250);
});

test.each([
  ["CYCLE", 50, 1, 50],
  ["INCREMENT -3", -50, -2, -50],
  ["", 90_000, 1, 90_000],
  ["", 50, 900, 900],
])("a sequence (%s) at %i that is set to %i is refused, and ends at %i", async (options, start, set, end) => {
  const name = uniqueName();
  await db.query(`CREATE SEQUENCE ${name} ${options}; SELECT setval('${name}', ${start})`);
  expect(await applyToTenant([`DO $$ BEGIN PERFORM setval(lower('${name}'), ${set}); END $$`])).toMatchObject(
    refused(name),
  );
  expect(await lastOf(name)).toBe(end);
});

test("what another session grants on a shared table is not laid to the tenant", async () => {
  await db.query("CREATE TABLE plans (id int PRIMARY KEY); CREATE TABLE other.uses (plan int REFERENCES plans)");
  const up = async ({ query }) => {
    await db.query("GRANT SELECT ON plans TO PUBLIC");
    await query("CREATE TABLE t (plan int REFERENCES plans)");
  };
  expect((await applyToTenant([{ up }])).error).toBeUndefined();
});

test("a tenant does not wait for a table that another schema's function reads", async ({ skip }) => {
  skip((await db.value("SHOW server_version_num")) < 140_000, "a function's body is parsed only from PostgreSQL 14");
  await db.query(
    "CREATE TABLE other.t (); CREATE FUNCTION other.size() RETURNS bigint RETURN (SELECT count(*) FROM other.t)",
  );
  const neighbour = await connect(db.url);
  await neighbour.query("BEGIN; LOCK other.t");
  const { error } = await applyToTenant(["CREATE TABLE t ()"]).finally(() => neighbour.query("ROLLBACK"));
  expect(error).toBeUndefined();
});

test("in a large database, neither a sequence nor a function's grant is overlooked", async () => {
  const large = await postgres.database();
  await large.query(`CREATE SCHEMA other; CREATE FUNCTION other.old() RETURNS int LANGUAGE sql AS 'SELECT 1';
    CREATE FUNCTION grants() RETURNS int LANGUAGE plpgsql AS 'BEGIN REVOKE ALL ON FUNCTION other.old FROM PUBLIC; RETURN 1; END';
    DO $$ BEGIN
      FOR n IN 1..500 LOOP EXECUTE 'CREATE SEQUENCE other.s' || n; END LOOP;
      FOR n IN 1..1500 LOOP
        EXECUTE format('CREATE FUNCTION other.f%s() RETURNS int LANGUAGE sql AS %L', n, 'SELECT 1 --' || repeat('x', 1500));
      END LOOP;
    END $$;
    CREATE TABLE other.late (id serial); INSERT INTO other.late SELECT FROM generate_series(1, 9)`);
  const apply = (...scripts) => applyScripts(large.url, scripts, { schema: uniqueName() });
  expect(await apply("SELECT grants()")).toMatchObject(refused("other.old()"));
  expect(await apply("CREATE TABLE t (n int DEFAULT grants())", "INSERT INTO t DEFAULT VALUES")).toMatchObject(
    refused("other.old()"),
  );
  expect(await apply("DO $$ BEGIN PERFORM setval('other.late_id_seq', 1); END $$")).toMatchObject(
    refused("late_id_seq"),
  );
  expect(await large.value("SELECT last_value FROM other.late_id_seq")).toBe(9);
  await large.query(`CREATE FUNCTION react() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN PERFORM grants(); END';
    CREATE EVENT TRIGGER react ON ddl_command_end WHEN TAG IN ('CREATE VIEW') EXECUTE FUNCTION react()`);
  expect(await apply("CREATE VIEW v AS SELECT")).toMatchObject({
    error: { ...refused("other.old()").error, detail: expect.stringContaining("react") },
  });
});
