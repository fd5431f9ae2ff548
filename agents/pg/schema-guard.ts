import { fault } from "../../protocol/errors.ts";
import type { Rows } from "../../protocol/model.ts";
import type { Sql } from "../kit/driver.ts";
import { quoteName } from "../kit/tokens.ts";
import { namesIn } from "./concurrent-index.ts";
import type { Connection } from "./connection.ts";
import { quoteText } from "./dialect.ts";

const HINT =
  "Name the object without a schema, or add the line `-- flotilla: shared on` if every tenant should do this.";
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
  readonly #survey: string;

  /** `text` is the script, for the names of schemas that it mentions. */
  constructor(schema: string, text: string) {
    this.#schema = schema;
    this.#survey = survey(schema, qualifiersIn(text));
  }

  get before(): string[] {
    return [`DECLARE flotilla_before NO SCROLL CURSOR FOR ${this.#survey}`];
  }

  /** Pass the results of these to `check`. */
  get after(): string[] {
    return ["FETCH ALL flotilla_before", "CLOSE flotilla_before", this.#survey];
  }

  check([fetched, , current]: readonly Rows[]): void {
    const [before, after] = [findings(fetched), findings(current)];
    for (const [key, was] of before) if (!after.has(key)) throw this.#trespass("drop", was.name);
    for (const [key, now] of after) {
      const was = before.get(key);
      if (!was) throw this.#trespass(now.verb === "alter" ? "create or alter" : "create", now.name);
      // A foreign key locks the table that it refers to as if to alter it. Then only a change of shape counts.
      const referenced = was.referenced || now.referenced;
      if (now.verb === "write to" || !referenced || was.shape !== now.shape) throw this.#trespass(now.verb, was.name);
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
    if (found && found[0] !== this.#schema) throw this.#trespass(drops ? "drop" : "alter", found.join("."));
  }

  #trespass(verb: string, name: string): Error {
    return fault("outside_schema", `The migration would ${verb} ${name}, which is outside the tenant's schema.`, {
      hint: HINT,
    });
  }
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

function qualifiersIn(text: string): string[] {
  const names = new Set(["public"]);
  for (const [, quoted, bare] of text.matchAll(QUALIFIER)) {
    if (names.size < 200) names.add(quoted?.replaceAll('""', '"') ?? bare?.toLowerCase() ?? "");
  }
  return [...names];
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
