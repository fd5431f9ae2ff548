import { expect, test } from "vitest";
import { sqlite } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

test("each of many placeholder values has its own replay", async () => {
  const names = Array.from({ length: 12 }, (_, index) => `t${index}`);
  const target = (name, size) =>
    `[[targets]]\nurl = "sqlite:tenants/${name}.db"\nplaceholders = { size = "${size}" }\n`;
  const dir = project({
    "migrations/1_a.mjs": `export async function up({ query, target }) {
      await query("CREATE TABLE a (n)");
      if (target.placeholders.size > 100) await query("CREATE INDEX big ON a (n)");
    }`,
    "flotilla.toml": `[migrations]\nplaceholders = { size = "0" }\n${names.map((name, at) => target(name, at === 1 ? 500 : at)).join("")}`,
  });
  const dbs = await Promise.all(names.map((name) => sqlite.database(dir, { name })));
  await dir.run(["apply"]);
  await dbs[1].query("DROP INDEX big");
  expect(await dir.json(["drift"])).toMatchObject({ exitCode: 3, summary: { matching: 11, drifted: 1 } });
});
