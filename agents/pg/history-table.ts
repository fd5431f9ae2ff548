import { createHash } from "node:crypto";
import { FlotillaError, fault } from "../../protocol/errors.ts";
import type { Rows } from "../../protocol/model.ts";
import { type Change, COLUMNS, historyFromJson, PLAN_COLUMNS, type Row, type StoredHistory } from "../kit/ledger.ts";
import { quoteName } from "../kit/tokens.ts";
import type { Place } from "./address.ts";
import type { Connection } from "./connection.ts";
import { quoteText } from "./dialect.ts";

const DEFINITION = `(
  sequence integer NOT NULL,
  id text PRIMARY KEY,
  name text NOT NULL,
  checksum text NOT NULL,
  state text NOT NULL,
  checkpoint text,
  applied_at timestamptz NOT NULL,
  applied_by text NOT NULL,
  duration_ms bigint NOT NULL,
  run_id text NOT NULL,
  format integer NOT NULL
)`;
const ELAPSED_MS = "(extract(epoch FROM pg_catalog.clock_timestamp() - pg_catalog.now()) * 1000)::bigint";
/** One locked table must not hold up the others that are read with it. */
const TOGETHER_WAIT_MS = 500;

type Home = Pick<Place, "schema" | "confined">;

/** One target's history table, always by its full name, so that no search path can move it. */
export class HistoryTable {
  readonly home: Home;
  readonly name: string;
  readonly qualified: string;

  constructor(home: Home, name: string) {
    this.home = home;
    this.name = name;
    this.qualified = `${quoteName(home.schema)}.${quoteName(name)}`;
  }

  /** The advisory lock's key. Such locks belong to one database, so its name need not be part of it. */
  get lockKey(): bigint {
    return createHash("sha256").update(`flotilla ${this.qualified}`).digest().readBigUInt64BE() >> 1n;
  }

  get create(): string {
    return `CREATE TABLE ${this.qualified} ${DEFINITION}`;
  }

  /** `timed` counts from the start of the transaction, which the server knows and we, a round trip away, do not. */
  write({ remove, add, timed }: Change, elapsedMs?: number): string[] {
    const statements: string[] = [];
    if (remove !== undefined) statements.push(`DELETE FROM ${this.qualified} WHERE id = ${quoteText(remove)}`);
    if (add) {
      const values = COLUMNS.map((column) => {
        const value = add[column];
        if (column === "duration_ms" && timed) return `${value} + ${elapsedMs ?? ELAPSED_MS}`;
        return typeof value === "string" ? quoteText(value) : String(value);
      });
      statements.push(`INSERT INTO ${this.qualified} (${COLUMNS.join()}) VALUES (${values.join()})`);
    }
    return statements;
  }

  /** `kind` is what `probe` said of this table. */
  async read(connection: Connection, kind: string | null | undefined, waitMs: number): Promise<StoredHistory> {
    if (kind === "empty" || kind === "untracked") return { kind, rows: [] };
    if (kind !== "tracked") throw this.missing();
    const [, result] = await connection.run([
      patience(waitMs),
      `SELECT pg_catalog.to_json(h) FROM ${this.qualified} h`,
    ]);
    const rows = (result?.rows ?? []).map(([json]): Row => {
      const row: Row = JSON.parse(json ?? "{}");
      const time = new Date(row.applied_at);
      return Number.isNaN(time.getTime()) ? row : { ...row, applied_at: time.toISOString() };
    });
    return { kind, rows: rows.sort((a, b) => a.sequence - b.sequence) };
  }

  missing(): FlotillaError {
    return fault("missing", `schema "${this.home.schema}" does not exist`);
  }
}

/**
 * A query with one row for each table: how its target stands, or null if its schema does not exist. It sees one state
 * of the catalogue, in which another runner's first tables and its history are both there or both not. Tables named in
 * `except` do not count.
 */
export function probe(tables: readonly HistoryTable[], except: readonly string[] = []): string {
  const name = quoteText(tables[0]?.name ?? "");
  const tracked = (schema: string): string =>
    `EXISTS (SELECT FROM pg_catalog.pg_class h WHERE h.relname = ${name} AND h.relnamespace = ${schema})`;
  const own = (table: string): string =>
    `${table}.relkind IN ('r', 'p') ${except.length > 0 ? `AND ${table}.relname NOT IN (${except.map(quoteText).join()})` : ""} AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend e
      WHERE e.classid = 'pg_catalog.pg_class'::regclass AND e.objid = ${table}.oid AND e.deptype = 'e')`;
  // pg_class has no index by schema, and pg_depend has. OFFSET 0 keeps the planner from scanning all tenants' tables.
  const inSchema = `SELECT FROM pg_catalog.pg_depend d, LATERAL (
      SELECT FROM pg_catalog.pg_class c WHERE c.oid = d.objid AND ${own("c")} OFFSET 0) c
    WHERE d.refclassid = 'pg_catalog.pg_namespace'::regclass AND d.refobjid = n.oid
      AND d.classid = 'pg_catalog.pg_class'::regclass OFFSET 0`;
  const inDatabase = `SELECT FROM pg_catalog.pg_class c WHERE c.oid >= 16384 AND c.relpersistence <> 't' AND ${own("c")}
    AND NOT ${tracked("c.relnamespace")}`;
  const whole = tables.some(({ home }) => !home.confined && home.schema === "public");
  return `SELECT (SELECT CASE WHEN ${tracked("n.oid")} THEN 'tracked'
      WHEN EXISTS (${whole ? inDatabase : inSchema}) THEN 'untracked' ELSE 'empty' END
      FROM pg_catalog.pg_namespace n WHERE n.nspname = wanted)
    FROM unnest(ARRAY[${tables.map(({ home }) => quoteText(home.schema)).join()}]::name[]) wanted`;
}

/**
 * A first query for `kindsOf`. A whole database is always met on a new connection, where planning `probe` costs as much as
 * ten small migrations, so it is asked cheaper questions first.
 */
export function glance(tables: readonly HistoryTable[]): string {
  const [only, second] = tables;
  if (!only || second || only.home.confined) return probe(tables);
  return `SELECT CASE WHEN to_regclass(${quoteText(only.qualified)}) IS NOT NULL THEN 'tracked'
    WHEN to_regnamespace(${quoteText(quoteName(only.home.schema))}) IS NOT NULL THEN 'unsure' END`;
}

/** What `probe` would say, given the rows of `glance`. */
export async function kindsOf(
  connection: Connection,
  tables: readonly HistoryTable[],
  glanced: Rows["rows"],
): Promise<string[]> {
  if (glanced[0]?.[0] !== "unsure") return glanced.map(([kind]) => kind ?? "");
  const anything = await connection.rows("SELECT FROM pg_catalog.pg_class WHERE oid >= 16384 LIMIT 1");
  return anything.length === 0 ? ["empty"] : kindsOf(connection, tables, await connection.rows(probe(tables)));
}

/**
 * Reads what planning needs from many tables in one round trip. Gives
 * undefined if any of the tables cannot be read this way.
 */
export async function readTogether(
  connection: Connection,
  tables: readonly HistoryTable[],
): Promise<StoredHistory[] | undefined> {
  const row = `pg_catalog.json_build_array(${PLAN_COLUMNS.join()})`;
  const queries = tables.map(
    ({ qualified }) => `SELECT pg_catalog.json_agg(${row} ORDER BY sequence) FROM ${qualified}`,
  );
  const results = await connection.run([patience(TOGETHER_WAIT_MS), ...queries]).catch((error) => {
    if (error instanceof FlotillaError && !connection.spoiled) return undefined;
    throw error;
  });
  return results?.slice(1).map(({ rows }) => historyFromJson(rows[0]?.[0] ?? "[]", PLAN_COLUMNS));
}

export function patience(ms: number): string {
  return `SET LOCAL lock_timeout = ${Math.max(ms, 1)}`;
}
