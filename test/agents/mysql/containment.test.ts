import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { Cancellation } from "../../../agents/kit/cancellation.ts";
import { compile } from "../../../agents/kit/program.ts";
import { agent } from "../../../agents/mysql/agent.ts";
import { diffAcrossDefaults } from "../../../orchestrator/schema/defaults.ts";
import { Command } from "../../../protocol/commands.ts";
import { failureOf } from "../../../protocol/errors.ts";
import { MARIADB, MYSQL_8, needsMariadb, startMariadb } from "../../support/mariadb-server.mjs";
import { childrenOf, project } from "../../support/project.ts";
import { agentFor, database, runnable } from "./support.ts";

let server: Awaited<ReturnType<typeof startMariadb>>;
beforeAll(async () => {
  if (MARIADB)
    server = await startMariadb({ flags: ["--log-bin=bin", ...(MYSQL_8 ? ["--binlog-rows-query-log-events"] : [])] });
});
afterAll(() => server?.remove());
beforeEach(needsMariadb);

const TABLE = "CREATE TABLE t (n int PRIMARY KEY)";
const ROWS = "SELECT n FROM t ORDER BY n";
const ACCOUNTS = "SELECT user FROM mysql.user WHERE user LIKE 'flotilla%' OR user = 'newcomer'";
/** The body of a procedure that runs the SQL which an expression gives. */
const dynamic = (text) => `BEGIN SET @s = ${text}; PREPARE s FROM @s; EXECUTE s; END`;
const mariadb = (sql) => (MYSQL_8 ? "" : sql);
const code = (body, more = "") => ({ module: `export async function up({ query, connection }) { ${body} }\n${more}` });

/** Runs one script, SQL or `code`, as the next migration. Gives its failure, if it has one. */
async function run(target, script, options = {}) {
  const text = script.module ?? script;
  const hash = createHash("sha256").update(text).digest("hex");
  const module = script.module && { path: join(dirname(server.socket), `${hash}.ts`), entry: "up" };
  const programs = new Map([[hash, compile({ hash, text, options: { ...options, module } }, agent.dialect)]]);
  const { digest = null, entries = [] } = await agentFor(target.url).review();
  const steps = [
    { action: "up", migration: { id: String(entries.length + 1), name: "m", checksum: hash }, script: hash },
  ];
  const job = Command.parse({ type: "Apply", id: 1, target, digest, steps, create: true });
  const { cancelled, onCancel } = new Cancellation();
  const task = { settings: job.settings, report: () => {}, cancelled, onCancel };
  return agent.perform(job, programs, task).then(() => undefined, failureOf);
}

/** A login with every right on these databases, and no other. */
async function owner(db, ...databases) {
  const user = `owner_${db.name}`;
  const grants = databases.map((name) => `GRANT ALL ON \`${name}\`.* TO ${user}`);
  await db.run(`CREATE USER ${user} IDENTIFIED BY 'pw'; ${grants.join(";")}`);
  return server.url.replace(/admin:[^@]*/, `${user}:pw`);
}

async function schemaOf(target, include = []) {
  const { schemas, targets } = await agentFor(target.url).send({ type: "Inspect", targets: [target], include });
  return schemas[targets[0].fingerprint] ?? targets[0].error;
}

describe("a real target", () => {
  test("a file that leaves one target is refused before anything runs on any, unless the config lists it", async () => {
    const [a, b] = [await database(server), await database(server)];
    const targets = [a, b]
      .map(({ url, name }) => `[[targets]]\nurl = "${url}"\nplaceholders = { db = "${name}" }\n`)
      .join("");
    const dir = project({
      "flotilla.toml": `[migrations]\nplaceholders = { db = "" }\n${targets}`,
      "migrations/1_a.sql": `USE \${db}; ${TABLE}; INSERT INTO \${db}.t VALUES (1)`,
      "migrations/2_b.sql": `DO 1;\n/*!50000 USE ${a.name} */;\nUPDATE t SET n = n + 1`,
      "migrations/3_c.sql": `UPDATE ${a.name}.t SET n = n * 10`,
    });
    const { stderr, exitCode } = await dir.run(["apply"]);
    expect(exitCode).toBe(2);
    expect(stderr).toMatch(/2_b.sql:2.*USE would take[\s\S]*3_c.sql:1.*another target/);
    expect([await a.column("SHOW TABLES"), await b.column("SHOW TABLES")]).toEqual([[], []]);
    dir.write({ "flotilla.toml": `[migrations]\nplaceholders = { db = "" }\nshared = ["2", "3"]\n${targets}` });
    expect(await dir.run(["apply", "--concurrency", "1"])).toMatchObject({ exitCode: 0 });
    expect([await a.column(ROWS), await b.column(ROWS)]).toEqual([[210], [1]]);
  });

  test.each(
    runnable([
      "EXECUTE IMMEDIATE CONCAT('US', 'E OTHER'); INSERT INTO t VALUES (1)",
      "SET @s = 'INSERT INTO OTHER.t VALUES (1)'; PREPARE s FROM @s; EXECUTE s",
      "BEGIN NOT ATOMIC EXECUTE IMMEDIATE 'USE OTHER'; END; INSERT INTO t VALUES (1)",
      code('await query("USE ??", ["OTHER"]).catch(() => {}); await query("INSERT INTO t VALUES (1)");'),
      code('await connection.execute("INSERT INTO OTHER.t VALUES (?)", [1]);'),
      code(
        'await new Promise((done) => connection.connection.query("USE OTHER", done)); await query("INSERT INTO t VALUES (1)");',
      ),
      code('await connection.changeUser({ database: "OTHER" }); await query("INSERT INTO t VALUES (1)");'),
    ]),
  )("%j reaches no other target", async (script) => {
    const [db, other] = [await database(server), await database(server)];
    for (const each of [db, other]) await run(each, TABLE);
    const failure = await run(db, JSON.parse(JSON.stringify(script).replaceAll("OTHER", other.name)));
    expect(failure.message).toMatch(/USE would take|another target/);
    expect([await db.column(ROWS), await other.column(ROWS)]).toEqual([[], []]);
  });

  test("a write is followed through the target's views, triggers and routines", async () => {
    const [db, other] = [await database(server), await database(server)];
    for (const each of [db, other]) await run(each, TABLE);
    const t = `${other.name}.t`;
    await db.run(`CREATE VIEW far AS SELECT n FROM ${t}; CREATE VIEW near AS SELECT n FROM t; CREATE TABLE u (n int);
      CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW INSERT INTO ${t} VALUES (NEW.n);
      CREATE FUNCTION f() RETURNS int DETERMINISTIC BEGIN INSERT INTO near VALUES (1); RETURN 1; END;
      CREATE PROCEDURE exec(s text) ${dynamic("s")};
      CREATE PROCEDURE fill(name text) ${dynamic(`CONCAT('INSERT INTO ${other.name}.', name, ' VALUES (1)')`)}`);
    const harmless = `INSERT INTO u SELECT n FROM t JOIN far USING (n); UPDATE u JOIN far USING (n) SET u.n = 1;
      DELETE FROM t; CALL exec('DELETE FROM u')`;
    expect(await run(db, harmless)).toBeUndefined();
    const refused = [
      ["INSERT INTO far VALUES (1)", "view far"],
      ["UPDATE u JOIN far x USING (n) SET x.n = 1", "view far"],
      [`REPLACE ${db.name}.t VALUES (1)`, "trigger g"],
      ["DO f()", "trigger g"],
      ["CALL fill('t')", "procedure fill"],
      [`CALL exec('INSERT INTO ${t} VALUES (1)')`, "procedure exec"],
    ];
    for (const [script, through] of refused) {
      expect((await run(db, script))?.message, script).toContain(`another target, through ${through}`);
      expect(await db.column("SELECT state FROM flotilla_history WHERE state <> 'applied'"), script).toEqual([]);
    }
    expect(await run(db, "INSERT INTO t VALUES (2)", { shared: true })).toBeUndefined();
    expect(await other.column(ROWS)).toEqual([2]);
  });

  test("a write is followed through computed names, joins and the programs of other databases", async () => {
    const [db, other, tools] = [await database(server), await database(server), await database(server)];
    for (const each of [db, other]) await run(each, TABLE);
    const t = `${other.name}.t`;
    await tools.run(`CREATE TABLE log (n int); CREATE VIEW relay AS SELECT n FROM ${t};
      CREATE TRIGGER g AFTER INSERT ON log FOR EACH ROW INSERT INTO ${t} VALUES (length('it''s'));
      CREATE FUNCTION f() RETURNS int DETERMINISTIC BEGIN INSERT INTO log VALUES (1); RETURN 1; END;
      CREATE PROCEDURE p() INSERT INTO relay VALUES (1)`);
    await db.run(`CREATE VIEW pair AS SELECT a.n, b.n AS m FROM t a JOIN ${t} b; CREATE VIEW calls AS SELECT ${tools.name}.f();
      CREATE TABLE names (name text); INSERT INTO names VALUES ('t');
      CREATE PROCEDURE fill(db text) ${dynamic("CONCAT('INSERT INTO ', db, '.t VALUES (1)')")};
      CREATE PROCEDURE nested(db text) CALL fill(CONCAT(db, ''));
      CREATE PROCEDURE looked_up() ${dynamic("CONCAT('DELETE FROM ', (SELECT name FROM names))")};
      CREATE PROCEDURE quoted() ${dynamic("CONCAT('ALTER TABLE `', (SELECT name FROM names), '` FORCE')")};
      CREATE PROCEDURE add_column(tbl text, def text) BEGIN
        SET @s = CONCAT('ALTER TABLE ', DATABASE(), '.', tbl); SET @s = CONCAT(@s, ' ADD ', def);
        PREPARE s FROM @s; EXECUTE s; END`);
    const harmless = `CALL nested('${db.name}'); CALL quoted(); CALL add_column('names', 'x float DEFAULT 1.5'); SELECT * FROM pair`;
    expect(await run(db, harmless)).toBeUndefined();
    const refused = [
      [`CALL nested('${other.name}')`, "through procedure fill"],
      ["CALL looked_up()", "procedure looked_up builds SQL"],
      ["INSERT INTO pair (m) VALUES (1)", "through view pair"],
      [`INSERT INTO ${tools.name}.log VALUES (1)`, "through trigger g"],
      [`CALL ${tools.name}.p()`, "through view relay"],
      ["SELECT * FROM calls", "through trigger g"],
    ];
    for (const [script, reason] of refused) expect((await run(db, script))?.message, script).toContain(reason);
    expect([await db.column(ROWS), await other.column(ROWS)]).toEqual([[1], []]);
    const alone = { url: `${await owner(db, db.name)}/${db.name}` };
    expect([await run(alone, "CALL looked_up()"), await db.column(ROWS)]).toEqual([undefined, []]);
  });

  test("the usual ways to compute a statement run beside another target, unless they lead there", async () => {
    const [db, other] = [await database(server), await database(server)];
    for (const each of [db, other]) await run(each, TABLE);
    await db.run(`CREATE PROCEDURE give(OUT s text) SET s = 'INSERT INTO ${other.name}.t VALUES (1)'`);
    const call = (body, argument = "'t'") =>
      run(
        db,
        `DROP PROCEDURE IF EXISTS p; CREATE PROCEDURE p(a text) BEGIN DECLARE v text; ${body};
      PREPARE s FROM @s; EXECUTE s; END; SET @a = ${argument}; CALL p(@a)`,
      );
    const tables = (where) => `FROM information_schema.tables x WHERE table_name = 't' AND x.table_schema = ${where}`;
    const fetch = (column, where) =>
      `DECLARE c CURSOR FOR SELECT ${column} ${tables(where)}; OPEN c; FETCH c INTO v; SET @s = CONCAT('DELETE FROM ', v)`;
    const qualified = "CONCAT(x.table_schema, '.', x.table_name) AS name";
    const harmless = [
      "SELECT IF(COUNT(*) > 0, 'DO 0', 'DELETE FROM t') INTO @s FROM t",
      "SET @s = NULL; SET @s = (SELECT CASE WHEN COUNT(*) THEN 'DO 0' ELSE 'DELETE FROM t' END FROM t)",
      "SET @s = CONCAT_WS(' ', 'DELETE FROM', a)",
      "SET @s = REPLACE('DELETE FROM {}', '{}', a)",
      `SELECT CONCAT('DELETE FROM ', GROUP_CONCAT(table_name SEPARATOR ', ')) INTO @s ${tables("DATABASE()")}`,
      fetch("table_name", "DATABASE()"),
      fetch(qualified, "DATABASE()"),
    ];
    for (const body of harmless) expect(await call(body), body).toBeUndefined();
    const refused = [
      ["SET @s = 'DO 0'; CALL give(@s)"],
      ["SET @s = CONCAT('INSERT INTO ', a, '.t VALUES (1)')", `'${other.name}'`],
      [fetch(qualified, `'${other.name}'`)],
    ];
    for (const [body, argument] of refused) {
      expect((await call(body, argument))?.code, body).toBe("outside_schema");
      await db.run("DELETE FROM flotilla_history WHERE state <> 'applied'");
    }
  });

  test("a dump that drops its own database is refused", async () => {
    const db = await database(server);
    const dump = `${TABLE};\n/*!40000 DROP DATABASE IF EXISTS \`${db.name}\`*/; CREATE DATABASE ${db.name}`;
    const { exitCode, stderr } = await project({ "migrations/1_a.sql": dump }).run(["apply", "-d", db.url]);
    expect([exitCode, await db.column("SHOW TABLES")]).toEqual([2, []]);
    expect(stderr).toMatch(/1_a.sql:2.*drop its own database/);
  });

  test("a scratch database that a killed run has left is no target", async () => {
    const db = await database(server, { name: "flotilla_scratch_0123456789abcdef" });
    const listed = JSON.stringify(await db.agent.send({ type: "List", url: server.url, kind: "databases" }));
    expect(listed).not.toMatch(/error|flotilla_scratch/);
  });

  test("a file that says `shared on` may USE another database, and the next starts in its own", async () => {
    const [db, other] = [await database(server), await database(server)];
    expect([await run(db, `USE ${other.name}; ${TABLE}`, { shared: true }), await run(db, TABLE)]).toEqual([
      undefined,
      undefined,
    ]);
    expect([await other.column("SHOW TABLES"), await db.agent.states()]).toEqual([["t"], ["applied", "applied"]]);
  });

  test("a write to a database that is no target runs, with a warning", async () => {
    const [db, audit] = [await database(server), await database(server)];
    await audit.run(TABLE);
    expect(await db.agent.apply(`INSERT INTO ${audit.name}.t VALUES (1)`)).toEqual({});
    expect(await audit.column(ROWS)).toEqual([1]);
    expect(JSON.stringify(db.agent.progress)).toContain("outside its target");
  });

  test("a socket and a port lead to one database", async () => {
    const [a, b] = [await database(server), await database(server)];
    const targets = [a.url, `${a.url}?socket=${server.socket}`, b.url].map((url) => ({ url }));
    const [one, same, other] = (await a.agent.send({ type: "Review", targets })).targets.map(
      ({ identity }) => identity,
    );
    expect(same).toEqual(one);
    expect(other).not.toEqual(one);
  });
});

describe.each(["an administrator", "an owner"])("a scratch database of %s", (who) => {
  async function scratchBeside(real) {
    const name = `scratch_${real.name}`;
    const login = who === "an owner" ? await owner(real, real.name, name) : server.url;
    const target = { url: `${login}/${name}`, scratch: true, standsFor: { database: "shop" } };
    return { name, target, drop: () => agentFor(target.url).send({ type: "Erase", drop: true }) };
  }

  test("reaches no real database, file, setting or account", async () => {
    const real = await database(server);
    await real.run(`${TABLE}; INSERT INTO t VALUES (1); CREATE PROCEDURE wipe() DELETE FROM t`);
    const { target, drop } = await scratchBeside(real);
    const [file, t] = [join(dirname(server.socket), `${real.name}.txt`), `${real.name}.t`];
    const [hidden, role] = [await database(server), `role_${real.name}`];
    await real.run(`CREATE ROLE ${role}; GRANT ALL ON ${hidden.name}.* TO ${role}; GRANT ${role} TO ${new URL(target.url).username};
      CREATE TABLE ${hidden.name}.t (n int)`);
    const refused = [
      `USE ${real.name}`,
      `DELETE x FROM \`${real.name}\` . t x`,
      `SET sql_mode = 'ANSI_QUOTES'; TRUNCATE "${real.name}".t`,
      `RENAME TABLE ${t} TO mine`,
      `DROP /*!99999 TRIGGER g */ DATABASE ${real.name}`,
      "CREATE PROCEDURE p() COMMENT '' SET GLOBAL TRANSACTION READ ONLY; CALL p()",
      `CALL ${real.name}.wipe`,
      `CREATE TABLE c (n int, FOREIGN KEY (n) REFERENCES ${t} (n))`,
      `CREATE VIEW v AS SELECT n FROM ${t}; DELETE FROM v`,
      `CREATE TRIGGER ${real.name}.g BEFORE INSERT ON ${t} FOR EACH ROW SET NEW.n = 0`,
      `${TABLE}; CREATE DEFINER = admin TRIGGER g BEFORE INSERT ON t FOR EACH ROW DELETE FROM ${t}; INSERT INTO t VALUES (1)`,
      `SET @s = CONCAT('DELETE FROM ${real.name}', '.t'); PREPARE s FROM @s; EXECUTE s`,
      `CREATE DEFINER = admin PROCEDURE p() ${dynamic(`REVERSE('${[...`DELETE FROM ${t}`].reverse().join("")}')`)}; CALL p()`,
      `${TABLE}; UPDATE t ${real.name} FORCE INDEX FOR ORDER BY (PRIMARY), ${t} b SET b.n = 2`,
      `SET ROLE ${role}; DELETE FROM ${hidden.name}.t`,
      `IF 1 THEN SET ROLE ${role}; DELETE FROM ${hidden.name}.t; END IF`,
      code(`await connection.changeUser({ user: "someone" }); await query("DELETE FROM ${t}");`),
      `SELECT 1 INTO OUTFILE '${file}'`,
      "SET @a = 1, GLOBAL max_connections = 77",
      "IF 1 THEN CREATE USER newcomer; END IF",
      "CREATE TABLE f (n int) ENGINE = FEDERATED",
      code(`await connection.query("DELETE FROM ${t}");`),
    ];
    for (const script of runnable(refused)) {
      expect((await run(target, script, { shared: true }))?.message, JSON.stringify(script)).toMatch(
        /is refused|denied|Invalid role/,
      );
      expect(await drop()).toEqual({});
    }
    const forServer = `SET GLOBAL max_connections = 77; CREATE USER newcomer; GRANT ALL ON ${t} TO newcomer; FLUSH PRIVILEGES`;
    expect(await run(target, forServer)).toBeUndefined();
    await drop();
    expect([await real.column(ROWS), await real.column("SHOW TRIGGERS"), await real.column(ACCOUNTS)]).toEqual([
      [1],
      [],
      [],
    ]);
    expect([existsSync(file), await real.column("SELECT @@max_connections")]).toEqual([false, [151]]);
  });

  test("takes the name of the target that it stands for as its own", async () => {
    const real = await database(server);
    const { name, target, drop } = await scratchBeside(real);
    const dump = `SET @@SESSION.SQL_LOG_BIN = 0; CREATE DATABASE IF NOT EXISTS shop; USE shop; CREATE TABLE shop.shop (n int);
      /*!50001 CREATE ALGORITHM=UNDEFINED */ /*!50013 DEFINER=\`gone\`@\`10.0.0.1\` SQL SECURITY DEFINER */ /*!50001 VIEW v AS SELECT shop.n FROM shop.shop */;
      SET @s = 'INSERT INTO shop.v VALUES (4)'; PREPARE s FROM @s; EXECUTE s`;
    expect(await run(target, dump)).toBeUndefined();
    expect(await real.column(`SELECT n FROM ${name}.v`)).toEqual([4]);
    await drop();
  });
});

test("a confined replay makes triggers under a binary log, runs dynamic SQL in routines, and shows its grants", async () => {
  const db = await database(server);
  const script = `${TABLE}; CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET NEW.n = NEW.n + 1;
    CREATE FUNCTION gone() RETURNS int DETERMINISTIC RETURN 1; DROP FUNCTION gone;
    CREATE PROCEDURE p() ${dynamic("'ALTER TABLE t ADD m int'")}; CALL p(); INSERT INTO ${db.name}.t VALUES (1, 1);
    CREATE USER IF NOT EXISTS app; GRANT SELECT, INSERT, UPDATE (m) ON t TO app; REVOKE INSERT ON t FROM app@'%';
    GRANT EXECUTE ON PROCEDURE p TO app; GRANT SHOW VIEW ON ${db.name}.* TO app`;
  const scratch = { url: `${db.url}_scratch`, scratch: true, standsFor: { database: db.name } };
  expect([await run(scratch, script), await run(db, script)]).toEqual([undefined, undefined]);
  const differences = async () =>
    diffAcrossDefaults(await schemaOf(scratch, ["grants"]), await schemaOf(db, ["grants"]));
  expect(await differences()).toEqual([]);
  await db.run("GRANT DELETE ON t TO app");
  expect(await differences()).toMatchObject([{ kind: "grant", table: "t", name: "app" }]);
  await agentFor(scratch.url).send({ type: "Erase", drop: true });
  expect(await db.column(ACCOUNTS)).toEqual([]);
});

test("a replay clears the database and accounts of a killed one, and not those of one that runs", async () => {
  const db = await database(server);
  const left = async () => [
    (await db.column("SHOW DATABASES LIKE 'flotilla_scratch%'")).filter((name) => !name.endsWith("0123456789abcdef"))
      .length,
    (await db.column(ACCOUNTS)).length,
  ];
  const validate = (sql) => project({ "migrations/1_a.sql": sql }).run(["validate", "--scratch", db.url]);
  const waiting = "SELECT id FROM information_schema.processlist WHERE state = 'User lock'";
  await db.run("DO GET_LOCK('gate', 0)");
  const killed = validate(`${TABLE}; GRANT SELECT ON t TO app; DO GET_LOCK('gate', 100)`);
  await expect.poll(() => db.column(waiting)).toHaveLength(1);
  expect([(await validate(TABLE)).exitCode, await left()]).toEqual([0, [1, 2]]);
  for (const { pid } of [killed, ...childrenOf(killed.pid)]) process.kill(pid, "SIGKILL");
  await db.run("DO RELEASE_LOCK('gate')");
  const [name] = await db.column(
    "SELECT table_schema FROM information_schema.tables WHERE table_name = 'flotilla_stand_ins'",
  );
  const busy = `SELECT 1 FROM information_schema.processlist WHERE db = '${name}' OR id = IS_USED_LOCK('${name}')`;
  await expect.poll(() => db.column(busy)).toEqual([]);
  expect([(await validate(TABLE)).exitCode, await left()]).toEqual([0, [0, 0]]);
});

test("a scratch login that is no administrator sees the bodies of its replay's routines", async () => {
  const db = await database(server);
  const url = `${await owner(db, db.name)}/${db.name}`;
  await db.run(`GRANT CREATE USER ON *.* TO owner_${db.name}; GRANT GRANT OPTION ON ${db.name}.* TO owner_${db.name}`);
  expect(await run({ url, scratch: true }, "CREATE PROCEDURE p() DO 1")).toBeUndefined();
  expect(await db.column(ACCOUNTS)).toHaveLength(1);
  expect(await schemaOf({ url, scratch: true })).toMatchObject([{}, { name: "p", traits: { body: "DO 1" } }]);
  await db.agent.send({ type: "Erase", drop: true });
});

test("a replay is in use between its jobs", async () => {
  const [one, two] = [..."12"].map((digit) => ({
    url: `${server.url}/flotilla_scratch_${digit.repeat(16)}`,
    scratch: true,
  }));
  for (const target of [one, two]) expect(await run(target, TABLE)).toBeUndefined();
  for (const { url } of [one, two]) expect(await agentFor(url).send({ type: "Erase", drop: true })).toEqual({});
});

test("a replay that has lost its account does not go on as the login", async () => {
  const [real, db] = [await database(server), await database(server)];
  await real.run(`${TABLE}; INSERT INTO t VALUES (1)`);
  const scratch = { url: db.url, scratch: true };
  expect(await run(scratch, `CREATE PROCEDURE p() SQL SECURITY INVOKER DELETE FROM ${real.name}.t`)).toBeUndefined();
  const weaker = { ...scratch, url: `${await owner(real, real.name, db.name)}/${db.name}` };
  expect([(await run(weaker, "CALL p()"))?.code, await real.column(ROWS)]).toEqual(["access_denied", [1]]);
  await db.agent.send({ type: "Erase", drop: true });
});

describe("clean", () => {
  const SCHEMA = `${TABLE}; CREATE TABLE flotilla_notes (n int, FOREIGN KEY (n) REFERENCES t (n) ON DELETE CASCADE);
    ${mariadb("CREATE SEQUENCE s;")} CREATE PROCEDURE p() DO 1; INSERT INTO t VALUES (1)`;

  test.each(
    runnable([
      ["CREATE TABLE c (n int, CONSTRAINT k FOREIGN KEY (n) REFERENCES DB.t (n))", "foreign key k on"],
      ["CREATE VIEW v AS SELECT n FROM DB.t", "view"],
      ["CREATE PROCEDURE q() CALL DB.p()", "procedure"],
      ["CREATE TABLE c (n int DEFAULT NEXTVAL(DB.s))", "column"],
    ]),
  )("refuses after %s", async (dependant, named) => {
    const [db, other] = [await database(server), await database(server)];
    await run(db, SCHEMA);
    await other.run(dependant.replace("DB", db.name));
    for (const type of ["PreviewErase", "Erase"]) {
      expect((await db.agent.send({ type })).error.message).toContain(`${named} ${other.name}.`);
    }
    expect([await db.column(ROWS), await db.agent.states()]).toEqual([[1], ["applied"]]);
  });

  test.each(["lone", "t", "a"])(
    "finds a key to %s that its login cannot see, and leaves all as it was",
    async (parent) => {
      const [db, other] = [await database(server), await database(server)];
      const url = `${await owner(db, db.name)}/${db.name}`;
      const more = `CREATE TABLE lone (n int PRIMARY KEY); CREATE TABLE a (n int PRIMARY KEY);
      CREATE TABLE b (n int PRIMARY KEY, FOREIGN KEY (n) REFERENCES a (n)); ALTER TABLE a ADD FOREIGN KEY (n) REFERENCES b (n)`;
      expect(await run({ url }, `${SCHEMA}; ${more}`)).toBeUndefined();
      await other.run(`CREATE TABLE c (n int, FOREIGN KEY (n) REFERENCES ${db.name}.${parent} (n))`);
      const limited = agentFor(url);
      const before = await schemaOf(db);
      expect((await limited.send({ type: "Erase" })).error.message).toMatch(
        new RegExp(`^Nothing.*a foreign key to ${parent},`),
      );
      expect([await schemaOf(db), await db.column(ROWS), await db.agent.states()]).toEqual([before, [1], ["applied"]]);
      await other.run("DROP TABLE c");
      const { objects } = await limited.send({ type: "PreviewErase" });
      expect(objects.map(({ name }) => name).join(" ")).toBe(`p a b flotilla_notes lone t${mariadb(" s")}`);
      expect([await limited.send({ type: "Erase" }), await db.column("SHOW TABLES")]).toEqual([{}, []]);
    },
  );

  test.runIf(MYSQL_8).each(["PROCEDURE p() DO 1", "VIEW v AS SELECT 1", "EVENT e ON SCHEDULE EVERY 1 DAY DO DO 1"])(
    "drops nothing where an administrator's %s would stop it",
    async (object) => {
      const db = await database(server);
      await run(db, `${TABLE}; INSERT INTO t VALUES (1); CREATE ${object}`);
      const { error } = await agentFor(`${await owner(db, db.name)}/${db.name}`).send({ type: "Erase" });
      expect([error.code, await db.column(ROWS), await db.agent.states()]).toEqual([
        "database_error",
        [1],
        ["applied"],
      ]);
    },
  );

  test.runIf(MYSQL_8)("leaves another account's event as it was, and says which views have gone", async () => {
    const [db, other] = [await database(server), await database(server)];
    const url = `${await owner(db, db.name)}/${db.name}`;
    await run(
      { url: `${await owner(other, db.name)}/${db.name}` },
      `${TABLE}; CREATE VIEW v AS SELECT 1; CREATE EVENT e ON SCHEDULE EVERY 1 DAY DO DO 1`,
    );
    await other.run(`CREATE TABLE c (n int, FOREIGN KEY (n) REFERENCES ${db.name}.t (n))`);
    const event = () =>
      db.column("SELECT CONCAT(definer, event_comment) FROM information_schema.events WHERE event_schema = DATABASE()");
    expect((await agentFor(url).send({ type: "Erase" })).error.message).toContain("but other accounts' views (v)");
    expect(await event()).toEqual([`owner_${other.name}@%`]);
  });

  test.skipIf(MYSQL_8)("drops no key that it could not put back", async () => {
    const [db, other] = [await database(server), await database(server)];
    await other.run(TABLE);
    await run(db, `${SCHEMA}; ALTER TABLE flotilla_notes ADD FOREIGN KEY (n) REFERENCES ${other.name}.t (n)`);
    const before = await schemaOf(db);
    const { error } = await agentFor(`${await owner(db, db.name)}/${db.name}`).send({ type: "Erase" });
    expect([error.code, await schemaOf(db), await db.agent.states()]).toEqual(["database_error", before, ["applied"]]);
  });

  test.skipIf(MYSQL_8)("puts back the keys that a clean which was cut off has dropped", async () => {
    const [db, other] = [await database(server), await database(server)];
    const limited = agentFor(`${await owner(db, db.name)}/${db.name}`);
    await run(
      db,
      `${TABLE}; CREATE TABLE a (n int, FOREIGN KEY (n) REFERENCES t (n));
      CREATE TABLE p (n int PRIMARY KEY); CREATE TABLE b (n int, FOREIGN KEY (n) REFERENCES p (n))`,
    );
    await other.run(`CREATE TABLE c (n int, FOREIGN KEY (n) REFERENCES ${db.name}.t (n))`);
    const before = await schemaOf(db);
    const keyed = await db.column(
      "SELECT table_name FROM information_schema.referential_constraints WHERE constraint_schema = DATABASE()",
    );
    await other.run(`BEGIN; SELECT * FROM ${db.name}.${keyed.at(-1)}`);
    const cutOff = limited.send({ type: "Erase" });
    const waiting = () => db.inState("Waiting for table metadata lock");
    await expect.poll(waiting).toHaveLength(1);
    await db.run(`KILL ${await waiting()}`);
    await cutOff;
    await other.run("COMMIT");
    expect(await db.column("SHOW TABLES LIKE '%being_cleaned'")).toHaveLength(2);
    expect((await limited.send({ type: "Erase" })).error.code).toBe("outside_schema");
    expect([await schemaOf(db), await db.agent.states()]).toEqual([before, ["applied"]]);
  });
});

describe("drift", () => {
  const SCHEMA = `CREATE TABLE t (n int PRIMARY KEY, a varchar(9), b int, g int AS (b + 1), at timestamp NULL, s date NOT NULL, e date NOT NULL, KEY k (b));
    CREATE TABLE log (n int) PARTITION BY RANGE (n) (PARTITION p1 VALUES LESS THAN (1));
    CREATE TABLE spread (n int) PARTITION BY HASH (n) PARTITIONS 2; CREATE TABLE old (n int, KEY (n)) ENGINE MyISAM;
    ${mariadb("CREATE SEQUENCE s; CREATE TABLE numbered (n int DEFAULT NEXTVAL(s));")} CREATE VIEW v AS SELECT n FROM t; CREATE PROCEDURE p() DO 1;
    CREATE TRIGGER one BEFORE INSERT ON t FOR EACH ROW SET NEW.b = 1; CREATE TRIGGER two BEFORE INSERT ON t FOR EACH ROW SET NEW.b = 2;
    CREATE TABLE x (a varchar(9) DEFAULT (concat('a', 'b')), b varchar(9), n int, CONSTRAINT c CHECK (a <> 'it''s.'), KEY k (n));
    ${MYSQL_8 ? "CREATE INDEX f ON x ((concat(a, 'x')));" : ""}
    CREATE EVENT ev ON SCHEDULE EVERY 1 DAY DO DO 1`;

  const ON_MYSQL_8 = [
    ["ALTER TABLE x ALTER INDEX k INVISIBLE", "ignored"],
    ["ALTER TABLE x ALTER n SET INVISIBLE", "extra"],
    ["ALTER TABLE x ALTER CHECK c NOT ENFORCED", "enforced"],
    ["DROP INDEX f ON x; CREATE INDEX f ON x ((concat(a, 'y')))", "definition"],
    ["ALTER TABLE x ALTER b SET DEFAULT 'uuid()'", "default"],
    ["ALTER TABLE x ALTER b SET DEFAULT (uuid())", "extra"],
    ["ALTER TABLE x ADD z binary(2) DEFAULT 0x00ff", "column"],
    ["ALTER TABLE x ALTER z SET DEFAULT 0x00fe", "default"],
    [
      "SET NAMES latin1; ALTER TABLE x ADD CHECK (a <> 'q'), ADD g text AS (concat(a, 'x')); SET NAMES utf8mb4",
      "check column",
    ],
    ["ALTER TABLE x FORCE", ""],
  ];

  test("says when the login may not read a body", async () => {
    const db = await database(server);
    const dir = project({ "migrations/1_a.sql": "CREATE PROCEDURE p() DO 1" });
    await dir.run(["apply", "-d", db.url]);
    const { stderr } = await dir.run(["drift", "-d", `${await owner(db, db.name)}/${db.name}`, "--scratch", db.url]);
    expect(stderr).toContain("may not read the body of procedure p");
  });

  test("compares the days of events that a migration spells out, and no others", async () => {
    const db = await database(server);
    const inDays = (days) => `'${new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 10)} 03:00:00'`;
    const [start, later] = [inDays(10), inDays(11)];
    // Of an event that is made on a whole minute, a time on one may have come from NOW().
    const dir = project({
      "migrations/1_a.sql": `SET timestamp = ${Math.floor(Date.now() / 60_000) * 60 + 30};
        CREATE EVENT weekly ON SCHEDULE EVERY 1 WEEK STARTS ${start} DO DO 1;
        CREATE EVENT once ON SCHEDULE AT ${start} DO DO 1;
        CREATE EVENT relative ON SCHEDULE EVERY 1 WEEK STARTS CURRENT_DATE + INTERVAL 2 DAY DO DO 1`,
    });
    await dir.run(["apply", "-d", db.url]);
    await db.run(`ALTER EVENT weekly ON SCHEDULE EVERY 1 WEEK STARTS ${later}; DROP EVENT once;
      ALTER EVENT relative ON SCHEDULE EVERY 1 WEEK STARTS CURRENT_DATE + INTERVAL 3 DAY`);
    const { stdout } = await dir.run(["drift", "-d", db.url, "--scratch", db.url]);
    expect(stdout.match(/event \w+/g)?.sort(), stdout).toEqual(["event once", "event weekly"]);
  });

  test("sees each change of behaviour, and nothing else", async () => {
    const [db, twin] = [await database(server), await database(server)];
    await twin.run(`ALTER DATABASE COLLATE utf8mb4_unicode_520_ci; USE ${twin.name}; ${SCHEMA}`);
    await db.run(SCHEMA);
    let before = await schemaOf(db);
    expect(diffAcrossDefaults(before, await schemaOf(twin))).toEqual([]);
    await twin.run("ALTER TABLE t MODIFY a varchar(9) COLLATE utf8mb4_general_ci");
    expect(diffAcrossDefaults(before, await schemaOf(twin))).toMatchObject([{ kind: "column", name: "a" }]);

    const changes = [
      ["ALTER EVENT ev DISABLE", "enabled"],
      ["ALTER EVENT ev ON SCHEDULE EVERY 1 DAY STARTS '2037-01-01 03:07:00'", "postponed starts"],
      ["ALTER TABLE t ALTER INDEX k IGNORED", "ignored"],
      ["ALTER TABLE x ALTER a SET DEFAULT (concat('a', 'c'))", "default"],
      ["ALTER TABLE x DROP KEY k; ALTER TABLE x ADD KEY k (n DESC)", "definition"],
      ...(MYSQL_8 ? ON_MYSQL_8 : []),
      ["ALTER TABLE old DISABLE KEYS", "disabled"],
      ["ALTER TABLE t ALTER a SET DEFAULT ''", "default"],
      ["ALTER TABLE t MODIFY b int INVISIBLE", "extra"],
      ["ALTER TABLE t MODIFY g int AS (b + 2)", "generated"],
      ["ALTER TABLE t MODIFY at timestamp NULL ON UPDATE NOW()", "extra"],
      ["ALTER TABLE t ADD PERIOD FOR stay (s, e)", "check period"],
      ["ALTER TABLE numbered ADD SYSTEM VERSIONING", "versioned"],
      ["ALTER TABLE spread ADD PARTITION PARTITIONS 1", "partition"],
      ["ALTER TABLE log PARTITION BY RANGE (n + 1) (PARTITION p1 VALUES LESS THAN (1))", "partitioning"],
      ["ALTER SEQUENCE s INCREMENT BY 10 CYCLE", "cycle increment"],
      ["ALTER PROCEDURE p READS SQL DATA", "data_access"],
      ["ALTER SQL SECURITY INVOKER VIEW v AS SELECT n FROM t WITH CHECK OPTION", "check security"],
      [
        "DROP TRIGGER two; CREATE TRIGGER two BEFORE INSERT ON t FOR EACH ROW PRECEDES one SET NEW.b = 2",
        "order order",
      ],
      ["SET sql_mode = ''; DROP PROCEDURE p; CREATE PROCEDURE p() READS SQL DATA DO 1", "sql_mode"],
      ["ALTER TABLE t COMMENT 'x', STATS_PERSISTENT = 1, MODIFY n int(5) COMMENT 'y'", ""],
      ["DO NEXTVAL(s)", ""],
      [
        "ALTER TABLE log ADD PARTITION (PARTITION p2 VALUES LESS THAN (2)); CREATE TABLE _t_gho (n int); CREATE TABLE flotilla_seeds (n int)",
        "",
      ],
      ["CREATE TABLE flotilla_notes (n int)", "table"],
    ];
    for (const [sql, expected] of runnable(changes)) {
      await db.run(sql);
      const after = await schemaOf(db);
      const isExcused = ({ kind, name }) =>
        after.some((each) => each.kind === kind && each.name === name && each.counts);
      const differences = diffAcrossDefaults(before, after).filter((each) => !isExcused(each));
      const seen = differences.flatMap(({ kind, traits }) =>
        traits.length > 0 ? traits.map(({ trait }) => trait) : [kind],
      );
      expect([sql, seen.sort().join(" ")]).toEqual([sql, expected]);
      before = after;
    }
    expect(await schemaOf(db, ["comments"])).toContainEqual(
      expect.objectContaining({ traits: expect.objectContaining({ comment: "y" }) }),
    );
  });
});

describe("code", () => {
  /** Our transaction has written less, so the server picks it. */
  async function deadlock(db, after) {
    await run(db, `${TABLE}; INSERT INTO t VALUES (1), (2)`);
    await db.run("BEGIN; INSERT INTO t VALUES (11), (12), (13), (14); SELECT n FROM t WHERE n = 2 FOR UPDATE");
    const body = `await connection.beginTransaction(); await query("UPDATE t SET n = 0 WHERE n = 1");
      await query("SELECT n FROM t WHERE n = 2 FOR UPDATE").catch(() => {}); ${after}`;
    const done = run(db, code(body), { lockTimeoutMs: 100_000 });
    await expect
      .poll(async () => (await db.run("SHOW GLOBAL STATUS LIKE 'Innodb_row_lock_current_waits'"))[0][0][1])
      .toBe("1");
    await db.run("SELECT n FROM t WHERE n = 1 FOR UPDATE; ROLLBACK");
    return [(await done)?.message, await db.column(ROWS), (await db.agent.states()).at(-1)];
  }

  test("no query runs after the server has rolled its transaction back, until it begins again", async () => {
    const goOn = 'await connection.execute("INSERT INTO t VALUES (?)", [3]); await connection.commit();';
    expect(await deadlock(await database(server), goOn)).toEqual([
      expect.stringContaining("rolled"),
      [1, 2],
      "running",
    ]);
    const again = `await connection.rollback(); await connection.beginTransaction(); ${goOn}`;
    expect(await deadlock(await database(server), again)).toEqual([undefined, [1, 2, 3], "applied"]);
  });

  test.each(["BEGIN", "SET autocommit = 0"])(
    "after %s, a ROLLBACK that comes too late blocks the target",
    async (begin) => {
      const db = await database(server);
      await run(db, TABLE);
      const statements = [
        begin,
        "INSERT INTO t VALUES (1)",
        "CREATE TABLE u (n int)",
        "ROLLBACK",
        "INSERT INTO t VALUES (2)",
      ];
      const failure = await run(
        db,
        code(`for (const sql of ${JSON.stringify(statements)}) await query(sql).catch(() => {});`),
      );
      expect([failure.code, await db.column(ROWS), await db.agent.states()]).toEqual([
        "interrupted",
        [1],
        ["applied", "running"],
      ]);
    },
  );

  test("a migration that counts as shared may roll back too late", async () => {
    const db = await database(server);
    await run(db, TABLE);
    const body =
      'for (const sql of ["BEGIN", "INSERT INTO t VALUES (1)", "CREATE TABLE u (n int)", "ROLLBACK"]) await query(sql);';
    expect([await run(db, code(body), { shared: true }), await db.column(ROWS)]).toEqual([undefined, [1]]);
  });

  test.each(["connection.changeUser({})", "connection.reset()", 'query("DO RELEASE_ALL_LOCKS()")'])(
    "the lock is taken again after %s",
    async (call) => {
      const db = await database(server);
      const body = `await ${call}; await query("CREATE TABLE t AS SELECT IS_USED_LOCK(?) = CONNECTION_ID() AS n", [LOCK]);`;
      const hash = createHash("sha256").update(`\`${db.name}\`.\`flotilla_history\``).digest("hex");
      expect(await run(db, code(body, `const LOCK = "flotilla_${hash.slice(0, 40)}";`))).toBeUndefined();
      expect([await db.column(ROWS), await db.agent.states()]).toEqual([[1], ["applied"]]);
    },
  );

  test("ROW_COUNT() tells of the code's own last statement", async () => {
    const db = await database(server);
    await run(db, `${TABLE}; CREATE PROCEDURE p() INSERT INTO t VALUES (7), (8)`);
    const body = `await query("CALL p()"); const [{ n }] = await query("SELECT ROW_COUNT() AS n");
      await query("INSERT INTO t VALUES (?)", [n]);`;
    expect([await run(db, code(body)), await db.column(ROWS)]).toEqual([undefined, [2, 7, 8]]);
  });

  test("the driver's own methods work, and those that nobody awaits are waited for", async () => {
    const db = await database(server);
    const body = `await query("${TABLE}");
      const insert = await connection.prepare("INSERT INTO t VALUES (?)"); await insert.execute([1]); await insert.close();
      await connection.execute("INSERT INTO nope VALUES (?)", [1]).catch((error) => query("INSERT INTO t VALUES (?)", [error.errno]));
      const seen = []; for await (const { n } of connection.connection.query("${ROWS}").stream()) seen.push(n);
      seen.forEach(async (n) => { await connection.ping(); await connection.execute("INSERT INTO t VALUES (?)", [n + 1]); });`;
    expect([await run(db, code(body)), await db.column(ROWS)]).toEqual([undefined, [1, 2, 1146, 1147]]);
  });

  test.each([
    'await connection.commit(); await query("DELETE FROM t")',
    'await query("DROP TABLE t")',
    'await query("CALL p()")',
  ])("skipIf cannot write by %s", async (body) => {
    const db = await database(server);
    await run(db, `${TABLE}; INSERT INTO t VALUES (1); CREATE PROCEDURE p() BEGIN COMMIT; DELETE FROM t; COMMIT; END`);
    const failure = await run(db, code("", `export async function skipIf({ query, connection }) { ${body} }`));
    expect([failure.code, await db.column(ROWS)]).toEqual(["migration_failed", [1]]);
  });
});

describe("the history", () => {
  test.each(
    runnable([
      ["SET SESSION TRANSACTION READ ONLY", MYSQL_8 ? "@@transaction_read_only = 1" : "@@tx_read_only = 1"],
      ["SET TRANSACTION READ ONLY", "1"],
      ["SET sql_select_limit = 0, sql_safe_updates = 1, max_join_size = 1", "@@sql_select_limit = 0"],
      ["SET sql_mode = 'ORACLE,EMPTY_STRING_IS_NULL', time_zone = '+09:00'", "@@sql_mode LIKE '%ORACLE%'"],
      ["SET character_set_results = utf16", "@@character_set_results = 'utf16'"],
      ["SET enforce_storage_engine = MyISAM, sql_mode = ''", "@@enforce_storage_engine = 'MyISAM'"],
    ]),
  )("is written and read whatever %s does, which still holds for the script", async (setting, holds) => {
    const db = await database(server);
    const check = `DO IF(${holds}, 1, (SELECT 1 UNION SELECT 2) + ~0)`;
    expect(await run(db, `${setting}; ${check}; ${check}`)).toBeUndefined();
    expect(await run({ url: `${db.url}?init-command=${encodeURIComponent(setting)}` }, check)).toBeUndefined();
    expect(await run({ url: db.url }, code(`await query(${JSON.stringify(setting)});`))).toBeUndefined();
    expect(await db.agent.states()).toEqual(["applied", "applied", "applied"]);
    expect(await db.column("SELECT engine FROM information_schema.tables WHERE table_schema = DATABASE()")).toEqual([
      "InnoDB",
    ]);
  });

  test("is written under the login's own role", async () => {
    const db = await database(server);
    await db.run(`CREATE ROLE migrator; GRANT ALL ON ${db.name}.* TO migrator; CREATE USER hat IDENTIFIED BY 'pw';
      GRANT migrator TO hat; SET DEFAULT ROLE migrator ${MYSQL_8 ? "TO" : "FOR"} hat`);
    const url = db.url.replace(/admin:[^@]*/, "hat:pw");
    expect((await run({ url }, `${TABLE}; SET ROLE NONE; DO 1; INSERT INTO t VALUES (1)`)).message).toMatch(
      /INSERT command denied.*[`']t[`']/,
    );
    expect((await db.agent.review()).entries).toMatchObject([{ state: "partial", checkpoint: { done: 3 } }]);
  });

  test("is in the binary log whole, and a script's hidden rows are not", async () => {
    const db = await database(server);
    const [[[file, at]]] = await db.run(MYSQL_8 ? "SHOW BINARY LOG STATUS" : "SHOW MASTER STATUS");
    const script = `SET sql_log_bin = 0; ${TABLE}; INSERT INTO t VALUES (1); SET sql_log_bin = 1; INSERT INTO t VALUES (2);
      BEGIN; SET sql_log_bin = 0; INSERT INTO t VALUES (3); COMMIT`;
    expect([await run(db, script), await db.column(ROWS)]).toEqual([undefined, [1, 2, 3]]);
    const events = (await db.run(`SHOW BINLOG EVENTS IN '${file}' FROM ${at}`))[0].map((event) => event[5]);
    expect(events.flatMap((event) => /CREATE TABLE \S+|INSERT INTO t .*/.exec(event) ?? [])).toEqual([
      `CREATE TABLE \`${db.name}\`.\`flotilla_history\``,
      "INSERT INTO t VALUES (2)",
    ]);
    expect(events.findLast((event) => event.includes("REPLACE"))).toContain(Buffer.from("applied").toString("hex"));
  });
});
