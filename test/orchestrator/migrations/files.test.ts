import { symlinkSync, truncateSync } from "node:fs";
import { expect, test } from "vitest";
import { nextNumber } from "../../../orchestrator/migrations/numbering.ts";
import { startProject, writeNextMigration } from "../../../orchestrator/operations/scaffold.ts";
import { readCatalog } from "../../../orchestrator/tools/detect.ts";
import { MAX_MIGRATION_BYTES } from "../../../protocol/limits.ts";
import { configured, refusals, utf16 } from "../../support/inputs.ts";

const SQL = "SELECT 1;";
const named = (...names) => Object.fromEntries(names.map((name) => [name, SQL]));
const folder = (files, settings = "") =>
  configured({ ...files, "flotilla.toml": `[migrations]\ndirectory = "."\n${settings}` });
const read = async (files, settings) => readCatalog((await folder(files, settings)).config);
const one = async (text, settings) => (await read({ "1_a.sql": text }, settings)).all[0];
const ids = ({ all }) => all.map(({ id }) => id);

test("single files, pairs, folders and groups make one list in number order", async () => {
  const catalog = await read({
    ...named("10_d/2_y.sql", "10_d/1_x.sql", "2_b.up.sql", "2_b.down.sql", "3_c/up.sql", "3_c/down.sql"),
    ...named("README.md", "seeds/users.sql"),
    "1_a.sql": `${SQL}\n-- flotilla: down\nSELECT 2;`,
  });
  expect(catalog.all.map(({ id, down }) => [id, down?.file, down?.firstLine])).toEqual([
    ["1", "1_a.sql", 3],
    ["2", "2_b.down.sql", 1],
    ["3", "3_c/down.sql", 1],
    ["10/1", undefined, undefined],
    ["10/2", undefined, undefined],
  ]);
});

test("ids of any size keep their digits, and an over-long timestamp gets a warning", async () => {
  const catalog = await read(named("20250101120000002_b.sql", "20250101120000001_a.sql", "20260101120000_c.sql"));
  expect(ids(catalog)).toEqual(["20260101120000", "20250101120000001", "20250101120000002"]);
  expect(catalog.warnings).toEqual([expect.stringContaining("longer timestamp")]);
});

test("every misnamed, doubled or orphaned file is reported at once, unless it is ignored", async () => {
  const bad = ["3_c.SQL", "4_d.down.sql", "7_a.sql", "8_e/extra.sql", "v2-b.sql"];
  const files = named("007_b.sql", "8_e/up.sql", "9-f/up.sql", ...bad);
  expect((await refusals(read(files))).map(({ file }) => file).sort()).toEqual([...bad, "9-f"].sort());
  expect(ids(await read(files, `ignore = ${JSON.stringify([...bad, "9-*"])}`))).toEqual(["007", "8"]);
});

test("a missing or empty folder is an error", async () => {
  const { config } = await configured();
  expect(() => readCatalog(config)).toThrow("no migrations folder");
  await expect(read({})).rejects.toThrow("no migrations in");
});

test("a Kubernetes mount has each migration once", async () => {
  const { dir, config } = await folder(named("..v1/1_a.sql", "._1_a.sql"));
  symlinkSync("..v1", dir.path("..data"));
  symlinkSync("..data/1_a.sql", dir.path("1_a.sql"));
  expect(ids(readCatalog(config))).toEqual(["1"]);
});

test("directives become the migration's options", async () => {
  const lines = ["engines postgres, sqlite", "repeat always", "transaction off", "foreign-keys on", "shared on"];
  const text = [...lines, "lock-timeout 1.5s", "skip-if SELECT 1"].map((line) => `-- flotilla: ${line}\n`).join("");
  expect(await one(text + SQL)).toMatchObject({
    engines: ["postgres", "sqlite"],
    repeat: "always",
    up: { options: { transaction: false, foreignKeys: true, shared: true, lockTimeoutMs: 1500, skipIf: "SELECT 1" } },
  });
});

test.each(["  -- flotilla: down ", "--flotilla:down", "-- Flotilla: DOWN", "--\u00a0flotilla:\tdown"])(
  "%j starts the down script",
  async (line) => {
    expect(await one(`${SQL}\n${line}\nDROP TABLE a;`)).toMatchObject({
      up: { text: `${SQL}\n` },
      down: { text: "DROP TABLE a;" },
    });
  },
);

test.each([
  ...["flotilla down", "flotila: down", "lotilla: down", "flotilla: dwon", "flotilla dwon", "flotilla; down"],
  ...["flotilla - down", "flotilla_down", "@flotilla down", "flotilla: down now", "flotilla: transaction no"],
  ...["down", "+goose Down", "migrate:down", "comment -- flotilla: down"],
])("the comment %j is refused with its line", async (comment) => {
  expect(await refusals(one(`${SQL}\n-- ${comment}\nDROP TABLE a;`))).toMatchObject([{ file: "1_a.sql", line: 2 }]);
});

test("prose about Flotilla is a comment", async () => {
  const text = `-- Flotilla runs this first.\n-- Caution: down time\n-- written for flotilla\n${SQL}`;
  expect((await one(text)).up.text).toBe(text);
});

test.each([
  ["-- flotilla: down\n-- flotilla: down", "down script cannot"],
  ["-- flotilla: shared on\n-- flotilla: shared off", "twice"],
  ["-- flotilla: engines postgress", "not an engine"],
  ["/* flotilla: down */", "almost a directive"],
])("%j is refused", (text, message) => expect(one(text)).rejects.toThrow(message));

test.each([
  "# undo\nDROP TABLE a;",
  "// undo\nREMOVE TABLE a;",
  "/* a/*.sql */ DROP TABLE a; /* b */",
  "/*! DROP TABLE a */",
])("the down script %j is kept", async (down) => {
  expect((await one(`${SQL}\n-- flotilla: down\n${down}`)).down.text).toBe(down);
});

test.each([
  ...["", "-- none", "/* cannot\nbe undone */;", "# DROP TABLE a;", "// REMOVE TABLE a;", "#\n// a\n-- b\n/* c */;"],
  ...["/* /* nested */ DROP TABLE a; */", "/* a/*.sql */"],
])("the down script %j counts as none", async (down) => {
  expect((await one(`${SQL}\n-- flotilla: down\n${down}`)).down).toBeUndefined();
});

test("the checksum is pinned, and only the up script's text changes it", async () => {
  const text = "SELECT 'é€';\nSELECT 2;";
  const legacy = 'encoding = "windows-1252"';
  for (const [bytes, settings] of [
    [text],
    [`\ufeff\r\n${text.replace("\n", "\r\n")}\r\n`],
    [utf16(text)],
    [utf16(text).swap16()],
    [`${text}\n-- flotilla: down\n${SQL}`],
    [Buffer.from(text.replace("€", "\x80"), "latin1"), legacy],
    [text, legacy],
  ]) {
    expect((await one(bytes, settings)).checksum).toBe(
      "6d65779f9acc8e496aa2629088c2656edf28f6f231cebc178f586dd1508cd15f",
    );
  }
  expect((await one(SQL)).checksum).toBe("17db4fd369edb9244b9f91d9aeed145c3d04ad8ba6e95d06247f07a63527d11a");
});

test.each([
  ["Latin-1", Buffer.from(`${SQL}\r\nSELECT 'é';`, "latin1"), 2],
  ["a NUL", `${SQL}\n\n\0${SQL}`, 3],
  ["UTF-16 with no mark", Buffer.from(SQL, "utf16le"), 1],
])("%s is refused with its line", async (_, bytes, line) => {
  expect(await refusals(one(bytes))).toMatchObject([{ code: "invalid_migration", file: "1_a.sql", line }]);
});

test("a file over the size limit is refused", async () => {
  const { dir, config } = await folder(named("1_a.sql"));
  truncateSync(dir.path("1_a.sql"), MAX_MIGRATION_BYTES + 1);
  expect(() => readCatalog(config)).toThrow("the limit is 100 MiB");
});

test.each([
  [[], ["001_add_users.sql"]],
  [["0009_a.up.sql"], ["0010_add_users.up.sql", "0010_add_users.down.sql"]],
  [["9_a/up.sql"], ["10_add_users/up.sql", "10_add_users/down.sql"]],
  [["1_g/01_a.sql"], ["1_g/02_add_users.sql"]],
])("after %j, new writes %j, which is refused until it is filled in", async (existing, files) => {
  const { config } = await folder(named(...existing));
  expect(writeNextMigration(config, "../Add users.sql").files).toEqual(files);
  expect(() => readCatalog(config)).toThrow("not been written yet");
});

test("a timestamp id is UTC, and grows even if the clock does not", () => {
  const now = new Date("2026-01-02T09:00:00+09:00");
  expect(nextNumber("20250101120000", now)).toBe("20260102000000");
  expect(nextNumber("20260102000000", now)).toBe("20260102000001");
});

test("new refuses an empty name, and a folder that is a file", async () => {
  const { config } = await configured({ migrations: "" });
  expect(() => writeNextMigration(config, "?!")).toThrow("letters or digits");
  expect(() => writeNextMigration(config, "a")).toThrow("cannot be written");
});

test("init overwrites nothing", async () => {
  const { dir, config } = await configured({ "migrations/1_a.sql": SQL, "app.db": "mine" });
  expect(startProject(config).files).toEqual(["flotilla.toml"]);
  expect(dir.read("app.db")).toBe("mine");
  expect(() => startProject(config)).toThrow("already");
});
