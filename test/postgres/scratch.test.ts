import { existsSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Cancellation } from "../../agents/kit/cancellation.ts";
import { perform } from "../../agents/kit/perform.ts";
import { compile } from "../../agents/kit/program.ts";
import { dialect } from "../../agents/pg/dialect.ts";
import { PgDriver } from "../../agents/pg/driver.ts";
import { scratch } from "../../library/testing.ts";
import { Command } from "../../protocol/commands.ts";
import { failureOf } from "../../protocol/errors.ts";
import { onPostgres, uniqueName } from "../support/engines.ts";
import { loginAs } from "../support/postgres-agent.ts";
import { PASSWORD, startPostgres } from "../support/postgres-server.mjs";
import { project } from "../support/project.ts";

const driver = new PgDriver();
let server: Awaited<ReturnType<typeof startPostgres>>;
const onReal = (sql) => onPostgres(`${server.url}/shop`, sql);
/** All that the statements below would change. */
const state = () =>
  onReal(`SELECT (SELECT json_agg(r ORDER BY oid) FROM pg_authid r)::text, (SELECT json_agg(m) FROM pg_auth_members m)::text,
    (SELECT json_agg(s) FROM pg_db_role_setting s)::text, (SELECT json_agg(d) FROM pg_shdescription d)::text,
    (SELECT json_agg(json_build_array(datname, datacl, datconnlimit) ORDER BY oid) FROM pg_database)::text,
    (SELECT json_agg(o) FROM orders o)::text, (SELECT count(*) FROM pg_replication_slots),
    (SELECT count(*) FROM pg_file_settings)`);

// A server of its own, since a failing test would change the whole of it.
beforeAll(async () => {
  server = await startPostgres({ settings: { fsync: "off" } });
  await onPostgres(`${server.url}/postgres`, "CREATE DATABASE shop");
  await onReal(`CREATE TABLE orders AS SELECT 1 AS id; CREATE ROLE deployer LOGIN CREATEDB CREATEROLE PASSWORD 'secret';
    SET ROLE deployer; CREATE ROLE app LOGIN PASSWORD 'real'; CREATE ROLE staff; GRANT staff TO app; ALTER ROLE app SET work_mem = '8MB'`);
});
afterAll(async () => {
  await driver.close();
  await server.remove();
});

/** Lends out a function that runs a script, or code, on one scratch database, and gives its error or nothing. */
async function onScratch(use, { url = server.url, options = {} } = {}) {
  const target = { url: `${url}/${uniqueName()}`, scratch: true };
  const send = (request, workshop = {}) => {
    const job = Command.parse({ id: 1, settings: { options }, ...request });
    const { cancelled, onCancel, signal } = new Cancellation();
    const task = { settings: job.settings, report() {}, cancelled, onCancel, signal };
    return perform(job, { driver, dialect, programs: new Map(), ...workshop }, task);
  };
  const run = async (script, scriptOptions = {}) => {
    const isCode = typeof script === "function";
    const module = isCode ? { path: "code", entry: "up" } : undefined;
    const program = compile({ hash: "h", text: isCode ? "" : script, options: { ...scriptOptions, module } }, dialect);
    const { histories } = await send({ type: "Review", targets: [target] });
    const steps = [{ action: "up", migration: { id: uniqueName(), name: "m", checksum: "h" }, script: "h" }];
    const request = { type: "Apply", target, digest: histories[0]?.digest ?? null, create: true, steps };
    const workshop = { programs: new Map([["h", program]]), modules: async () => ({ up: script }) };
    return send(request, workshop).then(() => undefined, failureOf);
  };
  await use(run).finally(() => send({ type: "Erase", target, drop: true }));
}

async function expectRefused(run, scripts, options = {}) {
  for (const script of scripts) {
    expect(await run(script, options), String(script)).toMatchObject({
      hint: expect.stringContaining("scratch_isolation"),
    });
  }
}

test("a replay changes no role or database that was there before, by any road", async () => {
  const before = await state();
  const changes = [
    "ALTER ROLE app PASSWORD 'other'",
    "ALTER USER app NOLOGIN",
    "ALTER ROLE app RESET ALL",
    "REVOKE staff FROM app GRANTED BY deployer",
    "DROP ROLE staff",
    "COMMENT ON ROLE app IS 'x'",
    "DO $$ BEGIN EXECUTE format('ALTER ' || 'ROLE %I PASSWORD %L', 'app', 'other'); END $$",
    "DO $$ BEGIN ALTER ROLE app NOLOGIN; COMMIT; END $$",
    ({ query }) => query("ALTER ROLE app PASSWORD 'other'"),
    ({ connection }) => connection.query({ text: "DROP ROLE staff" }),
  ];
  await onScratch(async (run) => {
    await expectRefused(run, [
      ...changes.filter((each) => !String(each).includes("COMMIT")),
      "ALTER DATABASE shop SET work_mem = '1MB'",
      "REVOKE CONNECT ON DATABASE shop FROM PUBLIC",
      "CREATE TABLE t AS SELECT 'alter database shop connection limit 0' AS s; DO $$ BEGIN EXECUTE (SELECT s FROM t); END $$",
    ]);
  });
  await onScratch((run) => expectRefused(run, changes, { transaction: false }), {
    url: loginAs(server.url, "deployer", "secret"),
  });
  expect(await state()).toEqual(before);
});

test("what no rollback undoes is refused before it runs, but may be defined", async () => {
  const before = await state();
  const file = `${server.socketFolder}/copied`;
  const remote = `host=127.0.0.1 port=${server.port} dbname=shop user=postgres password=${PASSWORD}`;
  await onScratch(async (run) => {
    const defined = await run(`CREATE EXTENSION dblink; CREATE EXTENSION postgres_fdw;
      CREATE SERVER shop FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '${server.port}', dbname 'shop');
      CREATE USER MAPPING FOR CURRENT_USER SERVER shop OPTIONS (user 'postgres', password '${PASSWORD}');
      CREATE FOREIGN TABLE orders (id int) SERVER shop; CREATE VIEW seen AS TABLE orders;
      CREATE FUNCTION wipe() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM dblink_exec('${remote}', 'DELETE FROM orders'); RETURN NEW; END $$;
      CREATE FUNCTION run(sql text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE sql; END';
      CREATE TABLE t (note text); INSERT INTO t VALUES ('call pg_terminate_backend(1); copy t to ''x''');
      CREATE TRIGGER wipe BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION wipe(); ALTER TABLE t ADD copy int;
      GRANT EXECUTE ON FUNCTION pg_terminate_backend(int, bigint) TO staff; SELECT count(*) FROM orders`);
    expect(defined).toBeUndefined();
    await expectRefused(run, [
      "ALTER SYSTEM SET work_mem = '1MB'",
      "DROP DATABASE shop",
      `COPY t TO '${file}'`,
      `COPY (SELECT 1) TO PROGRAM 'touch ${file}'`,
      `DO $$ BEGIN EXECUTE format('COPY t TO %L', '${file}'); END $$`,
      `SELECT run('COPY t TO ''${file}''')`,
      `SELECT dblink_exec('${remote}', 'DELETE FROM orders')`,
      "INSERT INTO t VALUES ('sets off the trigger')",
      "DELETE FROM orders",
      "UPDATE seen SET id = 2",
      "TRUNCATE t, orders",
      "SELECT pg_create_physical_replication_slot('s')",
      "SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'shop'",
      ({ query }) => query(`COPY t TO '${file}'`).catch(() => {}),
    ]);
  });
  expect([await state(), existsSync(file)]).toEqual([before, false]);
});

test.each(["postgres", "deployer"])(
  "%s may change a replay's own roles and database, and they go with it",
  async (user) => {
    const before = await state();
    const url = user === "postgres" ? server.url : loginAs(server.url, user, "secret");
    await onScratch(
      async (run) => {
        for (const script of [
          "CREATE ROLE reader; CREATE ROLE writer IN ROLE reader; CREATE TABLE t (); GRANT SELECT ON t TO reader",
          "ALTER ROLE reader PASSWORD 'x'; ALTER ROLE writer SET work_mem = '1MB'; GRANT reader TO app; DROP ROLE writer",
          "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET work_mem = 999', current_database()); END $$",
          "ALTER ROLE app SET work_mem = '8MB'",
        ])
          expect(await run(script), script).toBeUndefined();
      },
      { url },
    );
    expect(await state()).toEqual(before);
  },
);

test("code that commits by itself makes no role", async () => {
  const before = await state();
  await onScratch((run) => expectRefused(run, [({ query }) => query("CREATE ROLE left_over")], { transaction: false }));
  expect(await state()).toEqual(before);
});

test.each([
  "GRANT :member TO app",
  "ALTER ROLE :member PASSWORD 'real'",
  "ALTER ROLE :member IN DATABASE shop SET work_mem = '2MB'",
  "GRANT SELECT ON orders TO :member",
])("after a real target's %s, a replay neither changes nor drops that role or its groups", async (use) => {
  const [member, group, unused] = [uniqueName("member"), uniqueName("group"), uniqueName("unused")];
  await onScratch(async (run) => {
    await run(`CREATE ROLE ${group}; CREATE ROLE ${member} LOGIN IN ROLE ${group}; CREATE ROLE ${unused}`);
    await onReal(use.replace(":member", member));
    await expectRefused(run, [`ALTER ROLE ${member} NOLOGIN`, `DROP ROLE ${group}`]);
    expect(await run(`ALTER ROLE ${unused} LOGIN`)).toBeUndefined();
  });
  expect(
    await onReal(`SELECT rolcanlogin, pg_has_role(oid, '${group}', 'member'), to_regrole('${unused}')
      FROM pg_roles WHERE rolname = '${member}'`),
  ).toEqual([[true, true, null]]);
});

test("a test's database is isolated too, and its roles go with it", async () => {
  const before = await state();
  const dir = project({
    "migrations/1_own.sql": "CREATE ROLE tester; CREATE TABLE t (); GRANT SELECT ON t TO tester",
    "migrations/2_real.sql": "ALTER ROLE tester LOGIN; ALTER ROLE app NOLOGIN",
  });
  const db = await scratch({ migrations: dir.path("migrations"), postgres: server.url });
  await db.up();
  await expect(db.up()).rejects.toThrow("change the role app");
  expect(await db.version()).toBe("1");
  await db.close();
  expect(await state()).toEqual(before);
});

test("a scratch database is never listed as a target", async () => {
  const db = await scratch({ migrations: [], postgres: server.url });
  const dir = project({
    "migrations/1_a.sql": "SELECT 1",
    "flotilla.toml": `[[targets]]\nurl = "${server.url}"\ndatabases = "*s*"`,
  });
  const { targets } = await dir.json(["review"]).finally(() => db.close());
  expect(targets.map(({ name }) => name)).toEqual(["postgres", "shop"]);
});

test("a setting lifts the isolation", async () => {
  await onScratch(async (run) => expect(await run("COMMENT ON ROLE staff IS 'changed'")).toBeUndefined(), {
    options: { scratchIsolation: false },
  });
  expect(await onReal("SELECT shobj_description('staff'::regrole, 'pg_authid')")).toEqual([["changed"]]);
});
