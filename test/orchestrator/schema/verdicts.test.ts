import { expect, inject, test } from "vitest";
import { flagsFor, onPostgres, postgres, sqlite, uniqueName } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const SCRATCH = ["--scratch", inject("postgresUrl")];
const findings = ({ targets }) =>
  Object.fromEntries(
    targets
      .filter(({ status }) => status !== "matching")
      .map(({ name, status, differences }) => [
        name,
        differences?.map((it) => `${it.change} ${it.name}`).join() ?? status,
      ]),
  );

test("a target that has had no migration is not checked, and one that has another's placeholder value has drifted", async () => {
  const names = Array.from({ length: 5 }, (_, index) => `t${index}`);
  const target = (name) =>
    `[[targets]]\nurl = "sqlite:tenants/${name}.db"\nplaceholders = { who = "${name}"${name === "t4" ? ', cur = "EUR"' : ""} }\n`;
  const dir = project({
    "migrations/1_a.sql": "CREATE TABLE a (who, cur DEFAULT '${cur}'); INSERT INTO a (who) VALUES ('${who}');",
    "flotilla.toml": `[migrations]\nplaceholders = { cur = "USD", who = "" }\n${names.map(target).join("")}`,
  });
  const dbs = await Promise.all(names.map((name) => sqlite.database(dir, { name })));
  expect(await dir.json(["drift"])).toMatchObject({ exitCode: 1, summary: { unchecked: 5 } });
  await dir.run(["apply"]);
  await dbs[4].query("DROP TABLE a; CREATE TABLE a (who, cur DEFAULT 'USD')");
  expect(findings(await dir.json(["drift"]))).toEqual({ t4: "changed cur" });
});

test("a lost partition with a computed name is drift, unless the calendar may explain it", async () => {
  const db = await postgres.database();
  const names = ["whole", "gap", "past", "last", "older"];
  const dir = project({
    "migrations/1_a.sql": `CREATE TABLE e (day date) PARTITION BY RANGE (day);
      DO $$ DECLARE y int; BEGIN FOREACH y IN ARRAY '{2001,2090,2091,2092}'::int[] LOOP
        EXECUTE format('CREATE TABLE e_%s PARTITION OF e FOR VALUES FROM (%L) TO (%L)', y, make_date(y, 1, 1), make_date(y + 1, 1, 1));
      END LOOP; END $$`,
    "flotilla.toml": `[[targets]]\nurl = "${db.url}"\nschemas = ${JSON.stringify(names)}`,
  });
  await dir.run(["apply", "--create"]);
  await db.query(`DROP TABLE gap.e_2091, past.e_2001, past.e_2090, past.e_2091, past.e_2092, last.e_2092, older.e_2092;
    ${["gap", "past", "older"].map((name) => `UPDATE ${name}.flotilla_history SET applied_at = '2020-01-01'`).join(";")}`);
  const report = await dir.json(["drift", ...SCRATCH]);
  expect(findings(report)).toEqual({ gap: "missing e_2091", past: "missing e_2001", last: "missing e_2092" });
  expect(report.warnings).toContainEqual(expect.stringContaining("older. It lacks the partition e_2092"));
  const amongPeers = await dir.json(["drift", "--only", "whole", "--only", "gap"]);
  expect(amongPeers.warnings).toEqual([expect.stringContaining("gap. It lacks the partition e_2091")]);
});

test("own names, own values and partitions made at run time are no drift, and a lost partition is", async () => {
  const db = await postgres.database();
  const names = ["ta", "tb", "tc", "td"];
  const target = (name) =>
    `[[targets]]\nurl = "${db.url}"\nschemas = ["${name}"]\nplaceholders = { who = "shop-${name}" }\n`;
  const dir = project({
    "migrations/1_a.sql": `CREATE TABLE events (n int, who text DEFAULT '\${who}') PARTITION BY LIST (n);
      CREATE TABLE others PARTITION OF events DEFAULT;
      DO $$ BEGIN EXECUTE format('CREATE TABLE %I (n text DEFAULT %L)', current_schema() || '_log', current_schema()); END $$;`,
    "flotilla.toml": `[migrations]\nplaceholders = { who = "" }\n${names.map(target).join("")}`,
  });
  await dir.run(["apply", "--create"]);
  for (const name of ["ta", "tb", "td"])
    await db.query(`CREATE TABLE ${name}.p PARTITION OF ${name}.events FOR VALUES IN (1)`);
  await db.query("DROP TABLE td.others; CREATE EXTENSION hstore; CREATE PUBLICATION everything FOR ALL TABLES");
  const report = await dir.json(["drift"]);
  expect(findings(report)).toEqual({ td: "missing others" });
  expect(findings(await dir.json(["drift", ...SCRATCH, "--only", "tb", "--only", "td"]))).toEqual({
    td: "missing others",
  });
  expect(report.warnings).toEqual([expect.stringContaining("own value of who")]);
});

test("having checked no target fails, before anything is applied, and one that is passed over is named", async () => {
  const [db, twin, fresh] = [await postgres.database(), await postgres.database(), await postgres.database()];
  const dir = project({ "migrations/1_a.sql": "CREATE TABLE a (n int)" });
  expect(await dir.json(["apply", "--check-drift", ...flagsFor(db, twin)])).toMatchObject({ exitCode: 0 });
  dir.write({ "migrations/2_b.sql": "CREATE TABLE b (n int)" });
  expect(await dir.json(["drift", ...flagsFor(db)])).toMatchObject({
    exitCode: 1,
    ok: false,
    summary: { unchecked: 1 },
  });
  const refusal = await dir.json(["apply", "--check-drift", ...flagsFor(db)]);
  expect(refusal).toMatchObject({ exitCode: 2, error: { hint: expect.stringContaining("--scratch") } });
  expect(await db.history()).toEqual(["1"]);
  expect(await dir.json(["drift", ...flagsFor(db, twin, fresh)])).toMatchObject({
    exitCode: 0,
    summary: { matching: 2, unchecked: 1 },
    warnings: [`Not checked for drift: ${fresh.name}. It has had no migration.`],
  });
});

test("a platform's database has not drifted for its owner, locale, extensions or publications, but for a grant if asked", async () => {
  const [owner, name] = [uniqueName("owner"), uniqueName()];
  const admin = (sql) => onPostgres(`${inject("postgresUrl")}/postgres`, sql);
  await admin(`CREATE ROLE ${owner} LOGIN PASSWORD 'secret'`);
  await admin(`CREATE DATABASE ${name} OWNER ${owner} TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'POSIX'`);
  const db = await postgres.database(undefined, { name, create: false });
  await db.query(`CREATE SCHEMA extensions; GRANT USAGE ON SCHEMA extensions TO PUBLIC; CREATE PUBLICATION realtime;
    CREATE EXTENSION citext SCHEMA extensions VERSION '1.5'; CREATE EXTENSION hstore SCHEMA extensions;
    ALTER DATABASE ${name} SET search_path = public, extensions`);
  const url = Object.assign(new URL(db.url), { username: owner, password: "secret" }).href;
  const dir = project({
    "migrations/1_a.sql": `CREATE EXTENSION IF NOT EXISTS citext; CREATE TABLE a (mail citext CHECK (mail <> ''));
      GRANT SELECT ON a TO ${owner}, pg_monitor`,
    "flotilla.toml": `[drift]\ninclude = ["grants", "comments"]\n[[targets]]\nurl = "${url}"`,
  });
  expect(await dir.json(["apply"])).toMatchObject({ exitCode: 0 });
  await db.query("REVOKE SELECT ON a FROM pg_monitor");
  expect(findings(await dir.json(["drift", ...SCRATCH]))).toEqual({ [name]: "missing pg_monitor" });
});

test("what a module keeps from the replay does not reach a real target", async () => {
  const db = await postgres.database();
  const code = (table) => `import { nameOf } from "../names.ts";
    export const up = async ({ query }) => query(\`CREATE TABLE ${table} AS SELECT '\${await nameOf(query)}' AS name\`);`;
  const dir = project({
    "names.ts": `let name;
      export const nameOf = async (query) => (name ??= (await query("SELECT current_database() AS name"))[0].name);`,
    "migrations/1_a.ts": code("a"),
  });
  await dir.run(["apply", ...flagsFor(db)]);
  dir.write({ "migrations/2_b.ts": code("b") });
  await dir.run(["apply", "--check-drift", ...SCRATCH, ...flagsFor(db)]);
  expect(await db.column("SELECT name FROM b")).toEqual([db.name]);
});
