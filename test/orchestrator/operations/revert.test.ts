import { describe, expect, test } from "vitest";
import { ENGINES, flagsFor, sqlite } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const table = (name) => `CREATE TABLE ${name} (n integer);\n-- flotilla: down\nDROP TABLE ${name};`;

describe.each(ENGINES)("on $name", (engine) => {
  test("revert goes back to a named version in reverse order of application, and only when told twice", async () => {
    const dir = project({ "migrations/1_a.sql": table("a"), "migrations/3_c.sql": table("c") });
    const [ahead, behind] = [await engine.database(dir), await engine.database(dir)];
    const flotilla = (...args) => dir.json([...args, ...flagsFor(ahead, behind)]);
    await dir.run(["apply", ...flagsFor(ahead)]);
    dir.write({ "migrations/2_b.sql": table("b") });
    await dir.run(["apply", "--ignore-order", ...flagsFor(ahead)]);

    expect((await flotilla("revert", "--to", "1", "--dry-run")).targets.map(({ planned }) => planned)).toEqual([
      ["2", "3"],
      [],
    ]);
    expect(await flotilla("revert", "--to", "1")).toMatchObject({
      exitCode: 2,
      error: { hint: expect.stringContaining("--yes") },
    });
    expect(await flotilla("revert", "--to", "abc", "--yes")).toMatchObject({ exitCode: 2 });
    expect(await ahead.history()).toEqual(["1", "3", "2"]);
    expect(await flotilla("revert", "--to", "1", "--yes")).toMatchObject({
      exitCode: 0,
      targets: [
        { status: "reverted", version: "1", reverted: ["2", "3"] },
        { status: "current", version: null },
      ],
    });
    expect(await ahead.tables()).toEqual(["a", "flotilla_history"]);
  });

  test("revert refuses before it reverts anything if a down script is missing, and keeps what a failing one undid", async () => {
    const dir = project({
      "migrations/1_a.sql": table("a"),
      "migrations/2_b.sql": "CREATE TABLE b (n integer);\n-- flotilla: down\n",
      "migrations/3_c.sql": table("c"),
    });
    const db = await engine.database(dir);
    const revert = () => dir.json(["revert", "--to", "none", "--yes", ...flagsFor(db)]);
    await dir.run(["apply", ...flagsFor(db)]);
    expect(await revert()).toMatchObject({ exitCode: 2, error: { file: "migrations/2_b.sql" } });
    expect(await db.history()).toEqual(["1", "2", "3"]);
    dir.write({
      "migrations/2_b.sql": "CREATE TABLE b (n integer);\n-- flotilla: down\nDROP TABLE b;\nDROP TABLE nope;",
    });
    expect((await revert()).target).toMatchObject({
      status: "failed",
      version: "2",
      reverted: ["3"],
      error: { line: 4 },
    });
    expect(await db.tables()).toEqual(["a", "b", "flotilla_history"]);
  });

  test("seeds run in order on targets that are up to date, every time unless they say otherwise", async () => {
    const dir = project({
      "migrations/1_a.sql": table("a"),
      "seeds/10_double.mjs": 'export const up = ({ query }) => query("UPDATE a SET n = n * 2");',
      "seeds/2_once.sql": "-- flotilla: repeat on-change\nINSERT INTO a VALUES (1);",
    });
    const [ready, behind] = [await engine.database(dir), await engine.database(dir)];
    await dir.run(["apply", ...flagsFor(ready)]);
    expect((await dir.json(["seed", ...flagsFor(ready, behind)])).targets).toMatchObject([
      { status: "applied", version: "1", applied: ["2_once.sql", "10_double.mjs"] },
      { status: "failed", error: { code: "not_current" } },
    ]);
    await dir.run(["seed", ...flagsFor(ready)]);
    expect(await ready.column("SELECT n FROM a")).toEqual([4]);
    expect(await ready.history()).toEqual(["1"]);
  });
});

test("an adopted migration that is reverted is pending again, though the old tool still lists it", async () => {
  const dir = project({ "migrations/1_a.sql": table("a"), "migrations/2_b.sql": table("b") });
  const db = await sqlite.database(dir);
  await db.query(
    "CREATE TABLE a (n); CREATE TABLE b (n); CREATE TABLE schema_migrations (version); INSERT INTO schema_migrations VALUES (1), (2)",
  );
  const flotilla = async (...args) => (await dir.json([...args, ...flagsFor(db)])).target;
  await flotilla("adopt");
  expect(await flotilla("revert", "--to", "1", "--yes")).toMatchObject({ reverted: ["2"] });
  expect(await flotilla("adopt")).toMatchObject({ status: "pending", pending: ["2"], problems: [] });
  dir.write({ "seeds/one.sql": "INSERT INTO a VALUES (1);" });
  expect(await flotilla("apply")).toMatchObject({ applied: ["2"] });
  expect(await flotilla("seed")).toMatchObject({ applied: ["one.sql"] });
});
