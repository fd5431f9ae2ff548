import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import Database from "better-sqlite3";
import pg from "pg";
import { inject } from "vitest";
import { onTestFinished } from "./cleanup.ts";

export const uniqueName = (prefix = "t") => `${prefix}_${randomBytes(5).toString("hex")}`;

/** An open connection, closed when the test ends. */
export async function connect(url) {
  const client = new pg.Client(url);
  client.on("error", () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

/** Runs SQL on a connection of its own, and gives the last statement's rows as arrays. */
export async function onPostgres(url, text) {
  const types = { getTypeParser: (oid) => (oid === 20 ? Number : pg.types.getTypeParser(oid)) };
  const client = new pg.Client({ connectionString: url, types });
  await client.connect();
  try {
    return [await client.query({ text, rowMode: "array" })].flat().at(-1).rows;
  } finally {
    await client.end();
  }
}

/** What tests need of a database, alike on every engine. */
function handle(name, url, query, exists, tablesSql) {
  const column = async (sql) => (await query(sql)).map(([value]) => value);
  return {
    name,
    url,
    query,
    column,
    exists,
    value: async (sql) => (await column(sql))[0],
    tables: async () => (await column(tablesSql)).sort(),
    history: () => column("SELECT id FROM flotilla_history ORDER BY sequence"),
  };
}

export const sqlite = {
  name: "sqlite",
  /** A statement that runs until it is stopped. */
  hang: "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n",
  async database(project, { name = uniqueName(), create = true } = {}) {
    const path = project.path("tenants", `${name}.db`);
    mkdirSync(project.path("tenants"), { recursive: true });
    if (create) writeFileSync(path, "");
    const query = async (sql) => {
      const db = new Database(path, { fileMustExist: true });
      try {
        if (/^\s*(select|with|pragma \w+$)/i.test(sql)) return db.prepare(sql).raw().all();
        db.exec(sql);
        return [];
      } finally {
        db.close();
      }
    };
    const tables = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*'";
    return { ...handle(name, `sqlite:${path}`, query, async () => existsSync(path), tables), path };
  },
};

export const postgres = {
  name: "postgres",
  hang: "SELECT pg_sleep(600)",
  async database(_project, { name = uniqueName(), create = true, server = inject("postgresUrl") } = {}) {
    const admin = (sql) => onPostgres(`${server}/postgres`, sql);
    if (create) await admin(`CREATE DATABASE ${pg.escapeIdentifier(name)}`);
    const url = `${server}/${encodeURIComponent(name)}`;
    const exists = async () =>
      (await admin(`SELECT FROM pg_database WHERE datname = ${pg.escapeLiteral(name)}`)).length > 0;
    const tables = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'";
    return handle(name, url, (sql) => onPostgres(url, sql), exists, tables);
  },
};

export const ENGINES = [sqlite, postgres];

/** Flags that name these databases. */
export const flagsFor = (...databases) => databases.flatMap(({ url }) => ["-d", url]);
