import childProcess from "node:child_process";
import { existsSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Cancellation } from "../../../agents/kit/cancellation.ts";
import { perform } from "../../../agents/kit/perform.ts";
import { compile } from "../../../agents/kit/program.ts";
import { dialect } from "../../../agents/pg/dialect.ts";
import { PgDriver } from "../../../agents/pg/driver.ts";
import { scratch } from "../../../library/testing.ts";
import { Command } from "../../../protocol/commands.ts";
import { failureOf } from "../../../protocol/errors.ts";
import { connect, onPostgres, uniqueName } from "../../support/engines.ts";
import { loginAs } from "../../support/postgres-agent.ts";
import { PASSWORD, startPostgres } from "../../support/postgres-server.mjs";
import { project } from "../../support/project.ts";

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
  server = await startPostgres({ settings: { fsync: "off", autovacuum_naptime: 1 } });
  await onPostgres(`${server.url}/postgres`, "CREATE DATABASE shop");
  await onReal(`CREATE TABLE orders AS SELECT 1 AS id; CREATE ROLE deployer LOGIN CREATEDB CREATEROLE PASSWORD 'secret';
    SET ROLE deployer; CREATE ROLE app LOGIN PASSWORD 'real'; CREATE ROLE staff; CREATE ROLE guest; GRANT staff TO app; ALTER ROLE app SET work_mem = '8MB'`);
});
afterAll(async () => {
  await driver.close();
  await server.remove();
});

/** Lends out a function that runs a script, or code, on one scratch database, and gives its error or nothing. */
async function onScratch(use, { url = server.url, options = {}, agent = driver } = {}) {
  const target = { url: `${url}/${uniqueName("flotilla_scratch")}000000`, scratch: true };
  const send = (request, runtime = {}) => {
    const job = Command.parse({ id: 1, settings: { options }, ...request });
    const { cancelled, onCancel, signal } = new Cancellation();
    const task = { settings: job.settings, report() {}, cancelled, onCancel, signal };
    return perform(job, { driver: agent, dialect, programs: new Map(), ...runtime }, task);
  };
  const run = async (script, scriptOptions = {}) => {
    const isCode = typeof script === "function";
    const module = isCode ? { path: "code", entry: "up" } : undefined;
    const program = compile({ hash: "h", text: isCode ? "" : script, options: { ...scriptOptions, module } }, dialect);
    const { histories } = await send({ type: "Review", targets: [target] });
    const steps = [{ action: "up", migration: { id: uniqueName(), name: "m", checksum: "h" }, script: "h" }];
    const request = { type: "Apply", target, digest: histories[0]?.digest ?? null, create: true, steps };
    const runtime = { programs: new Map([["h", program]]), modules: async () => ({ up: script }) };
    return send(request, runtime).then(() => undefined, failureOf);
  };
  await use(run).finally(() => send({ type: "Erase", target, drop: true }));
}

/** A block that executes SQL which is nowhere in its text. */
const fromRow = (sql) => `DO $$ DECLARE job record; BEGIN
  FOR job IN SELECT convert_from('\\x${Buffer.from(sql).toString("hex")}', 'UTF8') AS sql LOOP EXECUTE job.sql; END LOOP; END $$`;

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
    "CREATE ROLE bridge IN ROLE app ROLE guest",
    fromRow("ALTER ROLE app PASSWORD 'other'"),
    "DO $$ BEGIN ALTER ROLE app NOLOGIN; COMMIT; END $$",
    ({ query }) => query("ALTER ROLE app PASSWORD 'other'"),
    ({ connection }) => connection.query({ text: "DROP ROLE staff" }),
  ];
  await onScratch(async (run) => {
    await expectRefused(run, [
      ...changes.filter((each) => !String(each).includes("COMMIT")),
      "ALTER DATABASE shop SET work_mem = '1MB'",
      "REVOKE CONNECT ON DATABASE shop FROM PUBLIC",
      fromRow("ALTER DATABASE shop CONNECTION LIMIT 0"),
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
  const open = await connect(`${server.url}/shop`);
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
      GRANT EXECUTE ON FUNCTION pg_terminate_backend TO staff; SELECT count(*) FROM orders`);
    expect(defined).toBeUndefined();
    await expectRefused(run, [
      "ALTER SYSTEM SET work_mem = '1MB'",
      "DROP DATABASE shop",
      `COPY t TO '${file}'`,
      `COPY (SELECT 1) TO PROGRAM 'touch ${file}'`,
      `DO $$ BEGIN EXECUTE format('COPY t TO %L', '${file}'); END $$`,
      `SELECT run('COPY t TO ''${file}''')`,
      `SELECT dblink_exec('${remote}', 'DELETE FROM orders')`,
      fromRow(`COPY t TO '${file}'`),
      "SELECT run(note) FROM t",
      `DO $$ BEGIN EXECUTE 'CO' || chr(80) || 'Y t TO ' || quote_literal('${file}'); END $$`,
      "DO $$ BEGIN EXECUTE format('SELECT %s', (SELECT note FROM t)); END $$",
      "SELECT query_to_xml(note, true, true, '') FROM t",
      () => onReal("DELETE FROM orders").catch(() => {}),
      async () => open.query("DELETE FROM orders", () => {}),
      async () => childProcess.execFileSync("touch", [file]),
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

test("dynamic SQL runs if it is spelled out, or if the server limits the login", async () => {
  await onScratch(async (run) => {
    const script = `CREATE FUNCTION run(sql text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE sql; END';
      SELECT run('CREATE TABLE t ()');
      DO $$ DECLARE it record; sql text := format('ALTER TABLE %s ADD a int', 't'); n int; BEGIN
        EXECUTE sql; EXECUTE 'SELECT count(*) FROM ' || 't' INTO n;
        FOR it IN SELECT format('DROP TABLE %I', 't') AS command LOOP EXECUTE it.command; END LOOP; END $$`;
    expect(await run(script)).toBeUndefined();
  });
  const limited = async (run) => {
    expect(await run(`CREATE ROLE own; ALTER ROLE own LOGIN; ${fromRow("CREATE TABLE t ()")}`)).toBeUndefined();
    expect(await run(fromRow("COPY t TO PROGRAM 'true'"))).toMatchObject({ engineCode: "42501" });
  };
  await onScratch(limited, { url: loginAs(server.url, "deployer", "secret") });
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

test("a real migration does not find a replay's role, and keeps the one that it makes", async () => {
  const role = uniqueName("role");
  const ensure = `DO $$ BEGIN IF to_regrole('${role}') IS NULL THEN CREATE ROLE ${role}; END IF; END $$`;
  await onScratch(async (run) => {
    expect(await run(`${ensure}; ALTER ROLE ${role} LOGIN`)).toBeUndefined();
    expect(
      await run(`CREATE ROLE ${role}`, { skipIf: `SELECT FROM pg_roles WHERE rolname = '${role}'` }),
    ).toBeUndefined();
    const asRole = `SET ROLE ${role}; CREATE TEMP TABLE t (); SELECT 1 / (current_user = '${role}')::int`;
    expect(await run(asRole, { transaction: false })).toBeUndefined();
    await expectRefused(run, [({ query }) => query(`GRANT USAGE ON SCHEMA public TO ${role}`)], { transaction: false });
    const column = `CREATE TABLE users (role text, ${role} int); CREATE INDEX CONCURRENTLY i ON users (role, ${role})`;
    expect(await run(column)).toBeUndefined();
    await onReal(ensure);
    expect(await run("SELECT 1")).toMatchObject({ message: expect.stringContaining("Somebody else has created") });
  });
  expect(await onReal(`SELECT rolname, rolcanlogin FROM pg_roles WHERE rolname ~ '^(${role}|flotilla)'`)).toEqual([
    [role, false],
  ]);
});

test("a replay drops what a killed one has left, and not what a running one has", async () => {
  const before = await state();
  const agent = new PgDriver();
  const replayWithout = async (sessions) => {
    const end = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE ${sessions} ~ '^flotilla_scratch_'`;
    await expect.poll(() => onReal(end)).toEqual([]);
    await onScratch((run) => run("SELECT 1"));
  };
  await onScratch(
    async (run) => {
      await run("CREATE ROLE left_over");
      const during = await state();
      await replayWithout("datname");
      expect(await state()).toEqual(during);
      await replayWithout("application_name");
      expect(await state()).toEqual(before);
    },
    { agent },
  );
  await agent.close();
});

test("a plain login drops a scratch database that autovacuum is at work in", async () => {
  const vacuumed = async (run) => {
    await run(`CREATE TABLE t WITH (autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1)
      AS SELECT generate_series(1, 50000)`);
    const workers = "SELECT FROM pg_stat_activity WHERE query ~ '^autovacuum: .* public.t$'";
    // A session reports its counts, which autovacuum goes by, only now and then.
    await expect.poll(() => run("SELECT 1").then(() => onReal(workers)), { interval: 300 }).not.toEqual([]);
  };
  await onScratch(vacuumed, { url: loginAs(server.url, "deployer", "secret") });
});

test("a database that another run has just made, which a pooler shows no sign of, is not dropped", async () => {
  const name = `${uniqueName("flotilla_scratch")}000000`;
  await onScratch(async (run) => {
    await run("SELECT 1");
    await onReal(`CREATE DATABASE ${name}`);
  });
  await onReal(`DROP DATABASE ${name}`);
});

test("a real migration does not take a running test's role for its own", async () => {
  const role = uniqueName("role");
  const dir = project({
    "migrations/1_a.sql": `DO $$ BEGIN IF to_regrole('${role}') IS NULL THEN CREATE ROLE ${role}; END IF; END $$`,
  });
  const apply = () => dir.json(["apply", "--retries", "0", "-d", `${server.url}/postgres`]);
  const db = await scratch({ migrations: dir.path("migrations"), postgres: server.url });
  await db.up();
  const { targets } = await apply().finally(() => db.close());
  expect(targets[0].error.message).toContain("belongs to a test");
  expect(await apply()).toMatchObject({ exitCode: 0 });
  await onReal(`DROP ROLE ${role}`);
});

test.each(["GRANT :member TO app", "ALTER ROLE :member PASSWORD 'real'"])(
  "after a real target's %s, a test leaves that role and its groups",
  async (use) => {
    const [member, group, unused] = [uniqueName("member"), uniqueName("group"), uniqueName("unused")];
    const sql = `CREATE ROLE ${group}; CREATE ROLE ${member} IN ROLE ${group}; CREATE ROLE ${unused}`;
    const db = await scratch({
      migrations: project({ "migrations/1_a.sql": sql }).path("migrations"),
      postgres: server.url,
    });
    await db.up();
    await onReal(use.replace(":member", member));
    await db.close();
    expect(await onReal(`SELECT pg_has_role('${member}', '${group}', 'member'), to_regrole('${unused}')`)).toEqual([
      [true, null],
    ]);
  },
);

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
