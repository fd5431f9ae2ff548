import { describe, expect, test } from "vitest";
import { ENGINES, flagsFor } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

describe.each(ENGINES)("on $name, a code migration", (engine) => {
  const PARAM = engine.name === "sqlite" ? "?" : "$1";
  const RAW = engine.name === "sqlite" ? "exec" : "query";

  async function fleet(code, names, file = "2_code.mjs") {
    const dir = project({
      "migrations/1_notes.sql": "CREATE TABLE notes (body text);\n-- flotilla: down\nDROP TABLE notes;",
      [`migrations/${file}`]: code,
    });
    const dbs = {};
    for (const name of names) dbs[name] = await engine.database(dir);
    dir.write({
      "flotilla.toml": names
        .map((name) => `[[targets]]\nname = "${name}"\nurl = "${dbs[name].url}"\nlabels = { tier = "free" }\n`)
        .join(""),
    });
    const flotilla = async (...args) => {
      const report = await dir.json(args);
      return { ...report, ...Object.fromEntries(report.targets.map((target) => [target.name, target])) };
    };
    return { dir, dbs, flotilla };
  }

  test("in TypeScript runs with no build, imports its neighbours, can be skipped, and is reverted", async () => {
    const { dir, dbs, flotilla } = await fleet(
      `import { shout } from "./lib/shout.ts";
       export const skipIf = ({ target }: { target: { name: string } }) => target.name === "spared";
       export async function up({ query, target, log }) {
         console.log("not a protocol line"); process.stdout.write("nor this\\n");
         await query("INSERT INTO notes VALUES (${PARAM})", [shout(target.labels.tier)]);
         log((await query("SELECT body FROM notes"))[0].body);
       }
       export const down = ({ query }) => query("DELETE FROM notes");`,
      ["plain", "spared"],
      "2_code.ts",
    );
    dir.write({
      "migrations/lib/shout.ts": "export const shout = (text: string): string => `${text}!`;",
      "migrations/2_code.test.ts": "",
    });
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 0,
      stderr: expect.not.stringContaining("agent again"),
      plain: { applied: ["1", "2"], notices: [{ message: "free!", migration: "2" }] },
      spared: { recorded: ["2"] },
    });
    await dbs.spared.query("INSERT INTO notes VALUES ('mine')");
    expect(await flotilla("revert", "--to", "1", "--yes")).toMatchObject({ exitCode: 0, summary: { reverted: 2 } });
    expect([
      await dbs.plain.column("SELECT body FROM notes"),
      await dbs.spared.column("SELECT body FROM notes"),
    ]).toEqual([[], ["mine"]]);
  });

  test("that throws, exits, crashes or commits costs only its target, and is never run twice by guesswork", async () => {
    const { dbs, flotilla } = await fleet(
      `export async function up({ query, target, connection }) {
         await query("INSERT INTO notes VALUES ('x')");
         if (target.name === "throws") throw new Error("no");
         if (target.name === "sql") await query("SELECT nope");
         if (target.name === "exits") process.exit(3);
         if (target.name === "crashes") await new Promise(() => setTimeout(() => { throw new Error("late"); }));
         if (target.name === "asks") await query("COMMIT");
         if (target.name === "commits") await connection.${RAW}("COMMIT; BEGIN");
       }`,
      ["fine", "throws", "sql", "exits", "crashes", "asks", "commits"],
    );
    expect(await flotilla("apply", "--waves", "100%", "--max-failures", "100%")).toMatchObject({
      fine: { status: "applied" },
      throws: {
        version: "1",
        error: { code: "migration_failed", message: "no", file: "migrations/2_code.mjs", line: 3 },
      },
      sql: { version: "1", error: { code: "migration_failed", line: 4 } },
      exits: { status: "failed", version: "1" },
      crashes: { version: "1", error: { code: "agent_crashed" } },
      asks: { error: { message: expect.stringContaining("cannot end") } },
      commits: { status: "failed", error: { message: expect.stringMatching(/cannot end|tried to commit/) } },
    });
    for (const [name, db] of Object.entries(dbs)) {
      expect([name, await db.value("SELECT count(*) FROM notes")]).toEqual([name, Number(name === "fine")]);
    }
  });

  test("with no transaction keeps its batches, and blocks if it stops among them", async () => {
    const { dbs, flotilla } = await fleet(
      `// flotilla: transaction off
       export async function up({ query, target }) {
         for (const batch of [1, 2]) {
           await query("BEGIN"); await query("INSERT INTO notes VALUES ('x')");
           if (batch === 2 && target.name === "stops") throw new Error("no");
           await query("COMMIT");
         }
       }`,
      ["ends", "stops"],
    );
    expect(await flotilla("apply")).toMatchObject({
      ends: { status: "applied" },
      stops: { status: "blocked", error: { message: "no" } },
    });
    expect([
      await dbs.ends.value("SELECT count(*) FROM notes"),
      await dbs.stops.value("SELECT count(*) FROM notes"),
    ]).toEqual([2, 1]);
  });

  test("that never ends is rolled back at the timeout, and one that does not load stops the run first", async () => {
    const { dir, dbs, flotilla } = await fleet("export const up = (;", ["stuck"]);
    expect(await flotilla("apply")).toMatchObject({
      exitCode: 2,
      error: { code: "invalid_migration", file: "migrations/2_code.mjs" },
    });
    expect(await dbs.stuck.tables()).toEqual([]);
    await dir.run(["apply", "--through", "1", ...flagsFor(dbs.stuck)]);
    dir.write({
      "migrations/2_code.mjs": `export const up = ({ query }) => query("INSERT INTO notes VALUES ('x')").then(() => new Promise(() => {}));`,
    });
    expect((await flotilla("apply", "--timeout", "3s")).stuck).toMatchObject({ error: { code: "timeout" } });
    expect(await dbs.stuck.value("SELECT count(*) FROM notes")).toBe(0);
  });
});
