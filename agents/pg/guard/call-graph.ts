import type { Connection } from "../connection/connection.ts";
import type { QueryBuffer } from "../connection/query-buffer.ts";
import { quoteText } from "../dialect.ts";
import { statementsIn } from "../sql/split-query.ts";

import type { Hooks } from "./hooks.ts";
import type { SchemaTest } from "./sequence-watch.ts";

const WORDS = /"((?:[^"]|""){1,63})"|[\p{L}_][\p{L}\p{N}_$]*/gu;
const EXECUTES = String.raw`execute(?![a-z0-9_$])(?!\s+(function|procedure|on)\s)`;
const DYNAMIC = new RegExp(String.raw`\b${EXECUTES}`, "i");

/** Whether it runs SQL that is put together at run time, which no reading of it can foresee. */
export function isDynamic(sql: string): boolean {
  return DYNAMIC.test(sql);
}

export const DEFINES = /\b(create|alter)\s/i;
const INSTALLS = /\bcreate\s+extension\s/i;
const LINKS_TABLES = /\b(rename|inherit|partition|references)\b/i;
const DEFINED_TABLE =
  /\b(alter\s+table(\s+if\s+exists)?|references|index\s([^\s(;]+\s+){0,5}on)(\s+only)?\s+[^\s(;]+/gi;
const CALLS_NOTHING =
  /^(create\s+(or\s+replace\s+)?(function|procedure|view|trigger|extension)|comment|grant|revoke|drop)\s/i;

/** The SQL, or nothing if it calls nothing that it names. An event trigger may still run. */
export function executedPart(sql: string): string {
  return CALLS_NOTHING.test(sql) && statementsIn(sql).length === 1 ? "" : sql;
}

/** To alter a table, index it or refer to it fires none of its triggers. */
export function withoutDefinedTables(sql: string): string {
  return sql.replace(DEFINED_TABLE, "");
}

/** Something that must be known of before it runs, as no rollback undoes it. */
export interface SideEffect {
  /** For both JavaScript and PostgreSQL, on SQL in any case: what matches where the SQL does it by itself. */
  readonly pattern: string;
  /** A pattern for the names of built-in functions that do it. */
  readonly builtIn?: string;
  /** A query for the catalogue and id of further objects that do it. */
  readonly objects?: string;
}

export const DYNAMIC_SQL: SideEffect = { pattern: `(^|[^a-z0-9_$])${EXECUTES}` };

const graphs = new WeakMap<Connection, Map<SideEffect, CallGraph>>();

/**
 * The names of the functions, tables, views and types through which SQL can set off a side effect, however indirectly: a table
 * whose trigger calls a function that reads a view that does it, say. It errs towards too many, as schemas are ignored.
 */
export class CallGraph {
  readonly #effect: SideEffect;
  readonly #pattern: RegExp;
  /** Definitions that it has taken in. Each tenant repeats them, under the same names. */
  readonly #definitions = new Set<string>();
  /** In lower case, each with whether only tables have it. */
  readonly #names = new Map<string, boolean>();
  /** Something without a name of its own leads there, such as an event trigger or an operator. */
  #always = false;

  private constructor(effect: SideEffect) {
    this.#effect = effect;
    this.#pattern = new RegExp(effect.pattern, "i");
  }

  /** It is read once for each connection. `updating` keeps it current. */
  static async of(connection: Connection, effect: SideEffect, buffer: QueryBuffer): Promise<CallGraph> {
    const known = graphs.get(connection)?.get(effect);
    if (known) return known;
    const graph = new CallGraph(effect);
    await graph.#read(buffer);
    graphs.set(connection, (graphs.get(connection) ?? new Map()).set(effect, graph));
    return graph;
  }

  /** Of the objects in some schemas only, as they are now. */
  static async within(schemas: SchemaTest, effect: SideEffect, buffer: QueryBuffer): Promise<CallGraph> {
    const graph = new CallGraph(effect);
    await graph.#read(buffer, schemas);
    return graph;
  }

  /** Reads the connection's graphs again after a statement that may have added to them. */
  static updating(connection: Connection): Hooks {
    const update = async (sql: string, buffer: QueryBuffer): Promise<void> => {
      const linked = LINKS_TABLES.test(sql) ? sql : withoutDefinedTables(sql);
      for (const graph of graphs.get(connection)?.values() ?? []) {
        const mayAdd = INSTALLS.test(sql) || graph.#pattern.test(sql) || graph.namedIn(linked);
        if (!mayAdd || graph.#definitions.has(sql)) continue;
        await graph.#read(buffer);
        graph.#definitions.add(sql);
      }
    };
    return { after: (sql, buffer) => (graphs.has(connection) && DEFINES.test(sql) ? update(sql, buffer) : undefined) };
  }

  async #read(buffer: QueryBuffer, schemas?: SchemaTest): Promise<void> {
    const { pattern, builtIn, objects } = this.#effect;
    const seen = new Set<string>();
    const followed = new Set<string>();
    const first = [functionsMatching(pattern), builtIn && parsedBodiesCalling(builtIn), objects];
    let rows = await buffer.rows(withNames(first.filter(Boolean).join(" UNION ALL "), schemas));
    for (;;) {
      const found = rows.filter(([id]) => !seen.has(id ?? ""));
      if (found.length === 0) return;
      const names: string[] = [];
      for (const [id, name, isTable] of found) {
        if (name) this.#names.set(name, isTable === "t" && this.#names.get(name) !== false);
        seen.add(id ?? "");
        if (!name) this.#always = true;
        else if (!followed.has(name)) {
          followed.add(name);
          names.push(name);
        }
      }
      rows = await buffer.rows(withNames(leadingTo(found.map(([id]) => `(${id})`).join(), names), schemas));
    }
  }

  /** Whether anything in the database leads to the side effect. */
  get exists(): boolean {
    return this.#always || this.#names.size > 0;
  }

  /** One table that leads there, if any does. */
  get table(): string | undefined {
    for (const [name, isTable] of this.#names) if (isTable) return name;
    return undefined;
  }

  /** What in the SQL may set off the side effect, if anything. Unless it `writes`, tables do not count. */
  foundIn(sql: string, writes = true): string | undefined {
    return this.#pattern.exec(sql)?.[0].replace(/^\W/, "").slice(0, 60) ?? this.indirectlyIn(sql, writes);
  }

  indirectlyIn(sql: string, writes = true): string | undefined {
    return this.#always ? "an event trigger, operator or cast" : this.namedIn(sql, writes);
  }

  namedIn(sql: string, writes = true): string | undefined {
    if (this.#names.size === 0) return undefined;
    const counts = (name = ""): boolean => this.#names.has(name) && (writes || !this.#names.get(name));
    for (const [word, quoted] of sql.toLowerCase().matchAll(WORDS)) {
      const name = [word, quoted?.replaceAll('""', '"')].find(counts);
      if (name) return name;
    }
    return undefined;
  }
}

function functionsMatching(pattern: string): string {
  return `SELECT p.tableoid, p.oid FROM pg_proc p WHERE p.oid >= 16384 AND p.prosrc ~* ${quoteText(pattern)}`;
}

/** Parse trees name a built-in function by its id alone, and pg_depend does not list them. */
function callsOf(functions: string): string {
  return `(SELECT ':funcid (' || string_agg(oid::text, '|') || ') ' FROM pg_proc WHERE oid < 16384 AND proname ~ ${quoteText(functions)})`;
}

/** To print such a body would lock its tables, other tenants' too. PostgreSQL 13 does not have the column. */
function parsedBodiesCalling(functions: string): string {
  return `SELECT p.tableoid, p.oid FROM pg_proc p
    WHERE p.oid >= 16384 AND CASE WHEN p.prosrc = '' THEN to_jsonb(p) ->> 'prosqlbody' ~ ${callsOf(functions)} END`;
}

export function expressionsCalling(functions: string): string {
  const ids = callsOf(functions);
  const holders = [
    ["pg_attrdef", "adrelid", "adbin"],
    ["pg_rewrite", "ev_class", "ev_action"],
    ["pg_trigger", "tgrelid", "tgqual"],
    ["pg_policy", "polrelid", "concat(polqual, polwithcheck)"],
    ["pg_constraint", "conrelid", "conbin"],
  ].map(
    ([catalog, table, tree]) =>
      `SELECT 'pg_class'::regclass::oid, ${table} FROM ${catalog} WHERE ${table} >= 16384 AND ${tree}::text ~ ${ids}`,
  );
  const domains = `SELECT tableoid, oid FROM pg_type WHERE typtype = 'd' AND typdefaultbin::text ~ ${ids}`;
  return [...holders, domains].join(" UNION ALL ");
}

/**
 * For a query of catalogues and ids: rows of both in one, the object's name if it has one that SQL must use, and whether
 * it is a table.
 */
function withNames(objects: string, schemas: SchemaTest = () => "true"): string {
  return `SELECT DISTINCT classid || ', ' || objid, lower(name), is_table FROM (${objects}) AS objects (classid, objid)
    LEFT JOIN LATERAL (SELECT proname, pronamespace, false FROM pg_proc WHERE classid = tableoid AND oid = objid
      UNION ALL SELECT relname, relnamespace, relkind IN ('r', 'p') FROM pg_class WHERE classid = tableoid AND oid = objid
      UNION ALL SELECT typname, typnamespace, false FROM pg_type WHERE classid = tableoid AND oid = objid
      OFFSET 0) named (name, namespace, is_table) ON true
    WHERE name IS NULL OR ${schemas("namespace")}`;
}

/** The objects that can set off one of these, in one step. */
function leadingTo(objects: string, names: readonly string[]): string {
  const table = "'pg_class'::regclass::oid";
  const tableOf = (catalog: string, column: string): string =>
    `SELECT ${table}, ${column} FROM ${catalog} x WHERE d.classid = x.tableoid AND x.oid = d.objid`;
  const words = names.map((name) => name.replace(/[^\p{L}\p{N}_]/gu, ".")).join("|");
  return `WITH reached (classid, objid) AS (VALUES ${objects})
    SELECT holder.* FROM reached r JOIN pg_depend d ON d.refclassid = r.classid::oid AND d.refobjid = r.objid::oid AND d.deptype = 'n',
      LATERAL (${tableOf("pg_trigger", "tgrelid")} UNION ALL ${tableOf("pg_attrdef", "adrelid")}
        UNION ALL ${tableOf("pg_rewrite", "ev_class")} UNION ALL ${tableOf("pg_policy", "polrelid")}
        UNION ALL ${tableOf("pg_constraint", "conrelid")} AND conrelid > 0 AND contype <> 'f'
        UNION ALL SELECT 'pg_type'::regclass::oid, contypid FROM pg_constraint x WHERE d.classid = x.tableoid AND x.oid = d.objid AND contypid > 0
        UNION ALL SELECT d.classid, d.objid WHERE d.classid::regclass::text
          IN ('pg_proc', 'pg_class', 'pg_type', 'pg_event_trigger', 'pg_operator', 'pg_cast')) holder
    UNION ALL SELECT ${table}, inhparent FROM reached JOIN pg_inherits ON classid::oid = ${table} AND inhrelid = objid::oid
    UNION ALL SELECT ${table}, confrelid FROM reached JOIN pg_constraint ON classid::oid = ${table} AND conrelid = objid::oid
      WHERE confdeltype IN ('c', 'n', 'd') OR confupdtype IN ('c', 'n', 'd')
    ${names.length > 0 ? `UNION ALL ${functionsMatching(String.raw`\m(${words})\M`)}` : ""}`;
}
