import { createHash } from "node:crypto";
import { FlotillaError, fault } from "../../../protocol/errors.ts";
import type { Rows } from "../../../protocol/model.ts";
import { type Change, COLUMNS, historyFromJson, PLAN_COLUMNS, type Row, type StoredHistory } from "../../kit/ledger.ts";
import type { Program } from "../../kit/program.ts";
import { textOf } from "../../kit/statement-list.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { SPLIT_TABLES } from "../connection/errors.ts";
import { type Home, howToGoOn, howToName, isLogins, isWhole } from "../connection/home.ts";
import { quoteText } from "../dialect.ts";
import { isUserTable, nameList, schemasOf } from "../sql/scope.ts";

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
/** A query holds a lock on each table that it has read, and the server's table of locks is small. */
export const TABLES_PER_QUERY = 100;
/** No search path has a say in where such a table goes. */
const NAMES_ITS_SCHEMA = /\bcreate\s+(unlogged\s+)?table\s+(if\s+not\s+exists\s+)?"?public"?\./i;
/** One locked table must not hold up the others that are read with it. */
export const TOGETHER_WAIT_MS = 500;

/**
 * The comment on a history that a default search path led to. It tells such a history from a tenant's when another login
 * looks, or the path is lost. It names the schema, so that it says nothing once the table has been moved.
 */
export function defaultHistoryMark(schema: string): string {
  return `Flotilla's history of the default schema ${quoteName(schema)}`;
}

/** The same, where a pooler's search path was in force. It says nothing of where a direct connection leads. */
export function poolerHistoryMark(schema: string): string {
  return `${defaultHistoryMark(schema)}, as a pooler had set it`;
}

/** One target's history table, always by its full name, so that no search path can move it. */
export class HistoryTable {
  readonly home: Home;
  readonly name: string;
  readonly schema: string;
  readonly qualified: string;
  /** A script has put a table in this schema by name. */
  #meant = false;

  constructor(home: Home, name: string) {
    this.home = home;
    this.name = name;
    this.schema = home.historySchema ?? home.schema;
    this.qualified = `${quoteName(this.schema)}.${quoteName(name)}`;
  }

  /** The advisory lock's key. Such locks belong to one database, so its name need not be part of it. */
  get lockKey(): bigint {
    return createHash("sha256").update(`flotilla ${this.qualified}`).digest().readBigUInt64BE() >> 1n;
  }

  get creation(): string[] {
    const create = `CREATE TABLE ${this.qualified} ${DEFINITION}`;
    if (this.home.defaultPath?.[0] !== this.schema) return [create];
    const mark = this.home.byPooler ? poolerHistoryMark(this.schema) : defaultHistoryMark(this.schema);
    return [create, `COMMENT ON TABLE ${this.qualified} IS ${quoteText(mark)}`];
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
    if (kind === "replicated") throw this.#replicated();
    if (kind !== "tracked") throw this.missing();
    const [, result] = await connection.run([
      setLockTimeout(waitMs),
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

  /** Fails a script that has made the first table of this schema unnamed, when all earlier ones made theirs in another. */
  noFirstTable(program: Program | undefined): string[] {
    const { home, name, schema } = this;
    const other = home.tablesIn;
    if (other === undefined || !program) return [];
    this.#meant ||= NAMES_ITS_SCHEMA.test(textOf(program.statements));
    if (this.#meant) return [];
    const message = `The history ${this.qualified} describes the tables in ${other}, and this migration makes a first one in ${schema}. The earlier ones may have had another search path, such as a pooler's.`;
    const hint = `${howToGoOn(other, schema, name, home)}\nIf the table belongs in ${schema}: name that schema in its CREATE TABLE, or ${howToName(schema, home)} for this run.`;
    const check = `BEGIN IF EXISTS (SELECT FROM pg_catalog.pg_namespace n WHERE nspname = ${quoteText(schema)} AND EXISTS (${tablesOfSchema(isUserTable("c", name))}))
      THEN RAISE SQLSTATE '${SPLIT_TABLES}' USING MESSAGE = ${quoteText(message)}, HINT = ${quoteText(hint)}; END IF; END`;
    return [`DO ${quoteText(check)}`];
  }

  #replicated(): FlotillaError {
    const message = `A subscription writes to ${this.qualified}. It brings the publisher's history and none of its changes of schema, so nobody knows which migrations this target has had.`;
    return fault("ambiguous_history", message, {
      hint: "Leave the table out of the publication and refresh the subscription, or give this target a history of its own with --table and `flotilla baseline`. If the rows are true here too, set `replicated_history = true` under [postgres].",
    });
  }
}

/**
 * A query with one row for each table: how its target stands, or null if its schema does not exist. It sees one state
 * of the catalogue, in which another runner's first tables and its history are both there or both not. Tables named in
 * `except` do not count.
 */
export function probe(tables: readonly HistoryTable[], except: readonly string[] = []): string {
  const [first] = tables;
  if (!first) throw fault("internal", "There is no table to look for.");
  return `SELECT (SELECT coalesce(
        (SELECT ${trackedKind(first, "h.oid")} FROM pg_catalog.pg_class h WHERE h.relname = ${quoteText(first.name)} AND h.relnamespace = n.oid),
        CASE WHEN EXISTS (${userTables(first, except)}) THEN 'untracked' ELSE 'empty' END)
      FROM pg_catalog.pg_namespace n WHERE n.nspname = wanted)
    FROM unnest(ARRAY[${tables.map(({ schema }) => quoteText(schema)).join()}]::name[]) wanted`;
}

function trackedKind({ home }: HistoryTable, oid: string): string {
  if (home.replicatedHistory) return "'tracked'::text";
  return `CASE WHEN EXISTS (SELECT FROM pg_catalog.pg_subscription_rel WHERE srrelid = ${oid}) THEN 'replicated' ELSE 'tracked' END`;
}

/** A query for the tables that a target with no history may have been given by migrations. `n` is its schema. */
function userTables({ home, name }: HistoryTable, except: readonly string[]): string {
  const counts = `${isUserTable("c", name)} AND c.relname <> ALL (${nameList(except)})`;
  if (isWhole(home) || isLogins(home)) {
    // A login's own schema is all that is erased or compared, but its migrations may have made tables anywhere.
    const inReach = isWhole(home) ? "true" : "(c.relnamespace = n.oid OR pg_catalog.pg_has_role(c.relowner, 'USAGE'))";
    return `SELECT FROM pg_catalog.pg_class c WHERE c.oid >= 16384 AND ${counts} AND ${inReach}
      AND c.relnamespace = ANY (${schemasOf({ ...home, partial: false }, name)})`;
  }
  return tablesOfSchema(counts);
}

/** A query for the relations `c` of the schema `n` that meet the condition `counts`. */
export function tablesOfSchema(counts: string): string {
  // pg_class has no index by schema, and pg_depend has. OFFSET 0 keeps the planner from scanning all tenants' tables.
  return `SELECT FROM pg_catalog.pg_depend d, LATERAL (
      SELECT FROM pg_catalog.pg_class c WHERE c.oid = d.objid AND ${counts} OFFSET 0) c
    WHERE d.refclassid = 'pg_catalog.pg_namespace'::regclass AND d.refobjid = n.oid
      AND d.classid = 'pg_catalog.pg_class'::regclass OFFSET 0`;
}

/**
 * A first query for `kindsOf`. A whole database is always met on a new connection, where planning `probe` costs as much as
 * ten small migrations, so it is asked cheaper questions first.
 */
export function quickProbe(tables: readonly HistoryTable[]): string {
  const [only, second] = tables;
  if (!only || second || only.home.confined) return probe(tables);
  const oid = `to_regclass(${quoteText(only.qualified)})`;
  return `SELECT CASE WHEN ${oid} IS NOT NULL THEN ${trackedKind(only, oid)}
    WHEN to_regnamespace(${quoteText(quoteName(only.schema))}) IS NOT NULL THEN 'unsure' END`;
}

/** What `probe` would say, given the rows of `quickProbe`. */
export async function kindsOf(
  connection: Connection,
  tables: readonly HistoryTable[],
  probed: Rows["rows"],
): Promise<string[]> {
  if (probed[0]?.[0] !== "unsure") return probed.map(([kind]) => kind ?? "");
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
  const results = await connection.run([setLockTimeout(TOGETHER_WAIT_MS), ...queries]).catch((error) => {
    if (error instanceof FlotillaError && !connection.mustClose) return undefined;
    throw error;
  });
  return results?.slice(1).map(({ rows }) => historyFromJson(rows[0]?.[0] ?? "[]", PLAN_COLUMNS));
}

export function setLockTimeout(ms: number): string {
  return `SET LOCAL lock_timeout = ${Math.max(ms, 1)}`;
}
