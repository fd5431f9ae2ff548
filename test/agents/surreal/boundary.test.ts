import { expect, test } from "vitest";
import { checkRemoval, checkUse } from "../../../agents/surreal/boundary.ts";
import { project } from "../../support/project.ts";
import { configFor, inStore, urlOf } from "./support.ts";

const use = (text) => () => checkUse({ text, traits: {}, start: 0 }, { namespace: "n", database: "d" });

test.each(["USE NS n DB d", "use database `d`", "USE NAMESPACE ⟨n⟩", "USE DB 'd'"])(
  "%s stays in its target",
  (text) => {
    expect(use(text)).not.toThrow();
  },
);

test.each(["USE DB other", "USE NS d", "USE NS n DB D", "USE DB $d", "USE DB d + 'x'", "USE DEFAULT"])(
  "%s is refused",
  (text) => {
    expect(use(text)).toThrow("cannot leave");
  },
);

test("a USE that suits one target is refused before anything runs, while the run has another", async () => {
  const dir = project({
    "flotilla.toml": configFor(urlOf("d"), urlOf("e")),
    "migrations/1_a.surql": "UPSERT runs:1 SET n += 1;\nUSE NS n DB d;\nCREATE note:1;",
  });
  const refused = await dir.run(["apply", "--create"]);
  expect([refused.exitCode, refused.stderr]).toEqual([2, expect.stringMatching(/1_a.surql:2.*cannot leave/)]);
  expect(await dir.run(["apply", "--create", "--only", "d"])).toMatchObject({ exitCode: 0 });
  expect(await inStore(dir, "SELECT VALUE n FROM runs; count(SELECT * FROM note)")).toEqual([[1], 1]);
});

test.each(["REMOVE DATABASE e", "IF true { remove ns IF EXISTS n }", "DEFINE FUNCTION fn::f() { REMOVE DB e }"])(
  "%s is refused",
  (text) => {
    expect(() => checkRemoval({ text, traits: {}, start: 0 })).toThrow("Removing a database");
  },
);

test("another database is removed only by a migration that is listed as shared", async () => {
  const dir = project({
    "flotilla.toml": configFor(urlOf("d")),
    "migrations/1_a.surql": "DEFINE DATABASE e; DEFINE TABLE db; REMOVE TABLE db;",
    "migrations/2_b.surql": "CREATE note:1;\nREMOVE DATABASE e;",
  });
  const refused = await dir.run(["apply", "--create"]);
  expect([refused.exitCode, refused.stderr]).toEqual([2, expect.stringMatching(/2_b.surql:2.*Removing a database/)]);
  dir.write({ "flotilla.toml": `[migrations]\nshared = ["2"]\n${configFor(urlOf("d"))}` });
  expect(await dir.run(["apply", "--create"])).toMatchObject({ exitCode: 0 });
  expect(await inStore(dir, "object::keys((INFO FOR NS).databases)")).toEqual([["d"]]);
});
