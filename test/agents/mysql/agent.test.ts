import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { execa } from "execa";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { DUMPER, MARIADB, MYSQL_8, needsMariadb, startMariadb } from "../../support/mariadb-server.mjs";
import { CLI, childrenOf, project, ROOT } from "../../support/project.ts";
import { agentFor, COMPOUNDS, database, runnable } from "./support.ts";

let server: Awaited<ReturnType<typeof startMariadb>>;
beforeAll(async () => {
  if (MARIADB) server = await startMariadb({ flags: ["--innodb-default-row-format=compact", "--skip-log-bin"] });
});
afterAll(() => server?.remove());
beforeEach(needsMariadb);

const TABLE = "CREATE TABLE t (n int)";
const ROWS = "SELECT n FROM t ORDER BY n";
/** A statement with this waits on the server until the test opens its gate. */
const GATE = "GET_LOCK(DATABASE(), 100)";
const shut = (db) => db.run(`DO ${GATE}`);
const open = (db) => db.run("DO RELEASE_LOCK(DATABASE())");
const atGate = (db) => expect.poll(() => db.inState("User lock")).toHaveLength(1);

describe("scripts", () => {
  test("compound statements run with no delimiter, and a dump runs as it is", async () => {
    const db = await database(server);
    const rows = "INSERT INTO t (n) VALUES (-10), (2)";
    expect(
      await db.agent.apply(
        "CREATE TABLE t (n int, begin int, end int)",
        runnable(COMPOUNDS).join(";\n"),
        `${rows}; CREATE VIEW v AS SELECT n FROM t`,
      ),
    ).toEqual({});
    const flags = ["--no-defaults", `--socket=${server.socket}`, "-uadmin", `-p${new URL(server.url).password}`, "-RE"];
    const dump = execFileSync(DUMPER, [...flags, `--ignore-table=${db.name}.flotilla_history`, db.name], {
      stdio: "pipe",
    });
    const copy = await database(server);
    expect(await copy.agent.apply(String(dump))).toEqual({});
    expect(await copy.column("SELECT n FROM v ORDER BY n")).toEqual([2, 9]);
    const { schemas } = await db.agent.send({ type: "Inspect", targets: [db, copy].map(({ url }) => ({ url })) });
    expect(Object.keys(schemas)).toHaveLength(1);
  });

  test("a failure keeps the statements before it, and the mended file resumes after them", async () => {
    const db = await database(server);
    const start = "SET @v = 3; INSERT INTO t VALUES (1); CREATE TABLE u (n int);\nINSERT INTO t VALUES (2);\n";
    expect((await db.agent.apply(TABLE, `${start}INSERT INTO t\n  VALUS (@v)`)).error).toMatchObject({
      code: "migration_failed",
      engineCode: "1064",
      line: 4,
      column: 3,
    });
    expect(await db.agent.states()).toEqual(["applied", "partial"]);
    expect((await db.agent.apply(TABLE, `${start.replace("(1)", "(7)")}DO 1`)).error.code).toBe("changed");
    expect(await db.agent.apply(TABLE, `${start}INSERT INTO t VALUES (@v)`)).toEqual({});
    expect(await db.column(ROWS)).toEqual([1, 2, 3]);
  });

  test.each(
    runnable([
      ["SET @v = (SELECT count(*) FROM t)", "@v"],
      ["SELECT 1 INTO @v", "@v"],
      ["SET @`v` = (SELECT 4)", "@v"],
      ["INSERT INTO t VALUES (1)", "LAST_INSERT_ID()"],
      ["CREATE TEMPORARY TABLE tmp (n int)", "(SELECT n FROM tmp)"],
      ["CREATE PROCEDURE p() SET @v = 7; CALL p()", "@v"],
      ["CREATE PROCEDURE p() DO LAST_INSERT_ID(7); CALL p()", "LAST_INSERT_ID()"],
      ["CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET @v = 7; INSERT INTO t VALUES (1)", "@v"],
      ["DELETE FROM t", "ROW_COUNT()"],
      ["CREATE SEQUENCE s; DO NEXTVAL(s)", "LASTVAL(s)"],
      ["SET @v = RAND(), foreign_key_checks = 0; DO 1", "@v"],
    ]),
  )("after %s, a script that needs the lost value does not resume", async (first, value) => {
    const db = await database(server);
    await db.agent.apply(TABLE, `${first}; DO nope; INSERT INTO t VALUES (${value})`);
    expect((await db.agent.apply(TABLE, `${first}; INSERT INTO t VALUES (${value})`)).error.code).toBe("interrupted");
  });

  test("DROP INDEX takes LOCK and ALGORITHM, as it does on MySQL", async () => {
    const db = await database(server);
    const table = "CREATE TABLE t (n int, KEY a (n), KEY `b on c` (n), KEY kept (n))";
    const drops = "DROP INDEX a ON t LOCK = NONE; drop index `b on c` on `t`\nalgorithm=inplace lock shared";
    expect(await db.agent.apply(table, drops)).toEqual({});
    const indexes =
      "SELECT index_name FROM information_schema.statistics WHERE table_schema = DATABASE() AND table_name = 't'";
    expect(await db.column(indexes)).toEqual(["kept"]);
  });

  test("a table lock that was released is not taken again on resuming", async () => {
    const db = await database(server);
    const first = "CREATE TABLE a (n int); LOCK TABLES a WRITE; UNLOCK TABLES; DROP TABLE a";
    await db.agent.apply(TABLE, `${first}; DO nope`);
    expect(await db.agent.apply(TABLE, `${first}; INSERT INTO t VALUES (1)`)).toEqual({});
    expect(await db.column(ROWS)).toEqual([1]);
  });

  test("an option that was set beside a computed variable is set again on resuming", async () => {
    const db = await database(server);
    const first = "SET @at = IF(1, NOW(), 0), foreign_key_checks = 0; DO 1";
    await db.agent.apply(TABLE, `${first}; DO nope`);
    expect(await db.agent.apply(TABLE, `${first}; INSERT INTO t VALUES (@@foreign_key_checks)`)).toEqual({});
    expect(await db.column(ROWS)).toEqual([0]);
  });

  test("text arrives whole, however another character set is asked for", async () => {
    const db = await database(server);
    const insert = "INSERT INTO t VALUES ('ħ日😀')";
    const settings = ["DO 1", "SET NAMES 'latin1' COLLATE 'latin1_bin'", "SET @@character_set_client = latin1"];
    const script = ["CREATE TABLE t (n text)", ...settings.flatMap((setting) => [setting, insert])].join(";");
    expect(await agentFor(`${db.url}?init-command=SET%20NAMES%20latin1`).apply(script)).toEqual({});
    expect(await db.column(ROWS)).toEqual(settings.map(() => "ħ日😀"));
  });

  test.each(
    runnable([
      ["BEGIN; INSERT INTO t VALUES (1); CHECK VIEW t; DO nope; COMMIT", "migration_failed", ["partial"], [1]],
      ["BEGIN; INSERT INTO t VALUES (1); INSERT INTO nope VALUES (1); COMMIT", "migration_failed", [], []],
      ["BEGIN; INSERT INTO t VALUES (1); CREATE TABLE t (n int); COMMIT", "migration_failed", ["partial"], [1]],
      ["ALTER TABLE t ENGINE MyISAM, ADD UNIQUE (n); INSERT INTO t VALUES (1), (1)", "interrupted", ["running"], [1]],
      ["ALTER TABLE t ENGINE MyISAM; INSERT INTO t VALUES (nope)", "migration_failed", ["partial"], []],
      ["BEGIN NOT ATOMIC INSERT INTO t VALUES (1); DELETE FROM nope; END", "migration_failed", ["running"], [1]],
      ["BEGIN; IF 1 THEN INSERT INTO t VALUES (1); COMMIT; END IF; DO nope; COMMIT", "interrupted", ["running"], [1]],
      ["SET sql_mode = 'NO_BACKSLASH_ESCAPES'; INSERT INTO t VALUES (length('\\\\'))", "migration_failed", [], []],
    ]),
  )("the record after %s claims no more than is known", async (script, code, states, rows) => {
    const db = await database(server);
    expect((await db.agent.apply(TABLE, script)).error.code).toBe(code);
    expect([await db.agent.states(), await db.column(ROWS)]).toEqual([["applied", ...states], rows]);
  });

  test.each([
    "SET autocommit = 0",
    "LOCK TABLES t WRITE",
    "SET NAMES latin1",
    "SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES', completion_type = 'RELEASE'",
    "SET @v = 5",
    "CREATE TEMPORARY TABLE u (n int)",
  ])("%s harms neither the history nor the next file", async (last) => {
    const db = await database(server);
    const next = "INSERT INTO u VALUES (coalesce(@v, char_length('é\\n')))";
    expect(
      await db.agent.apply(
        `${TABLE}; CREATE TABLE u (n int)`,
        `${last}; DO 1; ${last.replace("TABLE u", "TABLE w")}`,
        next,
      ),
    ).toEqual({});
    expect([await db.agent.states(), await db.column("SELECT n FROM u")]).toEqual([
      ["applied", "applied", "applied"],
      [2],
    ]);
  });

  test("rows that a trigger leaves in another database's MyISAM table are not run again", async () => {
    const [db, other] = [await database(server), await database(server)];
    await other.run(`${TABLE} ENGINE MyISAM`);
    const setup = `CREATE TABLE t (n int UNIQUE); CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW INSERT INTO ${other.name}.t VALUES (1)`;
    expect((await db.agent.apply(setup, "INSERT INTO t VALUES (1), (1)")).error.code).toBe("interrupted");
    expect(await db.agent.states()).toEqual(["applied", "running"]);
    expect(JSON.stringify(db.agent.progress)).toMatch(/"migration":"2".*"exposed"/);
  });

  test("ROW_COUNT() tells of the statement before, and a duplicate in an unchecked load costs no other row", async () => {
    const db = await database(server);
    const script = `CREATE TABLE t (n int PRIMARY KEY); SET unique_checks = 0, foreign_key_checks = 0;
      INSERT IGNORE INTO t VALUES (5), (6), (7), (5); INSERT INTO t VALUES (ROW_COUNT())`;
    expect([await db.agent.apply(script), await db.column(ROWS)]).toEqual([{}, [3, 5, 6, 7]]);
  });

  test("ROW_COUNT() starts at 0 in each script, whatever ran before it in the same run", async () => {
    const db = await database(server);
    const scripts = [`${TABLE}; INSERT INTO t VALUES (5), (6)`, "INSERT INTO t VALUES (ROW_COUNT())"];
    expect([await db.agent.apply(...scripts), await db.column(ROWS)]).toEqual([{}, [0, 5, 6]]);
  });

  test("a variable can be compared with a column of the server's usual collation", async () => {
    const { agent } = await database(server);
    expect(await agent.apply("CREATE TABLE t (a text); SET @a = 'x'; DELETE FROM t WHERE a = @a")).toEqual({});
  });

  test("ids stay apart by case and by their last digit, and warnings are passed on", async () => {
    const { agent } = await database(server, { name: "Eu-1 `é`" });
    const ids = ["a", "A", "20250101120000001", "20250101120000002"];
    const steps = ids.map((id) => ({
      action: "record",
      state: "baseline",
      migration: { id, name: "😀'\\", checksum: "c" },
    }));
    await agent.send({ type: "Apply", digest: null, steps });
    expect((await agent.review()).entries).toMatchObject(ids.map((id) => ({ id, name: "😀'\\" })));
    await agent.apply("DO CAST('x' AS signed)");
    expect(agent.progress).toContainEqual(
      expect.objectContaining({ kind: "notice", level: "warning", migration: "1" }),
    );
  });
});

describe("locks", () => {
  test("DDL behind a reader gives up, and leaves no record", async () => {
    const db = await database(server, { settings: { lockTimeoutMs: 1 } });
    await db.agent.apply(TABLE);
    await db.run("BEGIN; SELECT * FROM t");
    expect((await db.agent.apply(TABLE, "ALTER TABLE t ADD m int")).error.code).toBe("lock_timeout");
    expect(await db.agent.states()).toEqual(["applied"]);
  });

  test.each([
    [`INSERT INTO t SELECT ${GATE}`, false, ["applied"]],
    [`CREATE PROCEDURE p() DO ${GATE}; CALL p()`, true, ["applied", "running"]],
  ])("a cancel ends %s on the server", async (script, force, states) => {
    const db = await database(server);
    await shut(db);
    const done = db.agent.apply(TABLE, script);
    await atGate(db);
    db.agent.cancel(force);
    expect((await done).error.code).toBe("cancelled");
    expect([await db.inState("User lock"), await db.column(ROWS), await db.agent.states()]).toEqual([[], [], states]);
  });

  test("a lock has a short name, keeps out only its own target's runners, and goes with its connection", async () => {
    const settings = { lockWaitMs: 0 };
    const [a, b] = await Promise.all(
      [..."ab"].map((last) => database(server, { name: "x".repeat(59) + last, settings })),
    );
    await shut(a);
    const done = a.agent.apply(TABLE, `INSERT INTO t SELECT ${GATE}`);
    await atGate(a);
    const [id] = await a.inState("User lock");
    expect(
      await a.column(
        "SELECT IS_USED_LOCK(CONCAT('flotilla_', LEFT(SHA2(CONCAT('`', DATABASE(), '`.`flotilla_history`'), 256), 40)))",
      ),
    ).toEqual([id]);
    expect((await agentFor(a.url, settings).apply()).error).toMatchObject({
      code: "locked",
      message: expect.stringContaining(`connection ${id}`),
    });
    expect(await b.agent.apply(TABLE)).toEqual({});
    await a.run(`KILL ${id}`);
    expect((await done).error.code).toBe("connection_lost");
    await open(a);
    expect(await agentFor(a.url).apply(TABLE, `INSERT INTO t SELECT ${GATE}`)).toEqual({});
    expect(await a.column(ROWS)).toEqual([1]);
  });

  // Unlike a wait for a named lock, a wait for a row goes on after its client has gone.
  test.each([
    ["InnoDB", "INSERT INTO t", "applied", [0, 1]],
    ["MyISAM", "INSERT INTO t", "running", [0, 1]],
    ["InnoDB", "CREATE TABLE late AS", "running", [0]],
  ])(
    "on %s, the next runner waits for a killed one's %s, and does not repeat it",
    async (engine, verb, state, rows) => {
      const [db, gate] = [await database(server), await database(server)];
      await gate.run(`${TABLE}; INSERT INTO t VALUES (1); BEGIN; SELECT n FROM t FOR UPDATE`);
      const slow = `${verb} SELECT n FROM ${gate.name}.t LOCK IN SHARE MODE`;
      const script = `-- flotilla: lock-timeout 100s\n${TABLE} ENGINE ${engine}; INSERT INTO t VALUES (0); ${slow}`;
      const dir = project({ "migrations/1_a.sql": script });
      const first = dir.run(["apply", "-d", db.url]);
      const waiting = "SHOW GLOBAL STATUS LIKE 'Innodb_row_lock_current_waits'";
      await expect.poll(async () => (await db.run(waiting))[0][0][1]).toBe("1");
      const agents = childrenOf(first.pid);
      first.kill("SIGKILL");
      for (const { pid } of agents) process.kill(pid, "SIGKILL");
      const { events, done } = dir.watch(["apply", "-d", db.url]);
      await expect.poll(() => JSON.stringify(events)).toContain("waiting for another runner");
      await gate.run("COMMIT");
      expect((await done).exitCode === 0).toBe(state === "applied");
      expect([await db.agent.states(), await db.column(ROWS)]).toEqual([[state], rows]);
      if (state === "applied") return;
      await dir.run(["resolve", "1", "--as", "done", "-d", db.url]);
      expect(await dir.run(["apply", "-d", db.url])).toMatchObject({ exitCode: 0 });
      expect([await db.agent.states(), await db.column(ROWS)]).toEqual([["applied"], rows]);
    },
  );

  test("racing runners make the databases, and run each statement once", async () => {
    const files = [1, 2, 3, 4, 5, 6].map((n) => [
      `migrations/${n}_a.sql`,
      `${n === 1 ? `${TABLE};` : ""} SET @n = ${n}; INSERT INTO t VALUES (@n); CREATE TABLE t${n} (n int); UPDATE t SET n = n * 10 WHERE n IN (@n, @n * 10)`,
    ]);
    const dir = project(Object.fromEntries(files));
    const flags = ["a", "b"].flatMap((name) => ["-d", `${server.url}/race_${name}`]);
    const runs = await Promise.all([1, 2, 3].map(() => dir.json(["apply", "--create", ...flags])));
    expect(runs).toMatchObject([1, 2, 3].map(() => ({ exitCode: 0 })));
    const { column } = await database(server);
    for (const name of "ab")
      expect(await column(`SELECT n FROM race_${name}.t ORDER BY n`)).toEqual([10, 20, 30, 40, 50, 60]);
  });
});

describe("reading and erasing", () => {
  test("a reader with no other right can review and query, and no query writes", async () => {
    const db = await database(server);
    await db.run(`${TABLE}; CREATE USER reader IDENTIFIED BY 'pw'; GRANT SELECT ON ${db.name}.* TO reader`);
    const reader = agentFor(db.url.replace(/admin:[^@]*/, "reader:pw"));
    expect((await reader.review()).kind).toBe("untracked");
    expect((await reader.send({ type: "Query", sql: "SELECT 20250101120000001, 'why?', NULL, x'00ff'" })).rows).toEqual(
      [["20250101120000001", "why?", null, "00ff"]],
    );
    for (const sql of ["INSERT INTO t VALUES (1)", "DROP TABLE t", "SELECT 1; SELECT 2"]) {
      expect((await db.agent.send({ type: "Query", sql })).error.code).toBe("database_error");
    }
    const targets = [`${server.url}/nope`, db.url, db.url.replace(/:[^:]*@/, ":wrong@")].map((url) => ({ url }));
    expect((await db.agent.send({ type: "Review", targets })).targets).toMatchObject([
      { error: { code: "missing" } },
      { history: 0 },
      { error: { code: "access_denied" } },
    ]);
  });

  test("each change of schema changes the fingerprint, rows do not, and erasing leaves nothing", async () => {
    const db = await database(server);
    const fingerprint = async () =>
      (await db.agent.send({ type: "Inspect", targets: [{ url: db.url }] })).targets[0].fingerprint;
    const seen = [await fingerprint()];
    const changes = runnable([
      "CREATE TABLE t (n int AUTO_INCREMENT PRIMARY KEY, begin int, end int)",
      "ALTER TABLE t ALTER end SET DEFAULT 1",
      "CREATE INDEX i ON t (end)",
      "ALTER TABLE t ADD FOREIGN KEY (end) REFERENCES t (n)",
      "ALTER TABLE t ADD CHECK (begin > 0)",
      "CREATE VIEW v AS SELECT n FROM t",
      "CREATE SEQUENCE s",
      ...COMPOUNDS.filter((sql) => sql.startsWith("CREATE")),
    ]);
    for (const sql of changes) seen.push(await db.run(sql).then(fingerprint));
    expect(new Set(seen).size).toBe(changes.length + 1);
    expect(await db.agent.apply("INSERT INTO t VALUES (5, 1, NULL)")).toEqual({});
    expect(await fingerprint()).toBe(seen.at(-1));
    expect(await db.agent.send({ type: "Erase" })).toEqual({});
    expect([await fingerprint(), (await db.agent.review()).kind]).toEqual([seen[0], "empty"]);
    await db.agent.send({ type: "Erase", drop: true });
    expect((await db.agent.review()).error.code).toBe("missing");
  });
});

describe("the command line", () => {
  test("databases are discovered, migrated with SQL and code, and reverted, but not rehearsed", async () => {
    const tenants = await Promise.all([..."ab"].map((name) => database(server, { name: `shop_${name}` })));
    const dir = project({
      "flotilla.toml": `[[targets]]\nurl = "${server.url.replace("mysql:", "mariadb:")}"\ndatabases = ["shop_*"]`,
      "migrations/1_a.sql": TABLE,
      "migrations/2_b.mjs": `export const up = ({ query }) => query("INSERT INTO t VALUES (?)", [7]);\nexport const down = ({ query }) => query("DELETE FROM t");`,
    });
    for (const flag of ["--rehearse", "--atomic"]) {
      expect((await dir.run(["apply", flag])).stderr).toContain("cannot roll a migration back");
    }
    expect(await dir.json(["apply"])).toMatchObject({ summary: { applied: 2 } });
    expect(await tenants[1].column(ROWS)).toEqual([7]);
    expect(await dir.run(["revert", "--to", "1", "--yes"])).toMatchObject({ exitCode: 0 });
    expect([await tenants[1].column(ROWS), await tenants[1].agent.states()]).toEqual([[], ["applied"]]);
  });

  test("adoption reads another tool's table and waits for its lock, and init-command starts each script", async () => {
    const db = await database(server);
    await db.run(
      `${TABLE}; CREATE TABLE schema_migrations (version bigint, dirty boolean); INSERT INTO schema_migrations VALUES (1, 0)`,
    );
    const tables = [{ name: "schema_migrations", columns: ["version"] }];
    const [{ digest, foreign }] = (await db.agent.send({ type: "Review", targets: [{ url: db.url }], foreign: tables }))
      .histories;
    await shut(db);
    const request = { type: "Apply", digest, steps: [], foreign: { tables, digest: foreign.digest, locks: [db.name] } };
    expect((await agentFor(db.url, { lockWaitMs: 0 }).send(request)).error.message).toContain("the other tool");
    const dir = project({ "migrations/1_a.up.sql": TABLE, "migrations/2_b.up.sql": "INSERT INTO t VALUES (@v)" });
    expect(await dir.run(["adopt", "-d", db.url])).toMatchObject({ exitCode: 0 });
    expect(await dir.run(["apply", "-d", `${db.url}?init-command=SET%20@v=4`])).toMatchObject({ exitCode: 0 });
    expect([await db.agent.states(), await db.column(ROWS)]).toEqual([["adopted", "applied"], [4]]);
  });

  test("entries that are recorded atomically are all there or none is", async () => {
    const { agent } = await database(server);
    const steps = ["1", "9".repeat(200)].map((id) => ({
      action: "record",
      state: "adopted",
      migration: { id, name: "m", checksum: "c" },
    }));
    expect((await agent.send({ type: "Apply", digest: null, mode: "atomic", steps })).error.code).toBe(
      "limit_exceeded",
    );
    expect(await agent.states()).toEqual([]);
  });

  test("the agent conforms to the protocol", async () => {
    const { url } = await database(server);
    const { exitCode, stdout } = await project().run([
      "conformance",
      "--url",
      url,
      "--",
      process.execPath,
      CLI,
      "agent",
      "mysql",
    ]);
    expect(exitCode, stdout).toBe(0);
  });

  test("without mysql2, the agent gives the command that installs it", async () => {
    const dir = project();
    cpSync(`${ROOT}/dist`, dir.path("dist"), { recursive: true, filter: (path) => !path.includes(".cache") });
    const options = { reject: false, input: "", extendEnv: false };
    const { stdout } = await execa(process.execPath, [dir.path("dist/flotilla.js"), "agent", "mysql"], options);
    expect(JSON.parse(stdout)).toMatchObject({ type: "Error", message: expect.stringContaining("npm install mysql2") });
  });
});

test.runIf(MYSQL_8)("an account's first login works by a socket, and without TLS if the URL allows", async () => {
  const db = await database(server);
  const outcome = async (options) => {
    await db.run("FLUSH PRIVILEGES");
    return (await agentFor(`${db.url}?${options}`).review()).error?.hint;
  };
  expect(await outcome(`socket=${server.socket}`)).toBeUndefined();
  expect(await outcome("ssl-mode=DISABLED")).toContain("get-server-public-key=true");
  expect(await outcome("ssl-mode=DISABLED&get-server-public-key=true")).toBeUndefined();
});

test("TLS is used and verified as the URL asks, and never dropped in silence", async () => {
  const dir = project();
  for (const name of ["localhost", "stranger"]) {
    const flags = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${name} -keyout ${name}.key -out ${name}.crt`;
    execFileSync("openssl", flags.split(" "), { cwd: dir.dir, stdio: "pipe" });
  }
  const files = { "data/tls.crt": dir.read("localhost.crt"), "data/tls.key": dir.read("localhost.key") };
  const secure = await startMariadb({ files, flags: ["--ssl-cert=tls.crt", "--ssl-key=tls.key"] });
  onTestFinished(() => secure.remove());
  const outcome = async (url, options) => {
    const { rows, error } = await agentFor(`${url}/mysql?${options}`).send({
      type: "Query",
      sql: "SHOW STATUS LIKE 'Ssl_cipher'",
    });
    return error?.code ?? (rows[0][1] ? "encrypted" : "plain");
  };
  const ca = (name) => `ssl-ca=${dir.path(`${name}.crt`)}`;
  const cases = [
    [server.url, "", MYSQL_8 ? "encrypted" : "plain"],
    [server.url, `socket=${server.socket}`, "plain"],
    [server.url, "ssl-mode=REQUIRED", MYSQL_8 ? "encrypted" : "access_denied"],
    [secure.url, "", "encrypted"],
    [secure.url, "ssl-mode=DISABLED", "plain"],
    [secure.url, "ssl-mode=REQUIRED", "encrypted"],
    [secure.url, ca("localhost"), "encrypted"],
    [secure.url, ca("stranger"), "access_denied"],
    [secure.url, `ssl-mode=VERIFY_IDENTITY&${ca("localhost")}`, "access_denied"],
    [secure.url.replace("127.0.0.1", "localhost"), `ssl-mode=VERIFY_IDENTITY&${ca("localhost")}`, "encrypted"],
  ];
  for (const [url, options, expected] of cases)
    expect([options, await outcome(url, options)]).toEqual([options, expected]);
});
