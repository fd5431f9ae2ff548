import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import * as z from "zod";
import { protocolSchema } from "../../protocol/json-schema.ts";
import { postgres, sqlite } from "../support/engines.ts";
import { project, ROOT } from "../support/project.ts";
import { builtIn, conformance, PYTHON_AGENT } from "./support.ts";

const faulty = (...faults) => ["python3", join(ROOT, "test/conformance/faulty.py"), ...faults];

/** The checks that each fault fails, and words of their messages. */
const CAUGHT = {
  "speaks-protocol-2": { handshake: "protocol 2" },
  "dies-of-bad-json": { "malformed-lines": "It ended" },
  "creates-on-review": { review: "being read" },
  "keeps-the-last-part": { "load-parts": "The statements of the whole" },
  "ignores-the-digest": { "stale-digest": 'expected "history_moved"', race: "migration_failed" },
  "commits-each-statement": { failure: "left a row behind", stop: "took effect, but is not recorded" },
  "records-first": { kill: "is recorded, but had no effect" },
  "pastes-placeholders": { placeholders: "migration_failed" },
  "commits-rehearsals": { rehearse: "The entries" },
  "forgets-to-stop": { stop: "The exit status" },
  "has-no-heart": { heartbeats: "for a heartbeat" },
  "outlives-stdin": { "stdin-closes": "its exit after stdin closed" },
};

// Faults that do not mask each other share a run.
test.each([
  "speaks-protocol-2",
  "dies-of-bad-json, creates-on-review, keeps-the-last-part, pastes-placeholders, commits-rehearsals",
  "ignores-the-digest, forgets-to-stop, has-no-heart, outlives-stdin",
  "commits-each-statement",
  "records-first",
])("an agent that %s fails the right checks", async (list) => {
  const faults = list.split(", ");
  const expected = faults.flatMap((fault) => Object.entries(CAUGHT[fault]));
  const flags = ["--only", [...expected.map(([name]) => name), "ids", "unknown-fields"].join()];
  const { failed, exitCode, ok } = await conformance(project(), "pysqlite:a.db", faulty(...faults), flags);
  const messages = expected.map(([name, words]) => [name, expect.stringContaining(words)]);
  expect({ failed, exitCode, ok }).toEqual({ failed: Object.fromEntries(messages), exitCode: 1, ok: false });
});

test("the text says what is wrong, without the password that the agent let slip", async () => {
  const args = ["conformance", "--url", "pysqlite:a.db", "--only", "secrets", "--", ...faulty("logs-commands")];
  const { stdout, exitCode } = await project().run(args);
  expect(stdout).toMatch(
    /^failed +secrets .*\n +A password is on stderr: .*password=\*\*\*.*\n\n1 passed, 1 failed, 0 skipped\.$/m,
  );
  expect(exitCode).toBe(1);
});

test("a target with a table is refused, and left as it was", async () => {
  const dir = project();
  const db = await sqlite.database(dir);
  await db.query("CREATE TABLE customers (name)");
  const before = readFileSync(db.path);
  const report = await conformance(dir, `pysqlite:${db.path}`, PYTHON_AGENT);
  expect(report).toMatchObject({ exitCode: 2, error: { code: "invalid_target" } });
  expect(readFileSync(db.path)).toEqual(before);
});

test("a database with tables only in another schema is refused, since Erase would remove them", async () => {
  const dir = project();
  const db = await postgres.database(dir);
  await db.query("CREATE SCHEMA shop; CREATE TABLE shop.customers AS SELECT 1 AS id");
  expect(await conformance(dir, db.url, builtIn("postgres"))).toMatchObject({ exitCode: 2, checks: [] });
  expect(await db.column("SELECT id FROM shop.customers")).toEqual([1]);
});

test("the help warns that it writes, and a misspelt check or program is named", async () => {
  const dir = project();
  expect((await dir.run(["conformance", "--help"])).stdout).toContain("WRITES to the target, and so refuses");
  const misspelt = await conformance(dir, "pysqlite:a.db", PYTHON_AGENT, ["--only", "rase"]);
  expect(misspelt).toMatchObject({ exitCode: 2, stderr: expect.stringContaining('no check named "rase"') });
  expect((await conformance(dir, "a:b", ["./absent"])).failed).toEqual({
    handshake: expect.stringContaining("ENOENT"),
  });
});

const published = JSON.parse(readFileSync(join(ROOT, "docs/protocol.schema.json"), "utf8"));

test("the published JSON Schema is current", () => {
  expect(published, "Run: npm run protocol-schema").toEqual(JSON.parse(JSON.stringify(protocolSchema())));
});

test("the JSON Schema accepts the protocol page's conversation, and not broken lines", () => {
  const line = z.fromJSONSchema(published);
  const page = readFileSync(join(ROOT, "docs/protocol.md"), "utf8");
  const messages = [...page.matchAll(/^[<>] (\{.*)$/gm)].map(([, json]) => JSON.parse(json));
  expect(messages.length).toBeGreaterThan(10);
  expect(messages.filter((message) => !line.safeParse(message).success)).toEqual([]);
  const broken = [
    { type: "Review", id: 1 },
    { type: "Stop", id: "1" },
    { type: "Progress", id: 1, progress: {} },
  ];
  expect(broken.filter((message) => line.safeParse(message).success)).toEqual([]);
});
