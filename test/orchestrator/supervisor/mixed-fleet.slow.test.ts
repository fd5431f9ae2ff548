import { expect, onTestFinished, test } from "vitest";
import { database as mysqlDatabase } from "../../agents/mysql/support.ts";
import { inStore, urlOf } from "../../agents/surreal/support.ts";
import { connect, flagsFor, postgres, sqlite } from "../../support/engines.ts";
import { needsMariadb, startMariadb } from "../../support/mariadb-server.mjs";
import { childrenOf, project } from "../../support/project.ts";

const MIGRATIONS = {
  "migrations/1_counter.sql": "CREATE TABLE counter (n integer); INSERT INTO counter VALUES (1);",
  "migrations/2_double.sql": "UPDATE counter SET n = n * 2;",
  "migrations/10_add.sql": "UPDATE counter SET n = n + 1;",
};

async function fleet(dir, engine, size) {
  const databases = [];
  while (databases.length < size) databases.push(await engine.database(dir));
  return databases;
}

test("one apply migrates 200 SQLite files and 20 PostgreSQL databases with two agents", async () => {
  const dir = project(MIGRATIONS);
  const [files, databases] = [await fleet(dir, sqlite, 200), await fleet(dir, postgres, 20)];
  const args = ["apply", "--glob", "tenants/*.db", ...flagsFor(...databases)];

  const first = await dir.json([...args, "--log-level", "debug"]);
  const logs = first.stderr
    .split("\n")
    .filter((line) => line.startsWith("{"))
    .map((line) => JSON.parse(line));
  expect(first).toMatchObject({ exitCode: 0, summary: { applied: 220 } });
  expect(
    logs
      .filter(({ msg }) => msg === "agent started")
      .map(({ agent }) => agent)
      .sort(),
  ).toEqual(["postgres", "sqlite"]);
  expect(logs.find(({ msg }) => msg === "target_finished").runId).toBe(first.runId);
  for (const db of [...files, ...databases]) expect(await db.value("SELECT n FROM counter")).toBe(3);
  expect(await dir.json(args)).toMatchObject({ exitCode: 0, summary: { current: 220 } });
});

test("agents killed in the middle of a run are restarted, and every migration is applied once", async () => {
  const dir = project({
    ...MIGRATIONS,
    "migrations/3_wait.sql":
      "-- flotilla: engines postgres\n-- flotilla: lock-timeout 0\nSELECT pg_advisory_xact_lock(1);",
  });
  const [files, databases] = [await fleet(dir, sqlite, 60), await fleet(dir, postgres, 3)];
  const gatekeeper = await connect(databases[0].url);
  await gatekeeper.query("SELECT pg_advisory_lock(1)");

  const { child, events, done } = dir.watch([
    "apply",
    "--waves",
    "100%",
    "--glob",
    "tenants/*.db",
    ...flagsFor(...databases),
  ]);
  await expect
    .poll(() => events.some(({ target, migration }) => target === databases[0].name && migration === "3"))
    .toBe(true);
  const agents = childrenOf(child.pid);
  expect(agents.map(({ args }) => args.split(" ").at(-1)).sort()).toEqual(["postgres", "sqlite"]);
  for (const { pid } of agents) process.kill(pid, "SIGKILL");
  await expect
    .poll(() => events.some(({ type, agent }) => type === "agent_restarted" && agent === "postgres"))
    .toBe(true);
  await gatekeeper.query("SELECT pg_advisory_unlock(1)");

  const report = await done;
  expect(report).toMatchObject({ exitCode: 0, summary: { applied: 63 } });
  for (const { applied } of report.targets) expect(applied).toEqual(expect.arrayContaining(["1", "2", "10"]));
  for (const db of [...files, ...databases]) expect(await db.column("SELECT n FROM counter")).toEqual([3]);
});

test("one apply migrates four engines, and three of them finish while the fourth's agent is killed", async (context) => {
  needsMariadb(context);
  const server = await startMariadb();
  onTestFinished(() => server.remove());
  const only = (engines, sql) => `-- flotilla: engines ${engines}\n-- flotilla: lock-timeout 0\n${sql}`;
  const dir = project({
    "migrations/1_counter.sql": only("postgres,sqlite,mysql", MIGRATIONS["migrations/1_counter.sql"]),
    "migrations/2_counter.surql": only("surreal", "CREATE counter:one SET n = 1;"),
    "migrations/3_wait.sql": only("postgres", "SELECT pg_advisory_xact_lock(1);"),
    "migrations/4_wait.sql": only("mysql", "DO GET_LOCK('gate', 600);"),
    "migrations/5_double.sql": MIGRATIONS["migrations/2_double.sql"],
  });
  const [file, pg, mysql] = [await sqlite.database(dir), await postgres.database(dir), await mysqlDatabase(server)];
  const gatekeeper = await connect(pg.url);
  await gatekeeper.query("SELECT pg_advisory_lock(1)");
  await mysql.run("DO GET_LOCK('gate', 0)");

  const { child, events, done } = dir.watch([
    "apply",
    "--create",
    "--waves",
    "100%",
    "-d",
    urlOf(),
    ...flagsFor(file, pg, mysql),
  ]);
  const seen = (type) => events.filter((event) => event.type === type);
  const reached = ({ name }, id) =>
    seen("migration_started").some(({ target, migration }) => target === name && migration === id);
  await expect.poll(() => reached(pg, "3") && reached(mysql, "4")).toBe(true);
  process.kill(childrenOf(child.pid).find(({ args }) => args.endsWith("agent postgres")).pid, "SIGKILL");
  await mysql.run("DO RELEASE_LOCK('gate')");
  await expect
    .poll(() =>
      seen("target_finished")
        .map(({ report }) => `${report.engine} ${report.status}`)
        .sort(),
    )
    .toEqual(["mysql applied", "sqlite applied", "surreal applied"]);
  await gatekeeper.query("SELECT pg_advisory_unlock(1)");

  expect(await done).toMatchObject({ exitCode: 0, summary: { applied: 4 } });
  expect(seen("agent_restarted").map(({ agent }) => agent)).toEqual(["postgres"]);
  for (const db of [file, pg, mysql]) expect(await db.column("SELECT n FROM counter")).toEqual([2]);
  expect(await inStore(dir, "SELECT VALUE n FROM counter")).toEqual([[2]]);
});
