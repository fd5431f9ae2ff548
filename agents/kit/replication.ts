/** What a replication tool keeps in the database that it serves. In a name, `*` stands for any text. */
interface ToolObjects {
  readonly tool: string;
  /** Of tables, triggers, functions and the rest. Indexes and triggers on one of its tables need no entry. */
  readonly names?: readonly string[];
  /** Schemas that hold nothing else. */
  readonly schemas?: readonly string[];
}

/** Names are in lower case, since SQLite ignores case. LiteFS has no entry: it works below the file, and makes no table. */
const SQLITE: readonly ToolObjects[] = [
  { tool: "Litestream", names: ["_litestream_seq", "_litestream_lock"] },
  { tool: "Marmot", names: ["__marmot_*"] },
  {
    tool: "cr-sqlite",
    names: ["crsql_master", "crsql_site_id", "crsql_tracked_peers", "crsql_db_versions", "*__crsql_*"],
  },
  { tool: "libSQL", names: ["libsql_wasm_func_table", "libsql_vector_meta_shadow"] },
  { tool: "Turso", names: ["turso_cdc", "turso_cdc_version", "turso_sync_last_change_id", "__turso_internal_*"] },
  { tool: "Cloudflare D1", names: ["_cf_*", "__miniflare_do_name"] },
];

const POSTGRES: readonly ToolObjects[] = [
  { tool: "AWS DMS", names: ["awsdms_*"], schemas: ["awsdms_*"] },
  {
    tool: "Bucardo",
    names: ["bucardo_delta", "bucardo_kick_*", "bucardo_note_trunc_*"],
    schemas: ["bucardo"],
  },
  { tool: "pglogical", schemas: ["pglogical", "pglogical_origin"] },
  { tool: "Spock", schemas: ["spock"] },
  { tool: "Londiste", names: ["_londiste_*"], schemas: ["londiste"] },
  { tool: "Debezium", names: ["debezium_signal", "debezium_heartbeat"] },
  { tool: "pg_repack", names: ["repack_trigger"], schemas: ["repack"] },
];

const patterns = (tools: readonly ToolObjects[], field: "names" | "schemas"): string[] =>
  tools.flatMap((tool) => tool[field] ?? []);
const expression = (globs: readonly string[]): string => `^(${globs.join("|").replaceAll("*", ".*")})$`;

const SQLITE_NAME = new RegExp(expression(patterns(SQLITE, "names")), "is");

/** Whether a table or trigger of an SQLite file is a replication tool's. */
export function isSqliteReplicationName(name: string): boolean {
  return SQLITE_NAME.test(name);
}

/** The same as a condition in SQLite's SQL. `name` is an expression, such as `tbl_name`. */
export function sqliteReplicationName(name: string): string {
  const tests = patterns(SQLITE, "names").map((glob) => `lower(${name}) GLOB '${glob}'`);
  return `(${tests.join(" OR ")})`;
}

/** A condition in PostgreSQL's SQL: an object with this name, in any schema, is a replication tool's. */
export function postgresReplicationName(name: string): string {
  return `(${name} ~ '${expression(patterns(POSTGRES, "names"))}')`;
}

/** A condition in PostgreSQL's SQL: the schema with this name is a replication tool's, with all that it holds. */
export function postgresReplicationSchema(name: string): string {
  return `(${name} ~ '${expression(patterns(POSTGRES, "schemas"))}')`;
}

const POSTGRES_NAME = new RegExp(expression(patterns(POSTGRES, "names")), "s");
const POSTGRES_SCHEMA = new RegExp(expression(patterns(POSTGRES, "schemas")), "s");

/** Whether a PostgreSQL object, by its own name or its schema's, is a replication tool's. */
export function isPostgresReplicationName(name: string, schema: string | undefined): boolean {
  return POSTGRES_NAME.test(name) || (schema !== undefined && POSTGRES_SCHEMA.test(schema));
}
