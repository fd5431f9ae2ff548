import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { flagsFor, postgres, sqlite } from "../support/engines.ts";
import { CLI, project } from "../support/project.ts";
import { byName, expectOnce, fleet, migrations, restarts, sleepers, untilFile, WITH_FUNCTIONS } from "./support.ts";

const APPLY = ["apply", "--waves", "100%", "--max-failures", "100%"];

test("targets that crash the driver fail as agent_crashed, and the rest finish", async () => {
  const dir = project({ ...WITH_FUNCTIONS, ...migrations("", "SELECT crash('poison'), end_thread('quitter');", "") });
  const bad = await fleet(dir, sqlite, ["poison", "quitter", "unreadable"]);
  const good = await fleet(dir, sqlite, [..."abcdefghrstuvwxyz"]);
  const report = await dir.json([...APPLY, "--glob", "tenants/*.db"]);

  expect(report).toMatchObject({ exitCode: 1, summary: { applied: good.length, failed: 3 } });
  const failed = report.targets.filter(({ error }) => error);
  expect(failed.map(({ error }) => error.code)).toEqual(bad.map(() => "agent_crashed"));
  expect(failed[0]).toMatchObject({ applied: ["1"], error: { migration: "2" } });
  await expectOnce(bad[0], ["1"]);
  for (const db of good) await expectOnce(db, ["1", "2", "3"]);
});

test("--timeout ends a PostgreSQL statement on the server, with no restart and no harm to a neighbour", async () => {
  const dir = project(migrations("", "SELECT pg_sleep(600) WHERE current_database() LIKE 'stuck%';"));
  const good = await postgres.database(dir);
  const stuck = await postgres.database(dir, { name: `stuck_${good.name}` });
  const { events, done } = dir.watch([...APPLY, "--timeout", "4s", ...flagsFor(stuck, good)]);

  expect(byName(await done)).toMatchObject({
    [stuck.name]: { status: "failed", applied: ["1"], error: { code: "timeout", migration: "2" } },
    [good.name]: { status: "applied" },
  });
  expect(restarts(events)).toEqual([]);
  expect(await sleepers(stuck)).toEqual([]);
  await expectOnce(stuck, ["1"]);
  await expectOnce(good, ["1", "2"]);
});

test("--timeout ends a SQLite statement by a kill, keeps earlier migrations, and harms no neighbour", async () => {
  const dir = project({ ...WITH_FUNCTIONS, ...migrations("", "SELECT hold('stuck');") });
  const [stuck, ...good] = await fleet(dir, sqlite, ["stuck", "a", "b", "c"]);
  const report = await dir.json([...APPLY, "--timeout", "4s", ...flagsFor(stuck, ...good)]);

  expect(report.summary).toEqual({ failed: 1, applied: 3 });
  expect(report.targets.find(({ error }) => error)).toMatchObject({ error: { code: "timeout", migration: "2" } });
  await expectOnce(stuck, ["1"]);
  for (const db of good) await expectOnce(db, ["1", "2"]);
});

test.each([
  ["full", "database_error"],
  ["frozen", "access_denied"],
])("a %s file fails with %s, loses nothing, and is finished by the next run", async (name, code) => {
  const dir = project({ ...WITH_FUNCTIONS, ...migrations(""), space: "" });
  const [db, good] = await fleet(dir, sqlite, [name, "good"]);
  const apply = () => dir.json([...APPLY, ...flagsFor(db, good)]);
  await apply();
  dir.remove("space");
  dir.write(migrations("", "CREATE TABLE big AS SELECT zeroblob(1000000) AS bytes;"));

  const report = await apply();
  expect(report.summary).toEqual({ failed: 1, applied: 1 });
  expect(report.targets.find(({ error }) => error).error.code).toBe(code);
  await expectOnce(db, ["1"]);
  dir.write({ space: "" });
  expect(await apply()).toMatchObject({ exitCode: 0 });
  for (const each of [db, good]) await expectOnce(each, ["1", "2"]);
});

test("a write that the system refuses at the commit loses nothing, and keeps the earlier migrations", async () => {
  const command = ["sh", "-c", 'ulimit -f 400; exec "$@"', "sh", process.execPath, CLI, "agent", "sqlite"];
  const dir = project({
    ...migrations("", "CREATE TABLE big AS SELECT zeroblob(1000000) AS bytes;"),
    "flotilla.toml": `[agents.sqlite]\ncommand = ${JSON.stringify(command)}`,
  });
  const db = await sqlite.database(dir);
  const { target } = await dir.json(["apply", ...flagsFor(db)]);
  expect(target).toMatchObject({ status: "failed", applied: ["1"], error: { code: "database_error", migration: "2" } });
  await expectOnce(db, ["1"]);
  expect(await db.value("PRAGMA integrity_check")).toBe("ok");
});

test("the first SIGINT rolls back on both engines and prints the report", async () => {
  const dir = project({
    ...WITH_FUNCTIONS,
    ...migrations(""),
    "migrations/2_file.sql": "-- flotilla: engines sqlite\nINSERT INTO effects VALUES ('x'); SELECT hold('stuck');",
    "migrations/3_server.sql": `-- flotilla: engines postgres\nINSERT INTO effects VALUES ('x'); ${postgres.hang}`,
  });
  const [file, db] = [await sqlite.database(dir, { name: "stuck" }), await postgres.database(dir)];
  const { child, done } = dir.watch([...APPLY, ...flagsFor(file, db)]);
  await untilFile(dir, "stuck.held");
  await expect.poll(() => sleepers(db)).toHaveLength(1);
  child.kill("SIGINT");

  expect(await done).toMatchObject({ exitCode: 130, halted: { reason: "interrupted" }, summary: { skipped: 2 } });
  expect(await sleepers(db)).toEqual([]);
  expect(await db.column("SELECT id FROM effects")).toEqual(["1"]);
  if ((await file.tables()).length > 0) await expectOnce(file, ["1"]);
});

test("the first SIGTERM kills a stuck agent only when a neighbour's statement outside a transaction is done", async () => {
  const dir = project({
    ...WITH_FUNCTIONS,
    ...migrations("SELECT hold('stuck');"),
    "migrations/2_copy.sql": "VACUUM INTO coalesce(hold('busy'), 'copy.db');",
  });
  const { child, done } = dir.watch([...APPLY, ...flagsFor(...(await fleet(dir, sqlite, ["busy", "stuck"])))]);
  await untilFile(dir, "busy.held");
  await untilFile(dir, "stuck.held");
  // Not child.kill, which follows up with SIGKILL after five seconds.
  process.kill(child.pid, "SIGTERM");
  // Nothing is meant to happen here: this is longer than a stuck command is given before its agent is killed.
  await sleep(2500);
  dir.write({ "busy.released": "" });

  const report = await done;
  expect(report.exitCode).toBe(143);
  expect(byName(report)).toMatchObject({
    busy: { applied: ["1", "2"], problems: [] },
    stuck: { status: "skipped", applied: [] },
  });
});
