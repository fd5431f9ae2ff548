import { describe, expect, test } from "vitest";
import { connect, ENGINES, flagsFor, postgres } from "../../support/engines.ts";
import { endWaiter, waiters } from "../../support/postgres-agent.ts";
import { project } from "../../support/project.ts";

test("each verdict settles a statement that was cut off in its own way", async () => {
  const dir = project({
    "migrations/1_a.sql": "CREATE TABLE log (v text); CREATE TABLE gate ()",
    "migrations/2_b.sql": `-- flotilla: transaction off
      INSERT INTO log VALUES ('a');
      WITH g AS (TABLE gate) INSERT INTO log VALUES ('b');
      INSERT INTO log VALUES ('c');`,
  });
  const expected = { done: "ac", undone: "abc", applied: "a", reverted: "aabc" };
  const verdicts = Object.keys(expected);
  const fleet = await Promise.all(verdicts.map(() => postgres.database()));
  const flotilla = (...args) => dir.json([...args, ...flagsFor(...fleet)]);
  await flotilla("apply", "--through", "1");
  const gates = await Promise.all(fleet.map(({ url }) => connect(url)));
  for (const gate of gates) await gate.query("BEGIN; LOCK gate");
  const cut = flotilla("apply", "--waves", "100%", "--max-failures", "4", "--lock-timeout", "10m");
  for (const db of fleet) await expect.poll(() => waiters(db)).toHaveLength(1);
  for (const db of fleet) await endWaiter(db);
  const blocked = { status: "blocked", problems: [{ code: "interrupted", file: "migrations/2_b.sql", line: 3 }] };
  expect(await cut).toMatchObject({ exitCode: 1, targets: Array(4).fill(blocked) });
  for (const gate of gates) await gate.query("COMMIT");

  expect(await flotilla("resolve", "2", "--as", "done")).toMatchObject({ exitCode: 2 });
  expect(await flotilla("resolve", "2", "--as", "accepted")).toMatchObject({ targets: Array(4).fill(blocked) });
  for (const [index, verdict] of verdicts.entries()) {
    expect(await flotilla("resolve", "2", "--as", verdict, "--only", fleet[index].name)).toMatchObject({ exitCode: 0 });
  }
  expect(await flotilla("apply")).toMatchObject({ exitCode: 0 });
  for (const [index, db] of fleet.entries()) {
    expect((await db.column("TABLE log")).join("")).toBe(expected[verdicts[index]]);
    expect(await db.column("SELECT state FROM flotilla_history")).toEqual(["applied", "applied"]);
  }
});

describe("across a fleet of both engines", () => {
  const insert = (value) => `INSERT INTO log VALUES ('${value}')`;

  async function applied() {
    const dir = project({
      "migrations/1_log.sql": "CREATE TABLE log (v text)",
      "migrations/2_a.sql": insert("a"),
      "migrations/3_b.sql": insert("b"),
    });
    const fleet = await Promise.all(ENGINES.map((engine) => engine.database(dir)));
    const flotilla = (...args) => dir.json([...args, ...flagsFor(...fleet)]);
    await flotilla("apply");
    const logs = () => Promise.all(fleet.map(async (db) => (await db.column("SELECT v FROM log")).join("")));
    return { dir, flotilla, logs, accept: (id) => flotilla("resolve", id, "--as", "accepted") };
  }

  test("an accepted edit or removal runs nothing, and a removed file may come back edited", async () => {
    const { dir, flotilla, logs, accept } = await applied();
    dir.write({ "migrations/3_b.sql": insert("edited"), "migrations/4_c.sql": insert("c") });
    dir.remove("migrations/2_a.sql");
    expect(await accept("9")).toMatchObject({ exitCode: 2 });
    await accept("3");
    expect(await accept("2")).toMatchObject({ exitCode: 0 });
    expect(await flotilla("apply")).toMatchObject({ exitCode: 0, summary: { applied: 2 } });

    dir.write({ "migrations/2_a.sql": insert("back") });
    expect(await accept("2")).toMatchObject({ exitCode: 0, targets: [{ pending: [] }, { pending: [] }] });
    expect(await logs()).toEqual(["abc", "abc"]);
  });

  test("a migration that moves to make room for another does not run again, and the other does run", async () => {
    const { dir, flotilla, logs, accept } = await applied();
    for (const file of ["2_a", "3_b"]) dir.remove(`migrations/${file}.sql`);
    dir.write({
      "migrations/2_new.sql": insert("n"),
      "migrations/3_a.sql": insert("a"),
      "migrations/4_b.sql": insert("b"),
    });
    expect(await accept("2")).toMatchObject({ exitCode: 1 });
    await accept("3");
    await accept("2");
    expect(await flotilla("apply", "--ignore-order")).toMatchObject({ exitCode: 0, target: { applied: ["2"] } });
    expect(await logs()).toEqual(["abn", "abn"]);
  });
});
