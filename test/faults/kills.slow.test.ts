import { describe, expect, test } from "vitest";
import { ENGINES, flagsFor, postgres, sqlite } from "../support/engines.ts";
import { CLI, childrenOf, project } from "../support/project.ts";
import {
  expectOnce,
  fixture,
  isRunning,
  migrations,
  restarts,
  sleepers,
  untilFile,
  WITH_FUNCTIONS,
} from "./support.ts";

const REVIEWED = '"histories"';
const STEPS = {
  "before the first migration": '"started".*"1"',
  "inside the first migration": "inside 1",
  "inside the last migration": "inside 2",
  "after a commit that nobody has heard of": '"committed"',
};
const MARKS = {
  sqlite: (text) => `SELECT mark('${text}');`,
  postgres: (text) => `DO $$ BEGIN RAISE NOTICE '${text}'; PERFORM pg_sleep(0.05); END $$;`,
};

describe.each(ENGINES)("on $name", (engine) => {
  function setUp() {
    const command = [process.execPath, "--import", fixture("tripwire"), CLI, "agent", engine.name];
    return project({
      ...migrations(...["inside 1", "inside 2"].map(MARKS[engine.name])),
      "flotilla.toml": `[sqlite]\nsetup = ${JSON.stringify(fixture("tripwire"))}
        [agents.${engine.name}]\ncommand = ${JSON.stringify(command)}`,
    });
  }
  const arm = (dir, victim, ...patterns) =>
    dir.write({ "trips.json": JSON.stringify(patterns.map((pattern) => [pattern, victim])) });

  test.each(Object.entries(STEPS))("an agent killed %s, and again in recovery, applies each once", async (_, step) => {
    const dir = setUp();
    const db = await engine.database(dir);
    // PostgreSQL may already have the COMMIT, and then the same step does not come again.
    arm(dir, "agent", step, engine === sqlite && step.startsWith("inside") ? step : REVIEWED);
    const { events, done } = dir.watch(["apply", ...flagsFor(db)]);
    expect(await done).toMatchObject({ exitCode: 0, target: { status: "applied", applied: ["1", "2"] } });
    expect(restarts(events)).toHaveLength(2);
    await expectOnce(db, ["1", "2"]);
  });

  test("after an orchestrator is killed at each step, and again in recovery, the next run finishes", async () => {
    const dir = setUp();
    const databases = [];
    const killAt = async (step, ...targets) => {
      arm(dir, "orchestrator", step);
      const { signal } = await dir.run(["apply", "--events", ...flagsFor(...targets)]);
      expect(signal).toBe("SIGKILL");
    };
    for (const step of Object.values(STEPS)) {
      databases.push(await engine.database(dir));
      await killAt(step, databases.at(-1));
    }
    await killAt(REVIEWED, ...databases);
    expect(await dir.json(["apply", ...flagsFor(...databases)])).toMatchObject({ exitCode: 0 });
    for (const db of databases) await expectOnce(db, ["1", "2"]);
  });
});

test("no agent and no server statement outlives a killed orchestrator", async () => {
  const dir = project({
    ...WITH_FUNCTIONS,
    ...migrations(""),
    "migrations/2_file.sql": `-- flotilla: engines sqlite\nSELECT hold('stuck');`,
    "migrations/3_server.sql": `-- flotilla: engines postgres\n${postgres.hang}`,
  });
  const [file, db] = [await sqlite.database(dir, { name: "stuck" }), await postgres.database(dir)];
  const child = dir.run(["apply", "--waves", "100%", ...flagsFor(file, db)]);
  await untilFile(dir, "stuck.held");
  await expect.poll(() => sleepers(db)).toHaveLength(1);
  const agents = childrenOf(child.pid).map(({ pid }) => pid);
  expect(agents.filter(isRunning)).toHaveLength(2);

  child.kill("SIGKILL");
  await expect.poll(() => agents.filter(isRunning)).toEqual([]);
  await expect.poll(() => sleepers(db)).toEqual([]);
});

async function startStatementOutsideTransaction() {
  const dir = project({ "migrations/1_long.sql": `-- flotilla: transaction off\n${postgres.hang}` });
  const db = await postgres.database(dir);
  const run = dir.watch(["apply", ...flagsFor(db)]);
  await expect.poll(() => sleepers(db)).toHaveLength(1);
  return { dir, db, ...run };
}
const IN_DOUBT = {
  exitCode: 1,
  target: { status: "blocked", problems: [{ code: "interrupted", migration: "1", line: 2 }] },
};

test("an agent killed in a statement outside a transaction leaves the target interrupted, not run again", async () => {
  const { db, child, done } = await startStatementOutsideTransaction();
  process.kill(childrenOf(child.pid)[0].pid, "SIGKILL");
  expect(await done).toMatchObject(IN_DOUBT);
  expect(await sleepers(db)).toEqual([]);
});

test("the second signal kills, and the next run names the statement in doubt", async () => {
  const { dir, db, child, done } = await startStatementOutsideTransaction();
  let stderr = "";
  child.stderr.on("data", (chunk) => {
    stderr += chunk;
  });
  child.kill("SIGTERM");
  await expect.poll(() => stderr).toContain("a second signal");
  child.kill("SIGTERM");
  expect(await done).toMatchObject({ exitCode: 143, target: undefined });
  await expect.poll(() => sleepers(db)).toEqual([]);
  expect(await dir.json(["apply", ...flagsFor(db)])).toMatchObject(IN_DOUBT);
});
