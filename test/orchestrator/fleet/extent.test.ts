import { linkSync, symlinkSync } from "node:fs";
import { execa } from "execa";
import { expect, test } from "vitest";
import { onPostgres, postgres, sqlite, uniqueName } from "../../support/engines.ts";
import { loginAs } from "../../support/postgres-agent.ts";
import { CLI, project } from "../../support/project.ts";

const ITEMS = { "migrations/001_items.sql": "CREATE TABLE items (note text); INSERT INTO items VALUES ('kept');" };
const CLEANABLE = { ...ITEMS, "flotilla.toml": "allow_clean = true" };
const TABLES = "SELECT schemaname || '.' || tablename FROM pg_tables WHERE schemaname !~ '^(pg_|inf)' ORDER BY 1";
/** The same server, by an address that only a resolver can tell to be so. */
const respelt = (url) => url.replace("127.0.0.1", "127.1");

test("a file under two names is refused, whether it exists or not", async () => {
  const p = project(ITEMS);
  const { path, url } = await sqlite.database(p);
  linkSync(path, p.path("hard.db"));
  symlinkSync("tenants", p.path("soft"));
  for (const twins of [
    [url, "sqlite:hard.db"],
    ["sqlite:tenants/new.db", "sqlite:soft/new.db"],
  ]) {
    const { exitCode, stderr } = await p.run(["apply", "--create", ...twins.flatMap((each) => ["-d", each])]);
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining("listed twice")]);
  }
});

test("the server shows two spellings of a database to be one, also to clean when only one is selected", async () => {
  const db = await postgres.database();
  const targets = `[[targets]]\nname = "dev"\nurl = "${db.url}"\n[[targets]]\nname = "live"\nurl = "${respelt(db.url)}"`;
  const p = project({ ...ITEMS, "flotilla.toml": `allow_clean = true\n${targets}` });
  await db.query("CREATE TABLE orders ()");
  for (const command of [["apply"], ["clean", "--only", "dev", "--yes"]]) {
    const { exitCode, stderr } = await p.run(command);
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining("listed twice")]);
  }
  expect(await db.tables()).toEqual(["orders"]);
});

test("a target whose history lies apart from its tables is one with a URL that names their schema", async () => {
  const db = await postgres.database();
  const p = project({
    "migrations/000_path.sql": `CREATE SCHEMA app; ALTER DATABASE ${db.name} SET search_path = app`,
    ...ITEMS,
  });
  await p.run(["apply", "-d", db.url]);
  const { exitCode, stderr } = await p.run(["review", "-d", db.url, "-d", `${db.url}?schema=app`]);
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining("listed twice")]);
});

test("a glob passes over backups, and one that is named is read but never changed", async () => {
  const p = project(ITEMS);
  await sqlite.database(p, { name: "a" });
  await p.run(["apply", "--glob", "**/*.db"]);
  p.write({ "migrations/002_drop.sql": "DELETE FROM items;" });
  const { backup } = (await p.json(["apply", "--glob", "**/*.db", "--backup", "copies"])).target;
  expect((await p.json(["targets", "--glob", "**/*.db"])).targets.map(({ name }) => name)).toEqual(["tenants/a"]);
  expect((await p.json(["apply", "-d", `sqlite:${backup}`])).target.error.message).toContain("is a backup");
  expect((await p.json(["review", "-d", `sqlite:${backup}`])).target.version).toBe("001");
});

test("clean says what it will drop, and spares listed tenants however their URL is spelt", async () => {
  const db = await postgres.database();
  await db.query(`CREATE TABLE mine (); CREATE SCHEMA audit; CREATE TABLE audit.log ();
    CREATE SCHEMA shop_a; CREATE TABLE shop_a.orders (); CREATE SCHEMA billing; CREATE TABLE billing.bills ()`);
  const p = project({
    "flotilla.toml": `allow_clean = true
      [[targets]]\nname = "dev"\nurl = "${db.url}"
      [[targets]]\nurl = "${respelt(db.url)}"\nschemas = "shop_*"
      [[targets]]\nname = "billing"\nurl = "${db.url}?schema=billing"`,
  });
  const asked = await p.run(["clean", "--only", "dev"]);
  expect(asked.exitCode).toBe(2);
  expect(asked.stderr).toContain("2 tables: audit.log, public.mine");
  expect(asked.stderr).toContain("1 schema: audit");

  // With its own URL on the command line, it cannot know which schemas are the file's tenants.
  const flagged = await p.json(["clean", "-d", db.url, "--yes"]);
  expect(flagged.target.dropped).toEqual([{ kind: "table", name: "public.mine" }]);
  await p.run(["clean", "--only", "dev", "--yes"]);
  expect(await db.column(TABLES)).toEqual(["billing.bills", "shop_a.orders"]);
});

test("a schema that the URL names, or that is the login's own, is all that clean empties", async () => {
  const db = await postgres.database();
  const login = uniqueName("login");
  await db.query(`CREATE ROLE ${login} LOGIN PASSWORD 'pw'; CREATE SCHEMA AUTHORIZATION ${login}; CREATE TABLE shared ();
    CREATE SCHEMA other; CREATE TABLE other.t (); CREATE TABLE ${login}.own (); ALTER TABLE ${login}.own OWNER TO ${login}`);
  const p = project(CLEANABLE);
  await p.run(["clean", "--yes", "-d", loginAs(db.url, login, "pw")]);
  expect(await db.column(TABLES)).toEqual(["other.t", "public.shared"]);
  await p.run(["clean", "--yes", "-d", `${db.url}?schema=public`]);
  expect(await db.column(TABLES)).toEqual(["other.t"]);
});

test.each([
  ["", ""],
  [", and whose URL begins its path with $user", "?search_path=%24user,public"],
])("clean spares the schema of a listed login that is blocked%s", async (_, query) => {
  const db = await postgres.database();
  const login = uniqueName("login");
  const p = project({
    ...ITEMS,
    "flotilla.toml": `allow_clean = true
      [[targets]]\nname = "dev"\nurl = "${db.url}"
      [[targets]]\nname = "live"\nurl = "${loginAs(respelt(db.url), login, "pw")}${query}"`,
  });
  await p.run(["apply", "--only", "dev"]);
  await db.query(
    `CREATE ROLE ${login} LOGIN PASSWORD 'pw'; CREATE SCHEMA AUTHORIZATION ${login} CREATE TABLE orders ()`,
  );
  await p.run(["clean", "--only", "dev", "--yes"]);
  expect(await db.column(TABLES)).toEqual([`${login}.orders`]);
});

test.each([
  ["a whole database", ""],
  ["a login's own schema", "AUTHORIZATION"],
])("after clean of %s, migrations find the schemas that they need and none that they create", async (_, ownSchema) => {
  const db = await postgres.database();
  const login = uniqueName("login");
  await db.query(`CREATE ROLE ${login} LOGIN PASSWORD 'pw'; GRANT ALL ON DATABASE ${db.name} TO ${login};
    GRANT ALL ON SCHEMA public TO ${login}; CREATE SCHEMA given AUTHORIZATION ${login}`);
  if (ownSchema) await db.query(`CREATE SCHEMA AUTHORIZATION ${login}`);
  const p = project({
    ...CLEANABLE,
    "migrations/002_more.sql": `CREATE SCHEMA audit; CREATE TABLE audit.log ();
      CREATE OR REPLACE FUNCTION given.one() RETURNS int LANGUAGE sql AS 'SELECT 1';`,
  });
  const flags = ["-d", loginAs(db.url, login, "pw")];
  await p.run(["apply", ...flags]);
  await p.run(["clean", "--yes", ...flags]);
  expect((await p.json(["apply", ...flags])).target.applied).toEqual(["001", "002"]);
});

test("clean removes the extensions and publications that migrations create, and keeps the platform's", async () => {
  const db = await postgres.database();
  await db.query("CREATE EXTENSION hstore; CREATE PUBLICATION platform");
  const p = project({
    ...CLEANABLE,
    "migrations/002_more.sql": `-- Needs CREATE EXTENSION hstore beforehand.
      CREATE SCHEMA ext; CREATE EXTENSION IF NOT EXISTS pg_trgm SCHEMA ext; CREATE EXTENSION "citext";
      CREATE TABLE people (email citext, more hstore); CREATE PUBLICATION feed FOR TABLE people;`,
  });
  await p.run(["apply", "-d", db.url]);
  expect((await p.run(["clean", "--yes", "-d", db.url])).exitCode).toBe(0);
  const left = "SELECT extname FROM pg_extension UNION SELECT pubname FROM pg_publication ORDER BY 1";
  expect(await db.column(left)).toEqual(["hstore", "platform", "plpgsql"]);
  expect((await p.json(["apply", "-d", db.url])).target.applied).toEqual(["001", "002"]);

  await db.query("CREATE SCHEMA shop; CREATE TABLE shop.flotilla_history (); CREATE TABLE shop.t (email citext)");
  expect((await p.run(["clean", "--yes", "-d", db.url])).exitCode).toBe(0);
  expect(await onPostgres(db.url, "SELECT email FROM shop.t")).toEqual([]);
});

test("a database on the command line, in place of the file's tenants, gets a warning", async () => {
  const db = await postgres.database();
  const p = project({ ...ITEMS, "flotilla.toml": '[[targets]]\nurl = "${DATABASE_URL}"\nschemas = "shop_*"' });
  expect((await p.json(["review", "-d", db.url])).warnings).toEqual([expect.stringContaining("whole databases")]);
});

test("clean leaves a target that has gained a table while the user was asked", async () => {
  const p = project(CLEANABLE);
  const db = await sqlite.database(p);
  await p.run(["apply", "-d", db.url]);
  const atTerminal = ["-c", "import pty, sys; pty.spawn(sys.argv[1:])", process.execPath, CLI];
  const child = execa("python3", [...atTerminal, "clean", "-d", db.url], { cwd: p.dir, timeout: 60_000 });
  let shown = "";
  child.stdout.on("data", (chunk) => {
    shown += chunk;
  });
  await expect.poll(() => shown).toContain("Go ahead?");
  await db.query("CREATE TABLE late (n int)");
  child.stdin.write("y\n");
  expect((await child).stdout).toContain("It has gained table late since the list was shown");
  expect(await db.column("SELECT note FROM items")).toEqual(["kept"]);
});
