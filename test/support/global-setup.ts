import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { PASSWORD, startPostgres } from "./postgres-server.mjs";
import { temporaryFolder } from "./temporary.mjs";

const SETTINGS = {
  max_connections: 300,
  // It never crashes, so it need not sync, nor log each page of each new database.
  fsync: "off",
  full_page_writes: "off",
  wal_level: "minimal",
  max_wal_senders: 0,
  // It would visit each of some hundred databases every minute.
  autovacuum: "off",
};

/** Checking a password against SCRAM's hash takes longer than the rest of a login. Roles that tests create keep it. */
async function cheapenLogins(url) {
  const client = new pg.Client(`${url}/postgres`);
  await client.connect();
  await client.query(
    `ALTER ROLE postgres PASSWORD 'md5${createHash("md5").update(`${PASSWORD}postgres`).digest("hex")}'`,
  );
  await client.end();
}

/** V8's code cache holds what the first run after a build has called, so that run should be a typical one. */
function warmCodeCache(root, url) {
  const cwd = temporaryFolder("warm");
  mkdirSync(join(cwd, "migrations"));
  writeFileSync(join(cwd, "migrations/1_a.sql"), "CREATE TABLE a (n int); INSERT INTO a VALUES (1);");
  const args = ["apply", "--create", "--json", "-d", "sqlite:first.db", "-d", `${url}/warm_cache`];
  spawnSync(process.execPath, [join(root, "dist/flotilla.js"), ...args], { cwd, env: {}, timeout: 60_000 });
  rmSync(cwd, { recursive: true });
}

/** One server for all tests that leave it running. */
export default async function setup(project) {
  const server = await startPostgres({ settings: SETTINGS, installed: project.config.env?.FLOTILLA_TEST_POSTGRES });
  await cheapenLogins(server.url);
  warmCodeCache(project.config.root, server.url);
  project.provide("postgresUrl", server.url);
  return () => server.remove();
}
