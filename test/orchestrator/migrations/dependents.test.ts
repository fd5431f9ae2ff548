import Database from "better-sqlite3";
import { describe, expect, test } from "vitest";
import { migrator as pgMigrator } from "../../../lib/pg.js";
import { migrator as sqliteMigrator } from "../../../lib/sqlite.js";
import { footprintOf, splitRoutines } from "../../../orchestrator/migrations/footprint.ts";
import { connect, postgres, uniqueName } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const repeat = (sql) => `-- flotilla: repeat on-change\n${sql}`;
const listOf = (files) => Object.entries(files).map(([id, up]) => ({ id, up }));
const ITEMS = "CREATE TABLE items (id int, price int)";
const LOWER = "CREATE VIEW lower_v AS SELECT id FROM items";
const UPPER = repeat("CREATE OR REPLACE VIEW upper_v AS SELECT id FROM lower_v");
const DROPPER = repeat(`DROP VIEW IF EXISTS lower_v CASCADE; ${LOWER}`);
const EDITED = `${DROPPER} WHERE true`;
const TRIGGER = repeat("DROP TRIGGER IF EXISTS g; CREATE TRIGGER g INSTEAD OF INSERT ON lower_v BEGIN SELECT 1; END");
const BYSTANDER = repeat("INSERT INTO items VALUES (1, 1); CREATE VIEW aside AS SELECT 1 AS n");

describe("on PostgreSQL, a repeatable migration runs again when it loses an object", () => {
  let db;
  const VIEW = "SELECT FROM upper_v";
  test.each([
    ["to a CASCADE before it", { lower: DROPPER, upper: UPPER }, { lower: EDITED }, ["lower", "upper"], VIEW],
    [
      "through another file's view, with its comment",
      {
        lower: DROPPER,
        middle: repeat('CREATE OR REPLACE VIEW "Mid dle" AS SELECT id FROM lower_v'),
        upper: repeat('CREATE OR REPLACE VIEW upper_v AS SELECT id FROM "Mid dle"'),
        notes: repeat("COMMENT ON VIEW upper_v IS 'x'"),
      },
      { lower: EDITED },
      ["lower", "middle", "upper", "notes"],
      "SELECT 1 / count(obj_description('upper_v'::regclass))",
    ],
    [
      "to a versioned migration that drops it by name",
      { lower: DROPPER, upper: UPPER },
      { retype: "DROP VIEW upper_v, lower_v; ALTER TABLE items ALTER id TYPE bigint" },
      ["retype", "lower", "upper"],
      VIEW,
    ],
    [
      "to a dropped column",
      { upper: repeat("CREATE OR REPLACE VIEW upper_v AS SELECT * FROM items") },
      { less: "ALTER TABLE items DROP price CASCADE" },
      ["less", "upper"],
      VIEW,
    ],
    [
      "to a dropped function",
      {
        f: repeat("CREATE FUNCTION f(numeric(9, 2), int) RETURNS int LANGUAGE sql AS $$ SELECT 1 $$"),
        upper: repeat("CREATE OR REPLACE VIEW upper_v AS SELECT f(1, 2)"),
      },
      { f: repeat("DROP FUNCTION f(numeric(9, 2), int) CASCADE; CREATE FUNCTION f(int, int) RETURNS int RETURN 2") },
      ["f", "upper"],
      VIEW,
    ],
  ])("%s", async (_, first, changes, applied, check) => {
    db ??= await postgres.database();
    const client = await connect(db.url);
    const schema = uniqueName();
    await client.query(`CREATE SCHEMA ${schema}; SET search_path = ${schema}`);
    const of = (files) => pgMigrator(client, { schema, migrations: listOf(files) });
    const files = { items: ITEMS, ...first, aside: BYSTANDER };
    await of(files).apply();

    const changed = of({ ...files, ...changes });
    expect((await changed.apply()).applied).toEqual(applied);
    await client.query(check);
    expect((await changed.status()).pending).toEqual([]);
  });

  test("but not for a column that is named like a dropped function or view", async () => {
    const client = await connect((await postgres.database()).url);
    const apply = (files) => pgMigrator(client, { migrations: listOf({ items: ITEMS, ...files }) }).apply();
    const once = repeat("CREATE VIEW once AS SELECT id, price FROM items WHERE price > 0");
    const dropper = (n) =>
      repeat(`DROP FUNCTION IF EXISTS price CASCADE; CREATE FUNCTION price() RETURNS int RETURN ${n};
        DROP VIEW IF EXISTS id CASCADE; CREATE VIEW id AS SELECT ${n} AS n`);
    const index = "CREATE INDEX by_price ON items (price, id)";
    expect((await apply({ once, dropper: dropper(1) })).applied).toEqual(["items", "once", "dropper"]);
    expect((await apply({ index, once, dropper: dropper(2) })).applied).toEqual(["index", "dropper"]);
  });

  test("to a CASCADE in a file that comes after it", async () => {
    const client = await connect((await postgres.database()).url);
    const apply = (files) => pgMigrator(client, { migrations: listOf({ items: ITEMS, ...files }) }).apply();
    await apply({ lower: DROPPER });
    await apply({ upper: UPPER, lower: DROPPER });
    expect((await apply({ upper: UPPER, lower: EDITED })).applied).toEqual(["lower", "upper"]);
    expect((await apply({ upper: UPPER, lower: EDITED })).applied).toEqual([]);
    await client.query(VIEW);
  });

  test("to an edit that broke it, and was taken back", async () => {
    const client = await connect((await postgres.database()).url);
    const apply = (lower) => pgMigrator(client, { migrations: listOf({ items: ITEMS, lower, upper: UPPER }) }).apply();
    const gentle = repeat("CREATE OR REPLACE VIEW lower_v AS SELECT price, id FROM items");
    await apply(gentle);
    await expect(apply(DROPPER.replace("SELECT id", "SELECT price"))).rejects.toThrow('"id" does not exist');
    expect((await apply(gentle)).applied).toEqual(["lower", "upper"]);
    await client.query(VIEW);
  });

  test("to a routine that computes the names", async () => {
    const client = await connect((await postgres.database()).url);
    const files = {
      items: `${ITEMS}; CREATE PROCEDURE drop_views() LANGUAGE plpgsql AS $$ DECLARE v text; BEGIN
        FOR v IN SELECT viewname FROM pg_views WHERE schemaname = 'public' LOOP
          EXECUTE format('DROP VIEW IF EXISTS %I CASCADE', v); END LOOP; END $$`,
      lower: repeat(LOWER),
      rows: repeat("INSERT INTO items VALUES (1, 1)"),
    };
    await pgMigrator(client, { migrations: listOf(files) }).apply();
    const changed = pgMigrator(client, { migrations: listOf({ ...files, clear: "CALL drop_views()" }) });
    expect((await changed.apply()).applied).toEqual(["clear", "lower"]);
    expect((await client.query("SELECT id FROM lower_v")).rows).toEqual([{ id: 1 }]);
  });
});

test("rows between dollar quotes and after COPY are no statements, but dynamic SQL is", () => {
  const { rest } = splitRoutines(`INSERT INTO t VALUES ($$it's drop view a$$); COPY t FROM stdin;\ndrop view b\n\\.
    DO $do$ BEGIN EXECUTE format($$DROP VIEW c$$); END $do$; INSERT INTO t VALUES ('it\\'s');\nDROP VIEW d; SELECT ''`);
  expect(footprintOf(rest).drops.map(({ name }) => name?.[0])).toEqual(["c", "d"]);
});

test("MySQL's double-quoted rows are no statements, but those of code with no semicolons are", () => {
  const { rest } = splitRoutines(`INSERT INTO t VALUES (1, "drop view a");
    await query(\`INSERT INTO t VALUES (1)\`)
    await query("DROP VIEW b")
    query(\`DELETE FROM t\`)
    query('DROP VIEW c')`);
  expect(footprintOf(rest).drops.map(({ name }) => name?.[0])).toEqual(["b", "c"]);
});

test("a table that MySQL swaps out and drops counts under its former name", () => {
  const { drops } = footprintOf("rename table a to old, n to a; drop table old;");
  expect(drops.map(({ name }) => name)).toEqual(["old", "a"]);
});

describe("on SQLite", () => {
  const VIEW = repeat(`DROP VIEW IF EXISTS lower_v; ${LOWER}`);
  const triggers = (db) => db.prepare("SELECT name FROM sqlite_schema WHERE type = 'trigger'").pluck().all();
  const of = (db, files) => sqliteMigrator(db, { migrations: listOf(files) });

  test("a run that stops between a dropped view and its trigger leaves the trigger pending", async () => {
    const db = new Database(":memory:");
    const files = { items: ITEMS, view: VIEW, between: repeat("SELECT 1"), trigger: TRIGGER, aside: BYSTANDER };
    await of(db, files).apply();
    const changed = { ...files, view: `${VIEW} WHERE true` };
    await expect(of(db, { ...changed, between: repeat("SELECT nothing") }).apply()).rejects.toThrow();
    expect(triggers(db)).toEqual([]);
    expect((await of(db, changed).status()).pending).toEqual(["trigger"]);
    expect((await of(db, changed).apply()).applied).toEqual(["trigger"]);
    expect(triggers(db)).toEqual(["g"]);
  });

  test.each([
    "CREATE TABLE n (id int); INSERT INTO n SELECT id FROM items; DROP TABLE items; ALTER TABLE n RENAME TO items",
    "ALTER TABLE items RENAME TO old; CREATE TABLE items (id int); INSERT INTO items SELECT id FROM old; DROP TABLE [old]",
  ])("a rebuilt table gets its triggers back: %s", async (rebuild) => {
    const db = new Database(":memory:");
    const files = { items: ITEMS, trigger: repeat("CREATE TRIGGER g AFTER INSERT ON `items` BEGIN SELECT 1; END") };
    await of(db, files).apply();
    expect((await of(db, { ...files, rebuild }).apply()).applied).toEqual(["rebuild", "trigger"]);
    expect(triggers(db)).toEqual(["g"]);
  });

  test("an edit that would take a versioned migration's trigger is refused, until a file makes that again", async () => {
    const db = new Database(":memory:");
    const files = { items: ITEMS, view: VIEW };
    await of(db, files).apply();
    const later = { ...files, guard: "CREATE TRIGGER g INSTEAD OF INSERT ON lower_v BEGIN SELECT 1; END" };
    await of(db, later).apply();
    const edited = { ...later, view: `${VIEW} WHERE true` };
    await expect(of(db, edited).apply()).rejects.toThrow("also drops the trigger g of migration guard");
    expect(triggers(db)).toEqual(["g"]);
    await of(db, { ...edited, trigger: TRIGGER }).apply();
    expect(triggers(db)).toEqual(["g"]);
  });

  test("what a function drops comes back too", async () => {
    const db = new Database(":memory:");
    const files = { items: ITEMS, view: VIEW, trigger: TRIGGER };
    await of(db, files).apply();
    const code = ({ query }) => query("DROP VIEW lower_v");
    expect((await of(db, { ...files, code }).apply()).applied).toEqual(["code", "view", "trigger"]);
  });

  test("what an imported module drops comes back too", async () => {
    const db = new Database(":memory:");
    const dir = project({ "db/1_items.sql": ITEMS, "db/2_view.sql": VIEW, "db/3_trigger.sql": TRIGGER });
    const apply = () => sqliteMigrator(db, { migrations: dir.path("db") }).apply();
    await apply();
    dir.write({
      "db/4_code.ts": 'import { reset } from "../lib";\nexport const up = reset;',
      "lib/index.ts": 'export * from "./views.js";',
      "lib/views.ts": 'export const reset = ({ query }) => query("DROP VIEW lower_v");',
    });
    expect((await apply()).applied).toEqual(["4", "2", "3"]);
    expect(triggers(db)).toEqual(["g"]);
  });

  test("a drop in a comment, or of something else, runs nothing again", async () => {
    const db = new Database(":memory:");
    const files = { items: `${ITEMS}; CREATE TABLE other (id int)`, view: VIEW, trigger: TRIGGER };
    await of(db, files).apply();
    const more = "-- DROP VIEW lower_v\nDROP TABLE other; ALTER TABLE items DROP COLUMN price";
    expect((await of(db, { ...files, more }).apply()).applied).toEqual(["more"]);
  });

  test("words in rows are no statements", async () => {
    const db = new Database(":memory:");
    const rows = repeat("INSERT INTO items VALUES ('We grant other people; create view lower_v', 'Create event type')");
    const files = { items: `${ITEMS}; CREATE TABLE other (id int)`, view: VIEW, rows };
    await of(db, files).apply();
    const more = "DROP TABLE other; UPDATE items SET id = 'Drop view lower_v', price = 'Remove event type'";
    expect((await of(db, { ...files, more }).apply()).applied).toEqual(["more"]);
  });

  test("two files that drop each other's objects come to rest", async () => {
    const db = new Database(":memory:");
    const pair = (own, other) =>
      repeat(`DROP VIEW IF EXISTS ${own}; CREATE VIEW ${own} AS SELECT 1; DROP VIEW IF EXISTS ${other}`);
    const migrations = of(db, { a: pair("a", "b"), b: pair("b", "a") });
    expect((await migrations.apply()).applied).toEqual(["a", "b"]);
    expect((await migrations.status()).pending).toEqual([]);
  });
});
