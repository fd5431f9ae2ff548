import { expect, test } from "vitest";
import { migrator } from "../../../library/pg.ts";
import { connect, postgres, uniqueName } from "../../support/engines.ts";
import { agentFor, loginAs } from "../../support/postgres-agent.ts";
import { project } from "../../support/project.ts";

const ITEMS = "CREATE TABLE items (id int); INSERT INTO items VALUES (1)";
const NOTES = "CREATE TABLE notes (id int)";

/** A database, and a way to add logins that are no superusers. */
async function database() {
  const db = await postgres.database();
  await db.query("GRANT ALL ON SCHEMA public TO PUBLIC");
  return {
    ...db,
    async login({ ownSchema = true } = {}) {
      const name = uniqueName("login");
      await db.query(`CREATE ROLE ${name} LOGIN PASSWORD 'pw'; GRANT CREATE ON DATABASE ${db.name} TO ${name}`);
      if (ownSchema) await db.query(`CREATE SCHEMA AUTHORIZATION ${name}`);
      const url = loginAs(db.url, name, "pw");
      return { name, url, agent: () => agentFor(url) };
    },
    schemasWith: (table) => db.column(`SELECT schemaname FROM pg_tables WHERE tablename = '${table}' ORDER BY 1`),
    /** Leaves the history as a version that always put it in public did. */
    moveHistoryToPublic: (from) =>
      db.query(`COMMENT ON TABLE ${from}.flotilla_history IS NULL; ALTER TABLE ${from}.flotilla_history SET SCHEMA public;
        GRANT ALL ON public.flotilla_history TO PUBLIC`),
  };
}

test("logins with schemas of their own get a history each, and a login with none is asked which it means", async () => {
  const db = await database();
  const logins = [await db.login(), await db.login()];
  for (const { agent } of logins) expect(await agent().apply([ITEMS])).toEqual({});
  const names = logins.map(({ name }) => name).sort();
  expect(await db.schemasWith("flotilla_history")).toEqual(names);
  expect(await db.schemasWith("items")).toEqual(names);

  const { error } = await agentFor(db.url).apply([ITEMS]);
  expect(error.code).toBe("ambiguous_history");
  expect(error.hint).toContain(`?schema=${names[0]}`);
  expect(await agentFor(`${db.url}?schema=${names[0]}`).states()).toEqual(["applied"]);
});

test("a login's history is not passed over when a restore has dropped its comment", async () => {
  const db = await database();
  const { name, agent } = await db.login();
  await agent().apply([ITEMS]);
  await db.query(`COMMENT ON TABLE ${name}.flotilla_history IS NULL`);
  expect((await agentFor(db.url).apply([ITEMS])).error.code).toBe("ambiguous_history");
  expect(await agent().states()).toEqual(["applied"]);
});

test("a history in a named schema is known by its migrations once the URL has lost the name", async () => {
  const db = await database();
  const { name, url } = await db.login({ ownSchema: false });
  await db.query(`CREATE SCHEMA app AUTHORIZATION ${name}`);
  await agentFor(`${url}?schema=app`).apply([ITEMS]);
  const { error } = await agentFor(url).apply([ITEMS, NOTES]);
  expect(error).toMatchObject({ code: "ambiguous_history", hint: expect.stringContaining("?schema=app") });
  expect(await db.schemasWith("items")).toEqual(["app"]);

  // A shared project beside tenants has other migrations.
  expect(await agentFor(url).apply([NOTES])).toEqual({});
  expect(await db.schemasWith("flotilla_history")).toEqual(["app", "public"]);
});

test("a project is not taken for another that begins with the same file", async () => {
  const db = await database();
  await db.query("CREATE SCHEMA app");
  await agentFor(`${db.url}?schema=app`).apply(["SELECT", ITEMS, "SELECT 3"]);
  const edited = await agentFor(db.url).apply(["SELECT", ITEMS, "SELECT 4"]);
  expect(edited.error.code).toBe("ambiguous_history");
  expect(await agentFor(db.url).apply(["SELECT", NOTES])).toEqual({});
});

test("the command line and the library both know a history by its migrations, unless its schema is listed", async () => {
  const db = await database();
  await db.query("CREATE SCHEMA app");
  const dir = project({ "migrations/1_items.sql": ITEMS });
  await dir.run(["apply", "-d", `${db.url}?schema=app`]);
  expect((await dir.json(["apply", "-d", db.url])).target.error.code).toBe("ambiguous_history");
  const library = migrator(await connect(db.url), { migrations: dir.path("migrations") });
  await expect(library.apply()).rejects.toMatchObject({ code: "ambiguous_history" });
  dir.write({ "flotilla.toml": `[[targets]]\nurl = "${db.url}"\n[[targets]]\nurl = "${db.url}"\nschemas = ["app"]` });
  expect(await dir.json(["apply"])).toMatchObject({ exitCode: 0, summary: { applied: 1 } });
});

test("a history in public whose tables are all in another schema gets no first table there unasked", async () => {
  const db = await database();
  const { name, url, agent } = await db.login({ ownSchema: false });
  await db.query(`CREATE SCHEMA app AUTHORIZATION ${name}`);
  await agentFor(`${url}?schema=app`).apply([ITEMS]);
  await db.moveHistoryToPublic("app");
  const scripts = [ITEMS, "CREATE TABLE app.tags ()", NOTES];
  expect((await agent().apply(scripts)).error).toMatchObject({ code: "ambiguous_history", migration: "3" });
  expect(await db.schemasWith("notes")).toEqual([]);
  expect(await agentFor(`${url}?schema=public`).apply(scripts)).toEqual({});
  expect(await agent().apply([...scripts, "CREATE TABLE more ()"])).toEqual({});
});

test.each([
  ["created the other schema", "", "CREATE SCHEMA app; CREATE TABLE app.items ()", NOTES],
  ["names public", "CREATE SCHEMA app", "CREATE TABLE app.items ()", 'CREATE TABLE "public"."notes" ()'],
  ["was adopted", "CREATE SCHEMA app; CREATE TABLE app.items ()", "SELECT", NOTES],
])("a project that %s gets its first table in public", async (_, before, first, second) => {
  const db = await database();
  await agentFor(db.url).apply(["SELECT"]);
  await db.query(`COMMENT ON TABLE flotilla_history IS NULL; ${before}`);
  await agentFor(db.url).apply(["SELECT", first]);
  expect(await agentFor(db.url).apply(["SELECT", first, second, "CREATE TABLE more ()"])).toEqual({});
});

test("a second login does not run again what the first did to a shared table", async () => {
  const db = await database();
  const [first, second] = [await db.login(), await db.login()];
  const shared = "CREATE TABLE IF NOT EXISTS public.plans (id int); INSERT INTO public.plans VALUES (1)";
  await first.agent().apply([shared]);
  expect((await second.agent().apply([shared])).error.code).toBe("ambiguous_history");
  expect(await db.value("SELECT count(*) FROM plans")).toBe(1);
});

test("a history follows the database's search path, and is not started again once that path is lost", async () => {
  const db = await database();
  await db.query(`CREATE SCHEMA app; ALTER DATABASE ${db.name} SET search_path = app, public`);
  await agentFor(db.url).apply([ITEMS]);
  expect(await db.schemasWith("flotilla_history")).toEqual(["app"]);
  await db.query(`ALTER DATABASE ${db.name} RESET search_path`);
  expect((await agentFor(db.url).apply([ITEMS])).error.code).toBe("ambiguous_history");
  expect(await db.schemasWith("items")).toEqual(["app"]);
});

test.each([
  ["a migration", (name) => `CREATE SCHEMA ${name}; GRANT USAGE ON SCHEMA ${name} TO PUBLIC; ${ITEMS}`],
  ["somebody else", () => ITEMS],
])("the history stays where it is when %s makes a schema of the login's name", async (_, first) => {
  const db = await database();
  const { name, agent } = await db.login({ ownSchema: false });
  await agent().apply([first(name)]);
  await db.query(`CREATE SCHEMA IF NOT EXISTS AUTHORIZATION ${name}`);
  expect(await agent().apply([first(name), NOTES])).toEqual({});
  expect(await db.schemasWith("flotilla_history")).toEqual(["public"]);
  expect(await db.schemasWith("items")).toHaveLength(1);
});

test.each([
  ["as it was written", "SELECT"],
  ["after a restore", "UPDATE public.flotilla_history SET name = name"],
])("a history in public, %s, serves the login whose tables it describes and blocks the others", async (_, rewrite) => {
  const db = await database();
  const [owner, other] = [await db.login(), await db.login()];
  await owner.agent().apply([ITEMS]);
  await db.moveHistoryToPublic(owner.name);
  await db.query(rewrite);
  for (const agent of [other.agent(), agentFor(db.url)])
    expect((await agent.apply([ITEMS, NOTES])).error.code).toBe("ambiguous_history");

  expect(await owner.agent().apply([ITEMS, NOTES])).toEqual({});
  expect(await db.history()).toEqual(["1", "2"]);
  expect(await db.schemasWith("notes")).toEqual([owner.name]);
  expect(await agentFor(`${other.url}?schema=${other.name}`).apply([ITEMS])).toEqual({});
});

test("a login that is pointed at a new schema is not taken for current there", async () => {
  const db = await database();
  const { name, agent } = await db.login();
  await agent().apply([ITEMS]);
  await db.query(`CREATE SCHEMA fresh AUTHORIZATION ${name}; ALTER ROLE ${name} SET search_path = fresh`);
  expect((await agent().review()).error.code).toBe("ambiguous_history");
});

test("a history in public is not taken for that of the new schema at which its login is pointed", async () => {
  const db = await database();
  const { name, agent } = await db.login();
  await db.query(`CREATE SCHEMA stale AUTHORIZATION ${name}; ALTER ROLE ${name} SET search_path = stale`);
  await agent().apply([ITEMS]);
  await db.moveHistoryToPublic("stale");
  await db.query(`ALTER ROLE ${name} RESET search_path`);
  expect((await agent().review()).error.message).toContain("the tables in stale");
});

test("a history of one row that was restored in one transaction does not serve a login whose schema is empty", async () => {
  const db = await database();
  const [owner, other] = [await db.login(), await db.login({ ownSchema: false })];
  await owner.agent().apply([ITEMS]);
  await db.query(`CREATE SCHEMA AUTHORIZATION ${other.name};
    CREATE TABLE public.flotilla_history AS TABLE ${owner.name}.flotilla_history;
    ALTER TABLE public.flotilla_history ADD PRIMARY KEY (id), OWNER TO ${owner.name};
    GRANT ALL ON public.flotilla_history TO PUBLIC; DROP TABLE ${owner.name}.flotilla_history`);
  expect((await other.agent().review()).error.code).toBe("ambiguous_history");
  expect(await owner.agent().states()).toEqual(["applied"]);
});

test("a role that merely has the name of a schema that migrations write to casts no doubt on their history", async () => {
  const db = await database();
  const [{ name, agent }, namesake] = [await db.login({ ownSchema: false }), await db.login()];
  await db.query(`GRANT ALL ON SCHEMA ${namesake.name} TO ${name}`);
  const first = `CREATE TABLE ${namesake.name}.log ()`;
  await agent().apply([first]);
  expect(await agentFor(db.url).states()).toEqual(["applied"]);
  await db.query(`CREATE SCHEMA AUTHORIZATION ${name}; SET ROLE ${name}; CREATE TABLE ${name}.items ();
    UPDATE public.flotilla_history SET name = name; RESET ROLE`);
  expect(await agent().apply([first, NOTES])).toEqual({});
});

test("another login's record of seeds does not block this one's", async () => {
  const db = await database();
  const [first, second] = [await db.login(), await db.login()];
  const seed = (url) => agentFor(url, { table: "flotilla_seeds" }).apply(["SELECT 1"]);
  await first.agent().apply([ITEMS]);
  await seed(`${first.url}?schema=public`);
  expect(await seed(second.url)).toEqual({});
  expect(await db.schemasWith("flotilla_seeds")).toEqual([second.name, "public"]);
});

test("the library keeps a history where its client's search path leads, as the command line does", async () => {
  const db = await database();
  await db.query("CREATE SCHEMA a; CREATE SCHEMA b; CREATE SCHEMA c");
  const urlOf = (schema) => `${db.url}?options=-c%20search_path%3D${schema}`;
  const migrations = [{ id: "1", name: "items", up: ITEMS }];
  const apply = async (schema) => migrator(await connect(urlOf(schema)), { migrations }).apply();

  await apply("a");
  await db.moveHistoryToPublic("a");
  expect((await apply("a")).applied).toEqual([]);
  await expect(apply("b")).rejects.toMatchObject({ code: "ambiguous_history" });

  await db.query("ALTER TABLE public.flotilla_history SET SCHEMA a");
  const client = await connect(db.url);
  await client.query("SET search_path = c");
  await migrator(client, { migrations }).apply();
  await apply("b");
  expect(await db.schemasWith("flotilla_history")).toEqual(["a", "b", "c"]);
  expect(await agentFor(urlOf("b")).states()).toEqual(["applied"]);
});

test("the library does not run everything again in a schema that its client puts before the history's", async () => {
  const db = await database();
  const migrations = [{ id: "1", name: "items", up: ITEMS }];
  const client = await connect(db.url);
  await migrator(client, { migrations }).apply();
  await client.query("CREATE SCHEMA app; SET search_path = app, public");
  await expect(migrator(client, { migrations }).apply()).rejects.toMatchObject({ code: "ambiguous_history" });
  expect(await db.schemasWith("items")).toEqual(["public"]);
});

test("only tables within the extent make a target untracked, and a name like ours does not hide one", async () => {
  const db = await database();
  await db.query("CREATE SCHEMA other; CREATE TABLE other.t (); CREATE TABLE awsdms_status ()");
  const kind = async (query) => (await agentFor(db.url + query).review()).kind;
  expect([await kind(""), await kind("?schema=public")]).toEqual(["untracked", "empty"]);
  await db.query("CREATE TABLE flotilla_members ()");
  expect(await kind("?schema=public")).toBe("untracked");
});

test("a history that a subscription writes to is not believed, unless the user vouches for it", async () => {
  const db = await database();
  await agentFor(db.url).apply([ITEMS]);
  // The catalogue as a subscription leaves it, without a publisher to copy from.
  await db.query("INSERT INTO pg_subscription_rel VALUES (1, 'flotilla_history'::regclass, 'r', NULL)");
  expect((await agentFor(db.url).review()).error.message).toContain("subscription");
  expect(await agentFor(db.url, { options: { replicatedHistory: true } }).states()).toEqual(["applied"]);
});

test("PGSERVICE and PGHOSTADDR are refused where they could lead elsewhere than the URL", async () => {
  const db = await database();
  const review = (url, variables) => agentFor(url, { variables }).review();
  const withoutName = db.url.replace(/\/\w+$/, "");
  expect((await review(withoutName, { PGSERVICE: "x", PGDATABASE: db.name })).error.code).toBe("invalid_target");
  expect((await review(db.url, { PGHOSTADDR: "127.0.0.2" })).error.code).toBe("invalid_target");
  expect((await review(db.url, { PGSERVICE: "x" })).kind).toBe("empty");
});
