import { fault } from "../../protocol/errors.ts";
import type { Rows } from "../../protocol/model.ts";
import type { Sql } from "../kit/driver.ts";
import { statementsOf, textOf } from "../kit/listing.ts";
import type { Program } from "../kit/program.ts";
import { quoteName } from "../kit/tokens.ts";
import { namesIn } from "./concurrent-index.ts";
import type { Connection } from "./connection.ts";
import { quoteText } from "./dialect.ts";

const HINT =
  "Name the object without a schema, or add the line `-- flotilla: shared on` if every tenant should do this.";
/** The SQLSTATE that the assertion raises. */
export const TRESPASS = "FL001";
const ADDS = /^(create\s+(unique\s+)?(table|index)|alter\s+table\s+\S+\s+add|insert|update|delete)\s/i;
const DOES_MORE = /\b(drop|references|partition|inherits?)\b|,\s*alter\s|\$\{/i;
const WRITES_ROWS = /^(insert|update|delete)\s|\bselect\b|\bas\s+values\b/i;
const QUALIFIER = /(?:"((?:[^"]|""){1,63})"|\b([\p{L}_][\p{L}\p{N}_$]{0,62}))\s*\./gu;

/**
 * Keeps a tenant's migration inside its schema by asking the server what the transaction did, before it commits.
 *
 * Changing a table takes a lock on it, so the transaction's own locks list every table that it touched, however
 * indirectly. One query describes those that lie outside. It runs twice: as a cursor, declared before the script and
 * fetched after it, which sees the catalogue as it was and so can name what was dropped; and again as it is now.
 */
export class SchemaGuard {
  readonly #schema: string;
  /** For a script that only adds: one statement that fails if it trespassed, in place of `after`. */
  readonly assertion: string | undefined;
  readonly before: readonly string[] = [];
  /** Pass the results of these to `check`. */
  readonly after: readonly string[] = [];

  /** `inherited`: the transaction already holds the locks of earlier scripts. */
  constructor(schema: string, program: Program, inherited: boolean) {
    this.#schema = schema;
    const { mentioned, onlyAdds, writesRows } = outlineOf(program);
    if (onlyAdds && !inherited) {
      if (writesRows) this.before = [`DECLARE flotilla_before NO SCROLL CURSOR FOR ${dropped(schema)}`];
      this.assertion = assertion(schema, writesRows);
    } else {
      const query = survey(schema, mentioned);
      this.before = [`DECLARE flotilla_before NO SCROLL CURSOR FOR ${query}`];
      this.after = ["FETCH ALL flotilla_before", "CLOSE flotilla_before", query];
    }
  }

  check([fetched, , current]: readonly Rows[]): void {
    const [before, after] = [findings(fetched), findings(current)];
    for (const [key, was] of before) if (!after.has(key)) throw trespass(`drop ${was.name}`);
    for (const [key, now] of after) {
      const was = before.get(key);
      if (!was) throw trespass(`${now.verb === "alter" ? "create or alter" : "create"} ${now.name}`);
      // A foreign key locks the table that it refers to as if to alter it. Then only a change of shape counts.
      const referenced = was.referenced || now.referenced;
      if (now.verb === "write to" || !referenced || was.shape !== now.shape) throw trespass(`${now.verb} ${was.name}`);
    }
  }

  /** A concurrent index statement cannot be rolled back, so its names are looked up beforehand. */
  async checkIndex(connection: Connection, sql: Sql): Promise<void> {
    const { index, table } = namesIn(sql);
    const drops = sql.traits.tag === "drops-index";
    const [found] = await connection.rows(
      `SELECT n.nspname, c.relname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
       WHERE c.oid = to_regclass(${quoteText(drops ? index : table)})`,
    );
    if (found && found[0] !== this.#schema) throw trespass(`${drops ? "drop" : "alter"} ${found.join(".")}`);
  }
}

export function trespass(deed: string): Error {
  return fault("outside_schema", `The migration would ${deed}, which is outside the tenant's schema.`, { hint: HINT });
}

interface Finding {
  readonly name: string;
  readonly verb: string;
  readonly referenced: boolean;
  readonly shape: string;
}

function findings(result: Rows | undefined): Map<string, Finding> {
  return new Map(
    result?.rows.map(([key, name, verb, referenced, shape]) => [
      key ?? "",
      { name: name ?? "", verb: verb ?? "", referenced: referenced === "t", shape: shape ?? "" },
    ]),
  );
}

interface Outline {
  /** Words before a dot, some of which are schemas. */
  readonly mentioned: readonly string[];
  /** It drops, moves and refers to nothing, so any strong lock outside the schema is a trespass. */
  readonly onlyAdds: boolean;
  /** It may set off functions and triggers. */
  readonly writesRows: boolean;
}

const outlines = new WeakMap<Program, Outline>();

function outlineOf(program: Program): Outline {
  const known = outlines.get(program);
  if (known) return known;
  const names = new Set(["public"]);
  let onlyAdds = !program.options.module;
  let writesRows = false;
  for (const { start, end } of statementsOf(program.statements)) {
    const sql = textOf(program.statements, start, end);
    onlyAdds &&= ADDS.test(sql) && !DOES_MORE.test(sql);
    writesRows ||= WRITES_ROWS.test(sql);
    for (const [, quoted, bare] of sql.matchAll(QUALIFIER)) {
      if (names.size < 200) names.add(quoted?.replaceAll('""', '"') ?? bare?.toLowerCase() ?? "");
    }
  }
  const outline = { mentioned: [...names], onlyAdds, writesRows };
  outlines.set(program, outline);
  return outline;
}

const STRONG_LOCKS = `FROM pg_locks
  WHERE pid = pg_backend_pid() AND relation >= 16384 AND mode NOT IN ('AccessShareLock', 'RowShareLock')`;

function isForeignTo(schema: string): string {
  return `relnamespace <> ${quoteText(quoteName(schema))}::regnamespace AND relnamespace::regnamespace::text !~ '^pg_'
    AND relkind NOT IN ('i', 'I', 'S')`;
}

/** Even a script that only adds can drop a table, through a function or a trigger. Only the old catalogue can name it. */
function dropped(schema: string): string {
  return `SELECT 'drop ' || relnamespace::regnamespace || '.' || relname FROM pg_class
    WHERE oid = ANY (ARRAY(SELECT relation ${STRONG_LOCKS})) AND ${isForeignTo(schema)}`;
}

/** The survey takes longer to plan than a small migration takes to run. This does not, and needs no round trip. */
function assertion(schema: string, hasCursor: boolean): string {
  const body = `DECLARE was refcursor := 'flotilla_before'; deed text := (
      SELECT min((SELECT CASE mode WHEN 'RowExclusiveLock' THEN 'write to ' ELSE 'create or alter ' END
        || relnamespace::regnamespace || '.' || relname FROM pg_class WHERE oid = relation AND ${isForeignTo(schema)}))
      ${STRONG_LOCKS});
    BEGIN
      ${hasCursor ? "IF deed IS NULL THEN FETCH was INTO deed; END IF; CLOSE was;" : ""}
      IF deed IS NOT NULL THEN RAISE USING errcode = '${TRESPASS}', message = deed; END IF;
    END`;
  return `DO ${quoteText(body)}`;
}

/**
 * Rows of key, name, verb, referenced and shape, in three parts: locked tables, other locked objects, and changes that
 * take no lock, which are looked for only in the `mentioned` schemas.
 */
function survey(schema: string, mentioned: readonly string[]): string {
  const home = `${quoteText(quoteName(schema))}::regnamespace`;
  const outside = (namespace: string): string =>
    `${namespace} <> ${home} AND ${namespace}::regnamespace::text !~ '^pg_'`;
  const notInExtension = (catalog: string, oid: string): string =>
    `NOT EXISTS (SELECT FROM pg_depend e WHERE e.classid = ${catalog} AND e.objid = ${oid} AND e.deptype = 'e' OFFSET 0)`;
  const versions = (catalog: string, key: string, filter = ""): string =>
    `(SELECT string_agg(xmin::text, ',' ORDER BY xmin::text) FROM ${catalog} WHERE ${key} = c.oid ${filter})`;
  // A row that we can see, written by a transaction still in progress, is our own.
  const ours =
    "CASE WHEN age(xmin) BETWEEN -100000 AND 0 THEN txid_status(txid_current() - age(xmin)) = 'in progress' END";

  return `
    WITH held AS (
      SELECT coalesce(classid, 'pg_class'::regclass) AS catalog, coalesce(relation, objid) AS oid,
        bool_or(mode = 'RowExclusiveLock') AS wrote, bool_or(mode <> 'RowExclusiveLock') AS altered
      FROM pg_locks
      WHERE pid = pg_backend_pid() AND locktype IN ('relation', 'object') AND database <> 0
        AND mode NOT IN ('AccessShareLock', 'RowShareLock') AND (relation >= 16384 OR objid > 0)
      GROUP BY 1, 2)
    SELECT 'table ' || c.oid, c.relnamespace::regnamespace || '.' || c.relname,
      CASE WHEN wrote THEN 'write to' ELSE 'alter' END,
      EXISTS (SELECT FROM pg_constraint k WHERE k.connamespace = ${home}
        AND k.confrelid IN (SELECT c.oid UNION ALL SELECT relid FROM pg_partition_ancestors(c.oid))),
      concat_ws(' ', c.relname, c.relnamespace, c.relowner, c.relfilenode, c.relrowsecurity, c.reloptions,
        ${versions("pg_attribute", "attrelid")}, ${versions("pg_index", "indrelid")},
        ${versions("pg_constraint", "conrelid")}, ${versions("pg_policy", "polrelid")},
        ${versions("pg_trigger", "tgrelid", "AND NOT tgisinternal")})
    FROM held, LATERAL (SELECT * FROM pg_class WHERE oid = held.oid OFFSET 0) c
    WHERE catalog = 'pg_class'::regclass AND ${outside("c.relnamespace")} AND ${notInExtension("catalog", "c.oid")}
      AND (altered OR c.relkind IN ('r', 'p', 'v', 'f'))
    UNION ALL
    SELECT catalog || ' ' || held.oid, coalesce(
        (SELECT pronamespace::regnamespace || '.' || proname FROM pg_proc WHERE oid = held.oid AND catalog = tableoid),
        (SELECT typnamespace::regnamespace || '.' || typname FROM pg_type WHERE oid = held.oid AND catalog = tableoid),
        'an object in ' || name), 'alter', false, ''
    FROM held, LATERAL (
      SELECT nspname::text FROM pg_namespace n WHERE n.oid = held.oid AND catalog = n.tableoid AND ${outside("n.oid")}
      UNION ALL
      SELECT refobjid::regnamespace::text FROM pg_depend d WHERE d.classid = catalog AND d.objid = held.oid
        AND catalog <> 'pg_class'::regclass AND refclassid = 'pg_namespace'::regclass AND ${outside("refobjid")}
      OFFSET 0) AS place (name)
    UNION ALL
    SELECT 'changed ' || classid || ' ' || objid, nspname || '.' || name, 'alter', false, ''
    FROM pg_namespace n, LATERAL (
        SELECT classid, objid FROM pg_depend WHERE refclassid = n.tableoid AND refobjid = n.oid OFFSET 0) d,
      LATERAL (
        SELECT proname FROM pg_proc WHERE oid = objid AND classid = tableoid AND ${ours}
        UNION ALL SELECT relname FROM pg_class WHERE oid = objid AND classid = tableoid AND ${ours}
          AND oid NOT IN (SELECT oid FROM held)
        UNION ALL SELECT typname FROM pg_type t WHERE oid = objid AND classid = tableoid
          AND (${ours} OR EXISTS (SELECT FROM pg_enum WHERE enumtypid = t.oid AND ${ours}))
        OFFSET 0) AS changed (name)
    WHERE nspname = ANY (ARRAY[${mentioned.map(quoteText).join()}]::name[]) AND ${outside("n.oid")}
      AND ${notInExtension("d.classid", "d.objid")}`;
}
