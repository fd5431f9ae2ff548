import { beforeAll, describe, expect, test } from "vitest";
import { migrator } from "../../../lib/pg.js";
import { connect, postgres, uniqueName } from "../../support/engines.ts";
import { agentFor, loginAs } from "../../support/postgres-agent.ts";
import { applyScripts } from "./in-process.ts";

/** A database, and the URL of its owner, who is no superuser. */
async function owned(setup = "") {
  const db = await postgres.database();
  const owner = uniqueName();
  await db.query(
    `CREATE ROLE ${owner} LOGIN PASSWORD 'word'; ALTER DATABASE ${db.name} OWNER TO ${owner}; SET ROLE ${owner}; ${setup}`,
  );
  return { db, url: loginAs(db.url, owner, "word") };
}

describe("under forced row-level security", () => {
  let db;
  let url;
  beforeAll(async () => {
    ({ db, url } = await owned(`CREATE TABLE people (n int); INSERT INTO people VALUES (1);
      ALTER TABLE people ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE POLICY nobody ON people USING (false);
      CREATE FUNCTION tidy() RETURNS void LANGUAGE plpgsql AS 'BEGIN RESET ALL; END'`));
  });
  const FILL = "UPDATE people SET n = 2";

  test.each([
    ["a file", FILL],
    ["a file after its reset", `SET row_security = on; RESET ALL; ${FILL}`],
    ["a file with no transaction", { text: `RESET row_security; ${FILL}`, transaction: false }],
    ["a file after a function's reset", `SELECT tidy(); ${FILL}`],
    ["a block that resets", `DO 'BEGIN RESET ALL; ${FILL}; END'`],
    ["such a block with no transaction", { text: `DO 'BEGIN RESET ALL; ${FILL}; END'`, transaction: false }],
    ["a file with no transaction after a function's reset", { text: `SELECT tidy(); ${FILL}`, transaction: false }],
    ["such a function with no transaction", { text: "SELECT 1 WHERE tidy() IS NULL", transaction: false }],
    ["code with no transaction that calls it", { up: ({ query }) => query("SELECT tidy()"), transaction: false }],
    ["a skip-if", { text: "SELECT 1", skipIf: "TABLE people" }],
    ["a skipIf", { up() {}, skipIf: ({ query }) => query("TABLE people") }],
    ["code", { up: ({ query }) => query(`RESET ALL; ${FILL}`) }],
    [
      "code with no transaction",
      { up: ({ query }) => query("DISCARD TEMP; RESET ALL").then(() => query(FILL)), transaction: false },
    ],
  ])("%s fails, and is told the ways out", async (_, script) => {
    expect((await applyScripts(url, [script])).error).toMatchObject({
      code: "migration_failed",
      message: expect.stringContaining("row-level security"),
      hint: expect.stringMatching(/BYPASSRLS.*NO FORCE.*row_security = true/),
    });
  });

  test("a reset that is spelt at run time, with no transaction to roll back, blocks the target", async () => {
    const text = `DO $$ BEGIN EXECUTE 'RESET ' || 'ALL'; ${FILL}; END $$`;
    const { error, history } = await applyScripts(url, [{ text, transaction: false }]);
    expect(error).toMatchObject({ code: "interrupted", message: expect.stringContaining("hidden rows of people") });
    expect(await db.column(`SELECT state FROM ${history}`)).toEqual(["running"]);
  });

  test("each way out works, and a function that reads the table can be defined", async () => {
    const scripts = [
      "CREATE FUNCTION total() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM people'",
      "SET row_security = on; UPDATE people SET n = 9",
      "DO 'BEGIN SET row_security = on; UPDATE people SET n = 9; END'",
      "SELECT tidy()",
      `ALTER TABLE people NO FORCE ROW LEVEL SECURITY; ${FILL}; ALTER TABLE people FORCE ROW LEVEL SECURITY`,
    ];
    expect((await applyScripts(url, scripts)).error).toBeUndefined();
    expect((await applyScripts(url, ["DELETE FROM people"], { options: { rowSecurity: true } })).error).toBeUndefined();
    expect(await db.column("TABLE people")).toEqual([2]);
  });
});

describe("defaults that a file stores", () => {
  /** Only such a role may store a custom setting. */
  async function withSuperuser() {
    const { db, url } = await owned();
    await db.query(`ALTER ROLE ${new URL(url).username} SUPERUSER`);
    return { db, url };
  }
  const alter = (clause) => `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I ${clause}', current_database()); END $$;`;
  const LOOK = `INSERT INTO public.seen SELECT concat_ws(' ', current_schema(), current_setting('work_mem'), current_setting('app.tier', true))`;
  const SCRIPTS = [
    `CREATE SCHEMA "App"; CREATE TABLE seen (v text); ${alter('SET search_path = "App", public')} ${alter("SET app.tier = gold")} ${alter("SET work_mem = 1111")}`,
    `${LOOK}; ALTER ROLE CURRENT_USER SET work_mem = 2222; ${alter("SET app.tier = lead")}`,
    `${LOOK}; ALTER ROLE CURRENT_USER RESET ALL; ${alter("RESET ALL")}`,
    LOOK,
  ];

  test.each(["commit", "atomic"])("reach the later files of the same run (%s)", async (mode) => {
    const { db, url } = await withSuperuser();
    expect((await applyScripts(url, SCRIPTS, { mode })).error).toBeUndefined();
    expect(await db.column("SELECT trim(v) FROM seen")).toEqual(["App 1111kB gold", "App 2222kB lead", "public 4MB"]);
  });

  test.each(["commit", "atomic"])("give way to the server's own when they are reset (%s)", async (mode) => {
    const { db, url } = await owned();
    const configured = await db.value("SHOW timezone");
    await db.query(alter("SET timezone = ''Asia/Tokyo''"));
    const scripts = [alter("RESET timezone"), "CREATE TABLE seen AS SELECT current_setting('timezone')"];
    expect(await applyScripts(url, scripts, { mode })).toMatchObject({ notices: [] });
    expect(await db.column("TABLE seen")).toEqual([configured]);
  });

  test("reach a client that was connected before, and do not beat its own choices", async () => {
    const { db, url } = await withSuperuser();
    const client = await connect(`${url}?options=-c%20work_mem%3D3333`);
    const migrations = SCRIPTS.slice(0, 2).map((up, index) => ({ id: `${index + 1}`, up }));
    await migrator(client, { migrations }).apply({ through: "1" });
    await migrator(client, { migrations }).apply();
    expect(await db.column("TABLE seen")).toEqual(["App 3333kB gold"]);
    expect((await client.query("SELECT current_schema()")).rows).toEqual([{ current_schema: "public" }]);
  });
});

describe("files that share a transaction", () => {
  let db;
  beforeAll(async () => {
    db = await postgres.database();
  });
  const tables = (mode) =>
    `CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE c (p int CONSTRAINT k REFERENCES p ${mode})`;
  const CHILD_FIRST = "INSERT INTO c VALUES (1); INSERT INTO p VALUES (1)";
  const THEN_ALTER = "INSERT INTO p VALUES (2); INSERT INTO c VALUES (2); ALTER TABLE c ADD n int";

  test.each([
    [[tables("DEFERRABLE"), CHILD_FIRST], "23503"],
    [[tables("DEFERRABLE"), THEN_ALTER], undefined],
    [
      [
        `${tables("INITIALLY DEFERRED")}; CREATE TABLE d (n int CONSTRAINT k CHECK (n > 0))`,
        CHILD_FIRST,
        "ALTER TABLE c ADD n int",
      ],
      undefined,
    ],
    [[`${tables("DEFERRABLE")}; SET CONSTRAINTS ALL DEFERRED`, CHILD_FIRST], "23503"],
    [
      ["SET CONSTRAINTS ALL IMMEDIATE", `${tables("INITIALLY DEFERRED")}; ${CHILD_FIRST}`, "ALTER TABLE c ADD n int"],
      undefined,
    ],
    [[tables("DEFERRABLE"), `ALTER TABLE c ALTER CONSTRAINT k INITIALLY DEFERRED; ${CHILD_FIRST}`], undefined],
    [[tables("INITIALLY DEFERRED"), "INSERT INTO c VALUES (1)", "INSERT INTO p VALUES (1)"], "23503"],
  ])("judge constraints as files apart do: %j", async (scripts, engineCode) => {
    for (const settings of [{ mode: "rehearse" }, { mode: "atomic", schema: uniqueName() }, { schema: uniqueName() }])
      expect((await applyScripts(db.url, scripts, settings)).error?.engineCode, settings.mode).toBe(engineCode);
  });

  test("may differ in isolation level in a rehearsal or on a new target, and are otherwise refused beforehand", async () => {
    const strict = `BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT 1 / (current_setting('transaction_isolation') = 'serializable')::int; COMMIT`;
    const run = (scripts, mode) => applyScripts(db.url, scripts, { mode, schema: uniqueName() });
    expect((await run(["SELECT 1", strict], "rehearse")).rehearsed).toHaveLength(2);
    expect((await run([strict, strict], "atomic")).error).toBeUndefined();
    expect((await run(["SELECT 1", strict], "atomic")).error).toBeUndefined();
    const migrations = ["SELECT 1", strict, "SELECT 1/0"].map((up, index) => ({ id: `${index + 1}`, up }));
    const inUse = migrator(await connect((await postgres.database()).url), { migrations });
    await inUse.apply({ through: "1" });
    await expect(inUse.apply({ atomic: true })).rejects.toThrow("cannot have the isolation levels");
  });
});

test("a REINDEX CONCURRENTLY that failed leaves no invalid index once it has run", async () => {
  const db = await postgres.database();
  const agent = agentFor(db.url, { lockTimeoutMs: 10 });
  const scripts = [
    "CREATE TABLE t (id int PRIMARY KEY, body text)",
    { text: "REINDEX TABLE CONCURRENTLY t", lockTimeoutMs: 10 },
  ];
  const invalid = () => db.value("SELECT count(*) FROM pg_index WHERE NOT indisvalid");
  await agent.apply(scripts.slice(0, 1));
  const writer = await connect(db.url);
  await writer.query("BEGIN; INSERT INTO t VALUES (1)");
  expect(await agent.apply(scripts)).toMatchObject({ error: { code: "lock_timeout" } });
  expect(await invalid()).toBe(1);
  await writer.query("COMMIT");
  expect(await agent.apply(scripts)).toEqual({});
  expect(await invalid()).toBe(0);
});
