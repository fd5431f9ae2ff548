// The three kinds of fleet. `make` builds one afresh, and `shape` describes each target's schema without any history table.
import { copyFileSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import pg from "pg";

const HISTORIES = "'flotilla_history', 'schema_migrations', 'schemaversion', 'floor_history'";
const names = (size) => Array.from({ length: size }, (_, index) => `tenant_${index}`);

function describeFleet(scratch, urls, source) {
  writeFileSync(join(scratch, "urls.txt"), `${urls.join("\n")}\n`);
  writeFileSync(join(scratch, "flotilla.toml"), `[[targets]]\n${source}\n`);
}

export function sqliteFiles(scratch) {
  const folder = join(scratch, "tenants");
  const path = (name) => join(folder, `${name}.db`);
  let members = [];
  const list = (size) => {
    members = names(size);
    describeFleet(
      scratch,
      members.map((name) => `sqlite:${path(name)}`),
      'glob = "tenants/*.db"',
    );
  };
  return {
    tools: ["flotilla", "dbmate", "floor"],
    make(size) {
      rmSync(folder, { recursive: true, force: true });
      mkdirSync(folder);
      list(size);
      for (const name of members) writeFileSync(path(name), "");
    },
    /** Grows a fleet of one by copying it. */
    multiply(size) {
      list(size);
      for (const name of members.slice(1)) copyFileSync(path(members[0]), path(name));
    },
    shape: () =>
      members.map((name) => {
        const db = new Database(path(name), { readonly: true });
        const shape = db
          .prepare(
            `SELECT group_concat(sql, ';' ORDER BY name) FROM sqlite_schema WHERE tbl_name NOT IN (${HISTORIES})`,
          )
          .pluck()
          .get();
        db.close();
        return shape;
      }),
  };
}

async function run(url, statements) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    let rows;
    for (const text of statements) ({ rows } = await client.query({ text, rowMode: "array" }));
    return rows;
  } finally {
    await client.end();
  }
}

const shapesIn = (schemas) => `
  SELECT string_agg(c.relname || ' ' || attname || ' ' || atttypid, ';' ORDER BY c.relname, attnum)
  FROM pg_namespace n LEFT JOIN (pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0)
    ON relnamespace = n.oid AND c.relname ~ '^(t\\d|big)'
  WHERE nspname ~ '${schemas}' GROUP BY nspname`;

async function dropAll(server) {
  const old = await run(`${server}/postgres`, ["SELECT datname FROM pg_database WHERE datname ~ '^(tenant_|app$)'"]);
  await run(
    `${server}/postgres`,
    old.map(([name]) => `DROP DATABASE ${name} WITH (FORCE)`),
  );
}

/** `via` is the address that the contenders connect to. */
export function postgresDatabases(scratch, server, via = server) {
  let members = [];
  return {
    tools: ["flotilla", "dbmate", "postgrator", "floor"],
    async make(size) {
      members = names(size);
      await dropAll(server);
      await run(`${server}/postgres`, [...members.map((name) => `CREATE DATABASE ${name}`), "CHECKPOINT"]);
      describeFleet(
        scratch,
        members.map((name) => `${via}/${name}?sslmode=disable`),
        `url = "${via}/postgres?sslmode=disable"\ndatabases = "tenant_*"`,
      );
    },
    async shape() {
      const shapes = [];
      for (const name of members) shapes.push((await run(`${server}/${name}`, [shapesIn("^public$")]))[0][0]);
      return shapes;
    },
  };
}

export function postgresSchemas(scratch, server) {
  const url = `${server}/app?sslmode=disable`;
  const list = (size) =>
    describeFleet(
      scratch,
      names(size).map((name) => `${url}&search_path=${name}`),
      `url = "${url}"\nschemas = "tenant_*"`,
    );
  return {
    tools: ["flotilla", "dbmate", "postgrator", "floor"],
    async make(size) {
      await dropAll(server);
      await run(`${server}/postgres`, ["CREATE DATABASE app"]);
      await run(url, [
        names(size)
          .map((name) => `CREATE SCHEMA ${name};`)
          .join(""),
        "CHECKPOINT",
      ]);
      list(size);
    },
    /** Grows a fleet of one by copying its history table, which is all that a run with nothing to do reads. */
    async multiply(size) {
      const [[table]] = await run(url, [
        `SELECT tablename FROM pg_tables WHERE schemaname = 'tenant_0' AND tablename IN (${HISTORIES})`,
      ]);
      const copy = (name) =>
        `CREATE SCHEMA ${name}; CREATE TABLE ${name}.${table} (LIKE tenant_0.${table} INCLUDING ALL); INSERT INTO ${name}.${table} TABLE tenant_0.${table}`;
      await run(url, [
        "SET synchronous_commit = off",
        ...names(size).slice(1).map(copy),
        "ANALYZE pg_class, pg_namespace, pg_depend",
        "CHECKPOINT",
      ]);
      list(size);
    },
    async shape() {
      // With the statistics of a small catalogue, the query takes many minutes on a large one.
      await run(url, ["ANALYZE pg_class, pg_attribute, pg_namespace"]);
      return (await run(url, [shapesIn("^tenant_")])).map(([shape]) => shape);
    },
  };
}
