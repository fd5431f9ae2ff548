import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { expect, onTestFinished, test } from "vitest";
import { postgres, sqlite } from "../support/engines.ts";
import { needsMariadb, startMariadb } from "../support/mariadb-server.mjs";
import { project, ROOT } from "../support/project.ts";
import { builtIn, conformance, PYTHON_AGENT } from "./support.ts";

test("the SQLite agent conforms, and the target is empty afterwards", async () => {
  const dir = project();
  const db = await sqlite.database(dir, { create: false });
  const { failed, skipped, exitCode, warnings } = await conformance(dir, db.url, builtIn("sqlite"));
  expect({ failed, skipped, exitCode }).toEqual({ failed: {}, skipped: ["schemas", "databases"], exitCode: 0 });
  expect([warnings, await db.tables()]).toEqual([[], []]);
});

test("the PostgreSQL agent conforms", async () => {
  const dir = project();
  const db = await postgres.database(dir, { create: false });
  const { failed, skipped } = await conformance(dir, db.url, builtIn("postgres"));
  expect({ failed, skipped }).toEqual({ failed: {}, skipped: ["files", "backup"] });
  expect(await db.tables()).toEqual([]);
});

test("the MySQL agent conforms", async (context) => {
  needsMariadb(context);
  const server = await startMariadb();
  onTestFinished(server.remove);
  const { failed, skipped, warnings } = await conformance(project(), `${server.url}/scratch`, builtIn("mysql"));
  expect({ failed, warnings }).toEqual({ failed: {}, warnings: [] });
  expect(skipped).toEqual(["atomic", "rehearse", "schemas", "files", "backup", "dump", "lint"]);
});

test("the SurrealDB agent conforms", async () => {
  const { failed, summary } = await conformance(project(), "surrealkv:data?namespace=n&database=d", builtIn("surreal"));
  expect(failed).toEqual({});
  expect(summary.passed).toBeGreaterThanOrEqual(28);
});

test("the Python agent conforms, and only an empty history is left", async () => {
  const dir = project();
  const db = await sqlite.database(dir, { create: false });
  const { failed, summary, warnings } = await conformance(dir, `pysqlite:${db.path}`, PYTHON_AGENT);
  expect(failed).toEqual({});
  expect(summary.passed).toBe(26);
  expect(warnings).toEqual([expect.stringContaining("An empty history table is left")]);
  expect([await db.tables(), await db.history()]).toEqual([["flotilla_history"], []]);
});

test("a configured Python agent rebuilds a table without losing rows, and refuses what is unsafe", async () => {
  const example = (name) => readFileSync(join(ROOT, "examples/python-agent", name), "utf8");
  const dir = project({
    "flotilla.toml": example("flotilla.toml").replace("notes.db", "tenants/notes.db"),
    "agent.py": example("agent.py"),
    "migrations/001_notes.sql": example("migrations/001_notes.sql"),
    "migrations/002_tags.sql": `CREATE TABLE tags (note REFERENCES notes ON DELETE CASCADE);
      CREATE TRIGGER tag AFTER INSERT ON notes BEGIN INSERT INTO tags VALUES (new.id); END;
      INSERT INTO notes VALUES (1, 'a; b');`,
    "migrations/003_rebuild.sql": `CREATE TABLE rebuilt (id INTEGER PRIMARY KEY, body TEXT);
      INSERT INTO rebuilt SELECT * FROM notes; DROP TABLE notes; ALTER TABLE rebuilt RENAME TO notes;`,
    "migrations/004_orphans.sql": "DELETE FROM notes;",
  });
  const db = await sqlite.database(dir, { name: "notes", create: false });
  const { target } = await dir.json(["apply", "--create"]);
  expect(target).toMatchObject({
    applied: ["001", "002", "003"],
    error: { code: "migration_failed", migration: "004" },
  });
  expect(await db.column("SELECT body FROM tags JOIN notes ON id = note")).toEqual(["a; b"]);

  dir.write({ "migrations/004_orphans.sql": "DELETE FROM tags;\nCOMMIT;" });
  expect(await dir.json(["apply"])).toMatchObject({ exitCode: 2, error: { code: "invalid_migration", line: 2 } });
  dir.remove("migrations/004_orphans.sql");
  expect((await dir.json(["review", "-d", db.url])).target).toMatchObject({ status: "current", version: "003" });
});

test("the kit's names are fixed", async () => {
  const values = ["FlotillaError", "StatementError", "serve", "waitForLock"];
  expect(Object.keys(await import(pathToFileURL(join(ROOT, "lib/agent.js")).href)).sort()).toEqual(values);
  const exports = readFileSync(join(ROOT, "library/agent.ts"), "utf8").matchAll(
    /^export (?:type )?(?:\{([^}]*)|\w+ (\w+))/gm,
  );
  const names = [...exports].flatMap(([, list, name]) => name ?? list.match(/\b(?!type\b)\w+/g));
  const types = ["Agent", "Dialect", "Driver", "Row", "Session", "StoredHistory", "Target", "Task", "Work"];
  expect(names.sort()).toEqual([...values, ...types].sort());
});

test("an agent built on the kit's export alone conforms", async () => {
  const dir = project();
  const source = join(ROOT, "examples/typescript-agent/agent.ts");
  const compiled = await build({ entryPoints: [source], format: "esm", write: false });
  // Run from the package's root, its import of the kit goes through package.json's exports.
  const script = ["sh", "-c", 'cd "$0" && exec "$@"', ROOT, process.execPath, "--input-type=module", "--eval"];
  const db = await postgres.database(dir);
  const url = db.url.replace(/^\w+:/, "tiny:");
  // These rest on the serve loop alone, which the built-in agents share, and each costs a process.
  const flags = ["--except", "heartbeats,stop,stdin-closes"];
  const { failed, summary } = await conformance(dir, url, [...script, compiled.outputFiles[0].text], flags);
  expect(failed).toEqual({});
  expect(summary.passed).toBe(21);
});
