import { beforeEach, expect, inject, test } from "vitest";
import { scratch } from "../../../library/testing.ts";
import { flagsFor, postgres } from "../../support/engines.ts";
import { needs } from "../../support/installed.mjs";
import { pgbouncer } from "../../support/pgbouncer.ts";
import { project } from "../../support/project.ts";

beforeEach(needs("pgbouncer"));

const FILES = { "migrations/1_a.sql": "CREATE TABLE t (n int);\n-- flotilla: down\nDROP TABLE t;" };

/** Starts a PgBouncer that takes any database's name, and after a failed login would not try again for an hour. */
async function pooler(database = "") {
  return (await pgbouncer({ server_login_retry: 3600 }, { database }))(`${inject("postgresUrl")}/postgres`);
}

test("a scratch database is made and dropped through a pooler", async () => {
  const report = await project(FILES).json(["validate", "--scratch", await pooler()]);
  expect(report).toMatchObject({ exitCode: 0, checks: [{ status: "reversible" }] });
});

test("a tenant's replay keeps its roles from one transaction to the next through a pooler", async () => {
  const url = await pooler();
  const dir = project({
    "flotilla.toml": `scratch = "${url}"\n[[targets]]\nurl = "${url}"\nschemas = ["a"]`,
    "migrations/1_a.sql": "DO $$ BEGIN IF to_regrole('pooled') IS NULL THEN CREATE ROLE pooled; END IF; END $$",
    "migrations/2_b.sql":
      "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; CREATE TABLE t (); GRANT SELECT ON t TO pooled",
  });
  expect(await dir.json(["squash", "--through", "2"])).toMatchObject({ exitCode: 0 });
  expect(dir.read("migrations/checkpoints/2_postgres.sql")).toContain("GRANT SELECT ON TABLE t TO pooled");
});

test("nothing is replayed through a pooler that leads every name to one real database", async () => {
  const [db, dir] = [await postgres.database(), project(FILES)];
  await dir.run(["apply", ...flagsFor(db)]);
  await db.query("INSERT INTO t VALUES (1)");
  const url = await pooler(`dbname=${db.name}`);
  const refusal = `leads to the database ${db.name}`;
  for (const command of [["validate"], ["drift", ...flagsFor(db)]])
    expect((await dir.json([...command, "--scratch", url])).error.message).toContain(refusal);
  await expect(scratch({ migrations: dir.path("migrations"), postgres: url })).rejects.toThrow(refusal);
  expect(await db.query("SELECT n FROM t")).toEqual([[1]]);
});
