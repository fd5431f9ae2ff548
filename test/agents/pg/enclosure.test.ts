import pg from "pg";
import { from as copyFrom } from "pg-copy-streams";
import { beforeAll, describe, expect, test } from "vitest";
import { migrator } from "../../../lib/pg.js";
import { connect, postgres, uniqueName } from "../../support/engines.ts";
import { isBefore14, loginAs } from "../../support/postgres-agent.ts";
import { applyScripts } from "./in-process.ts";

const ignore = () => {};

describe("code in a transaction", () => {
  let db;
  beforeAll(async () => {
    db = await postgres.database();
    await db.query("CREATE TABLE notes (n int)");
  });
  const NOTE = "INSERT INTO notes VALUES (1)";

  test.each([
    ["ROLLBACK", "roll back"],
    [`SELECT 1; /* x */ abort; ${NOTE}`, "roll back"],
    ["END", "tried to commit"],
    ["COMMIT AND CHAIN", "tried to commit"],
    ["PREPARE TRANSACTION 'x'", "tried to commit"],
    ["CLOSE ALL; COMMIT", "close all cursors"],
  ])("that sends %s keeps nothing, though it catches the error and goes on", async (sql, words) => {
    const escapes = async ({ connection }) => {
      for (const each of [sql, NOTE]) await connection.query(each).catch(ignore);
    };
    for (const code of [{ up: escapes }, { skipIf: escapes, up: ignore }]) {
      const { error } = await applyScripts(db.url, [NOTE, code], { mode: "atomic" });
      expect(error).toMatchObject({ code: "migration_failed", message: expect.stringContaining(words) });
    }
    expect(await db.column("TABLE notes")).toEqual([]);
  });

  test("may turn standard_conforming_strings off, and hides no commit by it", async () => {
    const up = async ({ connection }) => {
      await connection.query("SET standard_conforming_strings = off");
      expect((await connection.query(String.raw`SELECT 'it\'s; COMMIT' AS it`)).rows).toEqual([{ it: "it's; COMMIT" }]);
      await connection.query(String.raw`SELECT '\''; COMMIT; --'`);
    };
    expect((await applyScripts(db.url, [{ up }])).error.message).toContain("tried to commit");
  });

  test("runs nothing after a rollback that could not be foreseen", async () => {
    const up = async ({ connection }) => {
      const hidden = new pg.Query("ROLLBACK");
      connection.query({
        submit: (wire) => hidden.submit(wire),
        handleCommandComplete: ignore,
        handleReadyForQuery: ignore,
      });
      await connection.query(NOTE).catch(ignore);
    };
    const { error, history } = await applyScripts(db.url, [{ up }]);
    expect(error.code).toBe("interrupted");
    expect(await db.query(`SELECT state, (SELECT count(*) FROM notes) FROM ${history}`)).toEqual([["running", 0]]);
  });

  test("has the driver's callbacks, streams and savepoints, and is waited for", async () => {
    const up = async ({ connection }) => {
      await connection.query({ text: "CREATE TABLE kept (n int); SAVEPOINT s" });
      await connection.query("SELECT 1/0").catch(() => connection.query("ROLLBACK TO s; INSERT INTO kept VALUES (1)"));
      await new Promise((done, fail) =>
        connection.query(copyFrom("COPY kept FROM STDIN")).on("finish", done).on("error", fail).end("2\n"),
      );
      connection.query("INSERT INTO kept VALUES ($1)", [3], () => connection.query("INSERT INTO kept VALUES (4)"));
    };
    expect((await applyScripts(db.url, [{ up }])).error).toBeUndefined();
    expect(await db.column("TABLE kept")).toEqual([1, 2, 3, 4]);
  });

  test("cannot end it through the application's own client, which works again afterwards, unlike the one it was handed", async () => {
    const client = await connect((await postgres.database()).url);
    let handed;
    const up = async ({ connection }) => {
      handed = connection;
      for (const each of ["ROLLBACK", "CREATE TABLE escaped ()"]) await client.query(each).catch(ignore);
    };
    await expect(migrator(client, { migrations: [{ id: "1", up }] }).apply()).rejects.toThrow("roll back");
    await expect(handed.query("CREATE TABLE escaped ()")).rejects.toThrow("has ended");
    expect((await client.query("SELECT to_regclass('escaped') AS it")).rows).toEqual([{ it: null }]);
  });
});

describe("a rehearsal", () => {
  let db;
  let url;
  beforeAll(async () => {
    db = await postgres.database();
    const owner = uniqueName();
    await db.query(`CREATE ROLE ${owner} LOGIN PASSWORD 'word'; GRANT CREATE ON SCHEMA public TO ${owner};
      GRANT CREATE ON DATABASE ${db.name} TO ${owner}; SET ROLE ${owner};
      CREATE SEQUENCE s; SELECT setval('s', 50); CREATE TABLE t (n int); CREATE TABLE d (n bigint DEFAULT setval('s', 1));
      CREATE FUNCTION rewind() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM setval(''s'', 1); RETURN NEW; END';
      CREATE TRIGGER r BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION rewind(); CREATE VIEW v AS TABLE t`);
    url = loginAs(db.url, owner, "word");
  });
  const rehearse = (scripts, settings = {}) => applyScripts(url, scripts, { mode: "rehearse", ...settings });
  const FIX = "CREATE FUNCTION fix() RETURNS bigint LANGUAGE sql AS $$ SELECT setval('s', 1) $$";
  const undoing = async ({ connection }) => {
    await connection.query("SAVEPOINT a; VALUES (setval('s', 2)); ROLLBACK TO a; VALUES (setval('s', 3))");
  };

  test.for<[string, unknown[]]>([
    ["VALUES", ["VALUES (setval('s', 1))"]],
    ["a function of an earlier file", [FIX, "SELECT fix()"]],
    ["a function with a parsed body", ["CREATE FUNCTION fix() RETURNS bigint RETURN setval('s', 1)", "SELECT fix()"]],
    ["a trigger behind a view", ["INSERT INTO v VALUES (1)"]],
    ["a default", ["INSERT INTO d DEFAULT VALUES"]],
    ["dynamic SQL", ["DO $$ BEGIN EXECUTE 'SELECT set' || 'val(''s'', 1)'; END $$"]],
    ["code with a savepoint", [{ up: undoing }]],
  ])("runs setval through %s, and rolls it back", async ([way, scripts], { skip }) => {
    skip(way.endsWith("parsed body") && (await isBefore14(db)), "a function's body is parsed only from PostgreSQL 14");
    const { error, unrehearsed } = await rehearse(scripts);
    expect([error, unrehearsed, await db.value("SELECT last_value FROM s")]).toEqual([undefined, undefined, 50]);
  });

  test("in a tenant's schema protects shared sequences without taking that for an outside change", async () => {
    const scripts = [
      "CREATE SEQUENCE own; VALUES (setval('own', 1))",
      "CREATE TABLE a ()",
      { text: "VALUES (setval('s', 1))", shared: true },
    ];
    const { error, rehearsed } = await rehearse(scripts, { schema: uniqueName() });
    expect([error, rehearsed?.length, await db.value("SELECT last_value FROM s")]).toEqual([undefined, 3, 50]);
  });

  test("holds up no sequence for a file that cannot reach setval", async () => {
    const up = async () => expect(await db.value("SET lock_timeout = 1000; SELECT setval('s', 50)")).toBe(50);
    expect(
      (await rehearse(["CREATE TABLE a (id serial); INSERT INTO a DEFAULT VALUES", { up }])).error,
    ).toBeUndefined();
  });

  test("holds up no sequence for a function that is only defined, and none but the one that a setval names", async () => {
    await db.query(`SET ROLE ${new URL(url).username}; CREATE SEQUENCE named START 9; RESET ROLE`);
    const up = async ({ query }) => {
      await query("SELECT setval('named', 1)");
      expect(await db.value("SET lock_timeout = 1000; SELECT setval('s', 50)")).toBe(50);
    };
    const { error, rehearsed } = await rehearse([`${FIX}; COMMENT ON FUNCTION fix IS 'x'`, { up }]);
    expect([error, rehearsed?.length, await db.value("SELECT last_value FROM named")]).toEqual([undefined, 2, 9]);
  });

  test("stops where a sequence is somebody else's", async () => {
    await db.query("CREATE SEQUENCE theirs");
    const { unrehearsed } = await rehearse(["INSERT INTO t VALUES (1)"]).finally(() =>
      db.query("DROP SEQUENCE theirs"),
    );
    expect(unrehearsed.reason).toContain("owner of public.theirs");
  });

  test("puts back a sequence that dynamic SQL set unannounced, and stops before files and other connections", async () => {
    const other = await postgres.database();
    await other.query("CREATE SEQUENCE s; SELECT setval('s', 50)");
    const stopOf = async (script) => {
      const { error, unrehearsed } = await applyScripts(other.url, ["SELECT 1", script], { mode: "rehearse" });
      return error ?? `${unrehearsed?.migration} ${unrehearsed?.reason}`;
    };
    expect(await stopOf("DO $$ BEGIN EXECUTE 'SELECT set' || 'val(''s'', 1)'; END $$")).toMatch(
      /^2 It sets the sequence public.s/,
    );
    expect(await other.value("SELECT last_value FROM s")).toBe(50);

    expect(await stopOf("CREATE EXTENSION dblink; DO 'BEGIN EXECUTE ''SELECT 1''; END'")).toContain(
      "2 It runs dynamic SQL",
    );

    await other.query(`CREATE EXTENSION dblink; CREATE FOREIGN DATA WRAPPER w; CREATE SERVER far FOREIGN DATA WRAPPER w;
      CREATE FOREIGN TABLE remote (n int) SERVER far; CREATE TABLE audited (n int);
      CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM dblink_exec(''SELECT 1''); RETURN NEW; END';
      CREATE TRIGGER a BEFORE INSERT ON audited FOR EACH ROW EXECUTE FUNCTION audit()`);
    const stops = [
      ["COPY (SELECT ';') TO 'relative.csv'", "COPY"],
      ["DO $$ BEGIN COPY (SELECT 1) TO 'relative.csv'; END $$", "COPY"],
      ["INSERT INTO remote VALUES (1)", "remote"],
      ["INSERT INTO audited VALUES (1)", "audited"],
      [{ text: "SELECT 1", skipIf: "SELECT dblink_exec('SELECT 1')" }, "dblink_exec"],
      [{ up: ({ query }) => query("SELECT dblink_exec('SELECT 1')").catch(ignore) }, "dblink_exec"],
    ];
    for (const [script, cause] of stops) expect(await stopOf(script)).toContain(`2 It uses ${cause},`);
  });
});
