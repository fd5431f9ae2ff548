import { createConnection } from "mysql2/promise";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { MARIADB, needsMariadb, startMariadb, UNENCRYPTED } from "../../support/mariadb-server.mjs";
import { loginAs } from "../../support/postgres-agent.ts";
import { hurry, network } from "../../support/waits.ts";
import { agentFor, database } from "./support.ts";

let server: Awaited<ReturnType<typeof startMariadb>>;
beforeAll(async () => {
  if (MARIADB) server = await startMariadb({ flags: UNENCRYPTED });
});
afterAll(() => server?.remove());
beforeEach(needsMariadb);

const GATED = "DO GET_LOCK('gate', 600)";

async function limitedUser(db, limit) {
  await db.run(`CREATE USER ${db.name} IDENTIFIED BY 'pw' WITH MAX_USER_CONNECTIONS ${limit}`);
  await db.run(`GRANT ALL ON ${db.name}.* TO ${db.name}`);
  return loginAs(db.url, db.name, "pw");
}

test("a silent connection is given up, its session alone is ended, and the next attempt applies once", async () => {
  hurry();
  const db = await database(server);
  await db.run("CREATE TABLE t (word text)");
  const url = await limitedUser(db, 10);
  const bystander = await createConnection(url);
  const agent = agentFor((await network(url, { marker: "go_silent" })).url);
  const script = "INSERT INTO t VALUES ('go_silent')";
  expect(await agent.apply(script)).toMatchObject({ error: { code: "connection_lost" } });
  expect(await agent.apply(script)).toEqual({});
  expect(await db.column("SELECT word FROM t")).toEqual(["go_silent"]);
  await bystander.query("DO 1");
  await bystander.end();
});

test("a silent connection is given up for a user with one connection, who cannot ask at first", async () => {
  hurry({ idleMs: 1000 });
  const db = await database(server);
  const agent = agentFor((await network(await limitedUser(db, 1), { marker: "go_silent" })).url);
  expect(await agent.apply("DO 'go_silent'")).toMatchObject({ error: { code: "connection_lost" } });
});

test("a server that is silent altogether is given up", async () => {
  hurry({ askMs: 100 });
  const db = await database(server);
  const agent = agentFor((await network(db.url, { marker: "go_silent", everything: true })).url);
  expect(await agent.apply("DO 'go_silent'")).toMatchObject({
    error: { code: "connection_lost", message: expect.stringContaining("does not answer") },
  });
});

test.each([10, 1])("a running statement is not cut off, for a user with %i connections", async (limit) => {
  hurry();
  const db = await database(server);
  const proxy = await network(await limitedUser(db, limit));
  await db.run(GATED);
  const result = agentFor(proxy.url).apply(GATED);
  await expect.poll(() => db.inState("User lock")).toHaveLength(1);
  const before = proxy.connections;
  await expect.poll(() => proxy.connections).toBeGreaterThan(before + 4);
  await db.run("DO RELEASE_LOCK('gate')");
  expect(await result).toEqual({});
});

test.each([
  ["a user", 1, 151],
  ["the server", 0, 10],
])("when %s has no connection left, a target waits for one", async (_, userLimit, serverLimit) => {
  const db = await database(server);
  const url = await limitedUser(db, userLimit);
  await db.run(`SET GLOBAL max_connections = ${serverLimit}`);
  const others = [];
  for (let other = await createConnection(url); other; other = await createConnection(url).catch(() => undefined))
    others.push(other);
  const agent = agentFor(url);
  const result = agent.send({ type: "Query", sql: "SELECT 1" });
  await expect.poll(() => agent.progress).toMatchObject([{ kind: "waiting" }]);
  await Promise.all(others.map((other) => other.end()));
  expect(await result).toMatchObject({ rows: [["1"]] });
});

test.each([
  ["ProxySQL turns away is sent again", "Max connect timeout reached while reaching hostgroup 1 after 10000ms", 2],
  ["signals ProxySQL's number for itself runs once", "out of stock", 1],
])("a statement that %s", async (_, message, calls) => {
  const db = await database(server);
  await db.run(`CREATE TABLE calls (n int) ENGINE = MyISAM;
    CREATE PROCEDURE p() BEGIN
      INSERT INTO calls VALUES (1);
      IF (SELECT count(*) FROM calls) = 1 THEN SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO = 9001, MESSAGE_TEXT = '${message}'; END IF;
    END`);
  await db.agent.apply("CALL p()");
  expect(await db.column("SELECT n FROM calls")).toHaveLength(calls);
});
