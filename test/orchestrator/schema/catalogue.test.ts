import { readFileSync } from "node:fs";
import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { toModel } from "../../../agents/kit/schema-model.ts";
import { homeOf } from "../../../agents/pg/connection/home.ts";
import { inspectPlace } from "../../../agents/pg/schema/inspect.ts";
import { inspectSchema } from "../../../agents/sqlite/schema/inspect.ts";
import { nameOf } from "../../../orchestrator/schema/diff.ts";
import { MigrationText } from "../../../orchestrator/schema/migration-text.ts";
import { driftBetween } from "../../../orchestrator/schema/relevance.ts";
import { Settings } from "../../../protocol/model.ts";
import { connect, postgres } from "../../support/engines.ts";
import { CHANGES, EXTRAS, HARMLESS } from "./postgres-changes.ts";

const SCHEMA = readFileSync(new URL("postgres.sql", import.meta.url), "utf8");

function drift(migration, expected, actual) {
  const catalog = { checkpoints: [], all: [{ id: "1", up: { text: migration, options: {} } }] };
  const evidence = { migrationText: new MigrationText(catalog, { pending: [] }), replayed: true };
  const found = driftBetween(toModel(expected).objects, toModel(actual).objects, evidence);
  return found
    .map((difference) => `${difference.change} ${nameOf(difference)}`)
    .sort()
    .join("; ");
}

test("on PostgreSQL, each change of behaviour is found as itself, and nothing else is", async () => {
  const client = await connect((await postgres.database()).url);
  await client.query(`${SCHEMA}; CREATE TABLE flotilla_history ()`);
  const version = (await client.query("SHOW server_version_num")).rows[0].server_version_num / 10_000;
  const types = { getTypeParser: () => String };
  const connection = { run: (parts) => client.query({ text: parts.join(";"), rowMode: "array", types }) };
  const after = async (sql, include) => {
    await client.query(`BEGIN; ${sql}`);
    const objects = await inspectPlace(connection, homeOf(undefined), Settings.parse({}), include);
    await client.query("ROLLBACK");
    return objects;
  };
  const check = async (changes, include) => {
    const before = await after("", include);
    for (const [sql, found, since = 13] of changes) {
      if (version >= since) expect.soft(drift(SCHEMA, before, await after(sql, include)), sql).toBe(found);
    }
  };
  const updated = ["ALTER EXTENSION pg_trgm UPDATE", "missing version 1.4 on extension pg_trgm"];
  const invalid = [
    "UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'one_each'::regclass",
    "changed constraint one_each on users",
  ];
  await check([...CHANGES, updated, invalid, [EXTRAS.map(([sql]) => sql).join(";"), ""]], []);
  await check([...EXTRAS, [HARMLESS.join(";"), ""]], ["grants", "comments"]);
});

const TABLE = "CREATE TABLE p (id integer PRIMARY KEY); CREATE TABLE t";
const SQLITE_CHANGES = [
  ["(a text)", "(a text COLLATE NOCASE)", "changed column t.a"],
  ["(a text)", "(a text DEFAULT '')", "changed column t.a"],
  ["(a text DEFAULT 'x')", "(a text DEFAULT 'X')", "changed column t.a"],
  ["(a NOT NULL)", "(a NOT NULL ON CONFLICT IGNORE)", "changed column t.a"],
  ["(a, b AS (a + 1))", "(a, b AS (a + 2))", "changed column t.b"],
  ["(a, b AS (a + 1))", "(a, b AS (a + 1) STORED)", "changed column t.b"],
  ["(a UNIQUE)", "(a UNIQUE ON CONFLICT REPLACE)", "changed constraint unique (a) on t"],
  ["(a text PRIMARY KEY)", "(a text PRIMARY KEY DESC)", "changed constraint primary key on t"],
  ["(a integer NOT NULL PRIMARY KEY)", "(a integer NOT NULL PRIMARY KEY DESC)", "changed constraint primary key on t"],
  ["(a integer PRIMARY KEY)", "(a integer PRIMARY KEY AUTOINCREMENT)", "changed constraint primary key on t"],
  ["(a, PRIMARY KEY (a))", "(a, PRIMARY KEY (a COLLATE NOCASE))", "changed constraint primary key on t"],
  ["(a text)", "(a text) STRICT", "changed table t"],
  ["(a NOT NULL PRIMARY KEY)", "(a NOT NULL PRIMARY KEY) WITHOUT ROWID", "changed table t"],
  ["(a REFERENCES p)", "(a REFERENCES p DEFERRABLE INITIALLY DEFERRED)", "changed constraint foreign key (a) on t"],
  ["(a REFERENCES p)", "(a REFERENCES p ON UPDATE SET DEFAULT)", "changed constraint foreign key (a) on t"],
  ["(a); CREATE INDEX i ON t (a)", "(a); CREATE INDEX i ON t (a DESC)", "changed index i on t"],
  ["(a); CREATE INDEX i ON t (lower(a))", "(a); CREATE INDEX i ON t (upper(a))", "changed index i on t"],
  ["(a); CREATE INDEX i ON t (a)", "(a); CREATE INDEX i ON t (a) WHERE a > 0", "changed index i on t"],
  ['(a); CREATE VIEW v AS SELECT a = "On" FROM t', '(a); CREATE VIEW v AS SELECT a = "on" FROM t', "changed view v"],
  ["(a)", "(a); CREATE TABLE _litestream_notes (n)", "extra table _litestream_notes"],
  ["(a); CREATE TABLE _litestream_seq (id)", "(a)", "missing table _litestream_seq"],
  ["(a, b CHECK (b = a))", '(a, b CHECK (b = "A"))', ""],
  ["(a text PRIMARY KEY DESC)", "(a text, PRIMARY KEY (a DESC))", ""],
  ["(a integer PRIMARY KEY)", "(a integer, PRIMARY KEY (a DESC))", ""],
  [
    "(a)",
    `(a); CREATE TABLE _litestream_seq (id INTEGER PRIMARY KEY); CREATE TABLE _cf_KV (key); CREATE TABLE t__crsql_clock (key);
     CREATE TABLE __marmot__t_change_log (state); CREATE INDEX state ON __marmot__t_change_log (state);
     CREATE TRIGGER __marmot__t_change_log_on_insert AFTER INSERT ON t BEGIN SELECT 1; END; ANALYZE`,
    "",
  ],
];

test("on SQLite, each change of behaviour is found as itself, and nothing else is", () => {
  for (const [before, after, found] of SQLITE_CHANGES) {
    const [expected, actual] = [before, after].map((sql) => {
      const db = new Database(":memory:").exec(`${TABLE} ${sql}`);
      const objects = inspectSchema(db, "flotilla_history");
      db.close();
      return objects;
    });
    expect.soft(drift(before, expected, actual), after).toBe(found);
  }
});
