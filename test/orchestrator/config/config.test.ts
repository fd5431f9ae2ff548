// biome-ignore-all lint/suspicious/noTemplateCurlyInString: config files write variables this way

import { expect, test } from "vitest";
import { loadConfig } from "../../../orchestrator/config/config.ts";
import { NAMES } from "../../../orchestrator/tools/list.ts";
import { configured, refusals, utf16 } from "../../support/inputs.ts";
import { project } from "../../support/project.ts";

const load = async (toml, flags = {}, environment = {}, files = {}) =>
  (await configured({ "flotilla.toml": toml, ...files }, flags, environment)).config;
const urls = async (...args) => (await load(...args)).sources().map(({ url }) => url);
const target = (url) => `[[targets]]\nurl = "${url}"\n`;

test("flags beat variables, which beat the file, which beats the defaults", async () => {
  const { rollout } = await load(
    "[rollout]\nconcurrency = 2\nper_server = 2\nretries = 2",
    { concurrency: "4" },
    { FLOTILLA_CONCURRENCY: "3", FLOTILLA_PER_SERVER: "3" },
  );
  expect(rollout).toMatchObject({ concurrency: 4, perServer: 3, retries: 2, lockTimeoutMs: 2000 });
});

test("targets come from one level only, and DATABASE_URL is the last resort", async () => {
  const [file, last] = [target("sqlite:file"), { DATABASE_URL: "sqlite:last" }];
  const both = { ...last, FLOTILLA_DATABASE: "sqlite:variable" };
  expect(await urls(file, { database: ["sqlite:flag"] }, both)).toEqual(["sqlite:flag"]);
  expect(await urls(file, {}, both)).toEqual(["sqlite:variable"]);
  expect(await urls(file, {}, last)).toEqual(["sqlite:file"]);
  expect(await urls("", {}, last)).toEqual(["sqlite:last"]);
});

test("an empty or unset setting never falls through to another database", async () => {
  const last = { DATABASE_URL: "sqlite:last" };
  expect(await refusals(urls("", { database: [""] }, last))).toMatchObject([{ code: "invalid_usage" }]);
  await expect(urls("", {}, { ...last, FLOTILLA_DATABASE: "" })).rejects.toThrow("FLOTILLA_DATABASE");
  await expect(urls(target("${A}"), {}, last)).rejects.toThrow("${A}, which is not set");
  await expect(urls(target("sqlite:a${A}"), {}, { A: "" })).rejects.toThrow("${A}, which is empty");
  await expect(urls("", {}, {}, { ".env": "DATABASE_URL=sqlite:x" })).rejects.toThrow("No target is given");
});

test("the environment beats .env, in whichever encoding Windows saved it", async () => {
  const files = { ".env": utf16('# note\r\nA=one\r\nexport B="two"\r\nC=three\r\n') };
  expect(await urls(target("sqlite:${A}${B}${C}$${D}"), {}, { C: "3" }, files)).toEqual(["sqlite:onetwo3${D}"]);
});

test("a variable in the place of a password is percent-encoded", async () => {
  const toml = target("postgres://u:${P}@h/x") + target("postgres://h/y?password=${P}");
  expect(await urls(toml, {}, { P: "a#/&" })).toEqual([
    "postgres://u:a%23%2F%26@h/x",
    "postgres://h/y?password=a%23%2F%26",
  ]);
});

test("only a shell line keeps its variables", async () => {
  const toml = '[migrations]\nplaceholders = { a_command = "${A}" }\n[rollout]\ncheck_command = "echo ${A}"';
  expect(await load(toml, {}, { A: "1" })).toMatchObject({
    migrations: { placeholders: { a_command: "1" } },
    rollout: { checkCommand: "echo ${A}" },
  });
});

test("paths in the file are relative to it, and paths in flags to the working folder", async () => {
  const dir = project({ "ops/f.toml": `[migrations]\ndirectory = "sql"\n${target("sqlite:a.db")}` });
  const config = await loadConfig({ config: "ops/f.toml" }, dir.dir, {}, NAMES);
  expect([config.migrations.directory, config.sources()[0].base]).toEqual([dir.path("ops/sql"), dir.path("ops")]);
  const flagged = await loadConfig({ config: "ops/f.toml", dir: "sql" }, dir.dir, {}, NAMES);
  expect(flagged.migrations.directory).toBe(dir.path("sql"));
  await expect(loadConfig({ config: "none.toml" }, dir.dir, {}, NAMES)).rejects.toThrow("no such file");
});

test("unknown keys and bad values are reported at once, with line and nearest name", async () => {
  const toml = `[migrations]\ndirectroy = "x"\n${target("sqlite:a")}${target("sqlite:b")}lables = {}
[rollout]\nconcurency = 1\nbake = 30\nwaves = [5, 2]\n[sqlit]`;
  expect(await refusals(load(toml))).toMatchObject([
    { file: "flotilla.toml", line: 2, hint: "Did you mean directory?" },
    { line: 7, message: "targets[2].lables is not a setting.", hint: "Did you mean labels?" },
    { line: 9, hint: "Did you mean concurrency?" },
    { line: 10, message: expect.stringContaining("a duration") },
    { line: 11, message: expect.stringContaining("cumulative") },
    { line: 12, hint: "Did you mean sqlite?" },
  ]);
});

test.each([
  ['name = "a"', "needs a url"],
  ['glob = "*"\nurl = "sqlite:a"', "both glob and url"],
  ['schemas = "t*"', "needs a url to look for schemas"],
  ['query = { url = "sqlite:a" }', "query.sql is missing"],
])("the source %j is refused", (source, message) => expect(load(`[[targets]]\n${source}`)).rejects.toThrow(message));

test.each([
  ['[[targets]]\nurl = "postgres://u:hunter2@h/x', {}],
  ["[[targets]]\nurl = postgres://u:hunter2@h/x", {}],
  ['[[targets]]\npasword = "hunter2"', {}],
  ['[[targets]]\nfile = "postgres://u:hunter2@h/x"', {}],
  ['[rollout]\nbake = "hunter2"', {}],
  ["", { targets: "postgres://u:hunter2@h/x" }],
  ["", { config: "postgres://u:hunter2@h/x" }],
])("the error for %j %j quotes no secret", async (toml, flags) => {
  expect(JSON.stringify(await refusals(load(toml, flags)))).not.toContain("hunter2");
});
