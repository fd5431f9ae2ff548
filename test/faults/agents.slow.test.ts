import { expect, test } from "vitest";
import { flagsFor, postgres, sqlite } from "../support/engines.ts";
import { CLI, project } from "../support/project.ts";
import { expectOnce, fixture, fleet, migrations, restarts, untilFile } from "./support.ts";

function setUp(vice, settings = "") {
  const command = [process.execPath, fixture("misbehaving"), vice, CLI];
  return project({
    ...migrations(""),
    "flotilla.toml": `[agents.sqlite]\ncommand = ${JSON.stringify(command)}\n${settings}`,
  });
}

test.each([
  ["garbage", /not JSON/],
  ["stranger", /not in flight/],
  ["endless", /longer than/],
  ["stalled", /no heartbeat/, 'stall_timeout = "4s"'],
  ["dying", /status 7.*out of luck/s],
])("an agent that misbehaves (%s) is replaced, and the run succeeds", async (vice, reason, settings) => {
  const dir = setUp(vice, settings);
  const db = await sqlite.database(dir);
  const { events, done } = dir.watch(["apply", ...flagsFor(db)]);
  expect(await done).toMatchObject({ exitCode: 0 });
  expect(restarts(events)).toMatchObject([{ reason: expect.stringMatching(reason) }]);
  await expectOnce(db, ["1"]);
});

test.each(["slow", "noisy"])("an agent that is only %s is left to work", async (vice) => {
  const dir = setUp(vice);
  const { events, done } = dir.watch(["apply", ...flagsFor(await sqlite.database(dir))]);
  const { exitCode, stderr } = await done;
  expect([exitCode, restarts(events)]).toEqual([0, []]);
  expect(stderr).not.toContain("noise");
});

test.each([
  ["silent!", /did not say Ready/, 2, 'start_timeout = "200ms"'],
  ["version!", /speaks protocol 2/, 0],
  ["unable!", /it needs a driver/, 0],
])("an agent that never starts well (%s) is given up", async (vice, reason, count, settings) => {
  const dir = setUp(vice, settings);
  const { events, done } = dir.watch(["apply", ...flagsFor(await sqlite.database(dir))]);
  const error = { code: "agent_unavailable", message: expect.stringMatching(reason) };
  expect(await done).toMatchObject({ exitCode: 1, target: { error } });
  expect(restarts(events)).toHaveLength(count);
});

test("past its restart budget an engine's targets fail, and another engine goes on", async () => {
  const dir = setUp("dying!");
  await fleet(dir, sqlite, [..."abcdefghijklmnopqrstuvwxyz"]);
  const db = await postgres.database(dir);
  const flags = ["--max-failures", "100%", "--waves", "100%", "--glob", "tenants/*.db", ...flagsFor(db)];
  const { events, done } = dir.watch(["apply", ...flags]);
  const { summary, targets } = await done;
  expect(summary).toEqual({ failed: 26, applied: 1 });
  expect(targets.filter(({ error }) => error?.code === "agent_unavailable").length).toBeGreaterThan(15);
  expect(restarts(events).length).toBeLessThan(26);
  await expectOnce(db, ["1"]);
});

test("one signal stops a run whose agent beats but never answers", async () => {
  const dir = setUp("deaf!");
  const child = dir.run(["apply", "--json", ...flagsFor(await sqlite.database(dir))]);
  await untilFile(dir, "asked");
  child.kill("SIGINT");
  const { exitCode, stdout } = await child;
  expect([exitCode, JSON.parse(stdout).ok]).toEqual([130, false]);
});
