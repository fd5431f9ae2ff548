import { quoteText } from "../dialect.ts";
import { catalog, SEARCHED, type SystemCatalog } from "./system-catalogs.ts";
import { block, countOf, isOurs, isOutside, nameOf, namespaceOf, STRONG_LOCKS } from "./transaction-sql.ts";
import type { Unexplained } from "./write-counts.ts";

/**
 * The schema guard's search: PL/pgSQL that finds what a transaction did outside one schema.
 *
 * - Its locks list every table that it wrote or altered, and every object that it dropped.
 * - A cursor that was declared at its start still sees the catalogue as it was, and so knows where those objects lay.
 * - Some changes, such as CREATE FUNCTION and GRANT, take no lock. Their catalogues are searched for its rows.
 */

/** The SQLSTATE of a finding. Its message is the change, and its detail may hold the ids of a dropped object. */
export const OUTSIDE_CHANGE = "FL001";
/** A larger catalogue, as thousands of tenants make, is searched only where `Search` says. */
const SMALL_CATALOGUE_BYTES = 2 << 20;
const NEWEST_ROWS = 1000;
/** A bit of pg_trigger.tgtype. */
const ON_TRUNCATE = 32;

export interface Search {
  readonly schema: string;
  /** In a large catalogue: the schemas to look in, besides the newest objects of all. Without it, everywhere. */
  readonly near: readonly string[] | undefined;
  /** Words before a bracket, some of which are functions. */
  readonly called: readonly string[];
  /** Keys of findings that were there before the script, from `listFindings`. */
  readonly known: readonly string[];
  /** Sequences that Flotilla itself has altered. */
  readonly excused: readonly string[];
  /** The names, in lower case and without a schema, that follow its INSERT INTO, UPDATE, TRUNCATE and the like. */
  readonly written: readonly string[];
  /** It only defines objects, and so truncates nothing. */
  readonly onlyDefines: boolean;
}

function shapeOf(row: string): string {
  return `(${row}.relname, ${row}.relnamespace, ${row}.relowner, ${row}.relfilenode, ${row}.relrowsecurity,
    ${row}.relforcerowsecurity, ${row}.reloptions, ${row}.relacl, ${row}.relreplident)::text`;
}

/** Keeps the catalogue as it is now. The locks are read only when the cursor is. Every migration pays for its plan. */
export const KEEP_CATALOG = `DECLARE flotilla_before NO SCROLL CURSOR FOR
   SELECT coalesce(classid, ${catalog("pg_class")}) AS classid, coalesce(relation, objid) AS objid,
     (SELECT c FROM pg_class c WHERE c.oid = relation) AS relation,
     (SELECT json_agg(d) FROM pg_depend d WHERE d.classid = coalesce(pg_locks.classid, ${catalog("pg_class")})
       AND d.objid = coalesce(relation, pg_locks.objid)) AS links
   ${STRONG_LOCKS} ORDER BY pg_locks.relation`;

/** Fails with `OUTSIDE_CHANGE` at the first finding that is not known. It is undefined if there is nowhere to look. */
export function searchFor(search: Search, { locks, catalogues, moved }: Unexplained): string | undefined {
  const report = (query: string): string => `FOR finding IN ${query} LOOP
    IF finding.key <> ALL (keys) THEN RAISE USING errcode = '${OUTSIDE_CHANGE}', message = finding.change; END IF; END LOOP;`;
  const steps = [
    ...(locks
      ? [COMPARE_WITH_OLD, ifAnyForeign(report(foreignWrites(search))), ifAnyOutside(report(lockedTables(false)))]
      : []),
    ...searchCatalogues(search, catalogues, report),
    ...(moved ? [report(ADOPTED_TYPES)] : []),
  ];
  return steps.length > 0 ? withVariables(search, steps) : undefined;
}

/**
 * Statements, of which the last gives the keys of what earlier scripts of the transaction have left outside. Those that
 * were guarded have left only locks.
 */
export function listFindings(search: Search, unguarded: boolean): string[] {
  const report = (query: string): string => `FOR finding IN ${query} LOOP keys := keys || finding.key; END LOOP;`;
  const everything = SEARCHED.map(({ name }) => name);
  const steps = [
    ifAnyOutside(report(lockedTables(true))),
    ifAnyForeign(
      report(
        `SELECT 'foreign ' || mode || relation AS key ${STRONG_LOCKS} AND relation IN (SELECT ftrelid FROM pg_foreign_table)`,
      ),
    ),
    report(`SELECT 'object ' || classid || ' ' || objid AS key ${STRONG_LOCKS} AND objid > 0`),
    ...searchCatalogues({ ...search, near: undefined }, unguarded ? everything : [], report),
    "PERFORM set_config('flotilla.findings', keys::text, true);",
  ];
  return [withVariables(search, steps), "SELECT unnest(current_setting('flotilla.findings')::text[])"];
}

/** `lockedTables` takes longer to plan than most migrations take to run. */
function ifAnyOutside(step: string): string {
  return `IF EXISTS (SELECT ${STRONG_LOCKS} AND (SELECT ${isOutside("relnamespace", "home")} FROM pg_class WHERE oid = relation))
    THEN ${step} END IF;`;
}

function ifAnyForeign(step: string): string {
  return `IF EXISTS (SELECT FROM pg_foreign_table) THEN ${step} END IF;`;
}

function withVariables({ schema, known, excused }: Search, steps: readonly string[]): string {
  return block(`DECLARE home oid := ${namespaceOf(schema)}; was refcursor := 'flotilla_before';
    keys text[] := ARRAY[${known.map(quoteText).join()}]::text[]; excused oid[] := '{${excused.join()}}';
    altered oid[] := ARRAY(SELECT relation ${STRONG_LOCKS} AND mode <> 'RowExclusiveLock' AND relation > 0);
    referenced oid[] := '{}'; finding record; old record; previous pg_class; link pg_depend; gone bool; shape text; change text;
  BEGIN ${steps.join("\n")} END`);
}

function searchCatalogues(
  { near, called }: Search,
  names: readonly string[],
  report: (query: string) => string,
): string[] {
  return SEARCHED.filter(({ name }) => names.includes(name)).map((each) => {
    const everywhere = report(changedRows(each, "true"));
    if (!each.large || !near) return everywhere;
    return `IF pg_relation_size('${each.name}') <= ${SMALL_CATALOGUE_BYTES} OR ${mayHaveRun(called)} THEN ${everywhere}
      ELSE ${report(changedRows(each, isNear(each, near)))} END IF;`;
  });
}

/**
 * Whether the script may have run a function that can change a schema which the script does not name: one that it calls,
 * one that belongs to a table that it wrote or a view that it read, or one that any statement can set off.
 */
function mayHaveRun(called: readonly string[]): string {
  return `EXISTS (SELECT FROM pg_proc WHERE provolatile <> 'i' AND probin IS NULL AND oid = ANY (ARRAY(
    SELECT oid FROM pg_proc WHERE proname = ANY (ARRAY[${called.map(quoteText).join()}]::name[]) AND oid >= 16384
      AND prorettype <> 'trigger'::regtype
    UNION ALL SELECT evtfoid FROM pg_event_trigger WHERE evtenabled <> 'D'
    UNION ALL SELECT oprcode FROM pg_operator WHERE oid >= 16384 AND oprcode >= 16384
    UNION ALL SELECT castfunc FROM pg_cast WHERE castfunc >= 16384
    UNION ALL SELECT refobjid FROM pg_constraint k JOIN pg_depend ON classid = k.tableoid AND objid = k.oid
      WHERE contypid > 0 AND refclassid = ${catalog("pg_proc")}
    UNION ALL SELECT f.refobjid FROM pg_locks l,
      LATERAL (SELECT classid, objid FROM pg_depend WHERE refclassid = ${catalog("pg_class")} AND refobjid = l.relation
        AND deptype <> 'n' AND (l.mode = 'RowExclusiveLock' OR classid = ${catalog("pg_rewrite")}
          OR EXISTS (SELECT FROM pg_trigger WHERE tableoid = classid AND oid = objid AND tgtype & ${ON_TRUNCATE} > 0)) OFFSET 0) part,
      LATERAL (SELECT refobjid FROM pg_depend WHERE classid = part.classid AND objid = part.objid
        AND refclassid = ${catalog("pg_proc")} OFFSET 0) f
    WHERE l.pid = pg_backend_pid() AND l.relation >= 16384)))`;
}

/** ALTER TYPE ... SET SCHEMA takes no lock, and its type is inside afterwards. */
const ADOPTED_TYPES = `SELECT '' AS key, 'take the type ' || typname || ' from another schema' AS change
  FROM pg_type r WHERE typnamespace = home AND typelem = 0 AND typrelid <> ALL (altered) AND ${isOurs("r")}`;

/** Goes through the locked objects as they were. It also notes the tables that a dropped foreign key referred to. */
const COMPARE_WITH_OLD = `LOOP
  FETCH was INTO old; EXIT WHEN NOT FOUND;
  IF old.classid = ${catalog("pg_class")} THEN
    previous := old.relation;
    CONTINUE WHEN previous.oid IS NULL OR old.objid = ANY (excused) OR NOT ${isOutside("previous.relnamespace", "home")};
    shape := (SELECT ${shapeOf("c")} FROM pg_class c WHERE c.oid = old.objid);
    -- Somebody else may have changed it before we had our lock.
    CONTINUE WHEN shape = ${shapeOf("previous")} OR (SELECT NOT ${isOurs("c")} FROM pg_class c WHERE c.oid = old.objid);
    change := coalesce((SELECT 'alter ' || ${nameOf("c")} FROM pg_class c, json_populate_recordset(NULL::pg_depend, old.links) l
        WHERE shape IS NULL AND l.refclassid = c.tableoid AND c.oid = l.refobjid AND l.deptype = 'a' LIMIT 1),
      CASE WHEN shape IS NULL THEN 'drop ' ELSE 'alter ' END || ${nameOf("previous")});
    RAISE USING errcode = '${OUTSIDE_CHANGE}', message = change;
  END IF;
  gone := CASE WHEN old.classid = ${catalog("pg_namespace")} THEN NOT EXISTS (SELECT FROM pg_namespace WHERE oid = old.objid)
    ELSE NOT EXISTS (SELECT FROM pg_depend WHERE classid = old.classid AND objid = old.objid) END;
  CONTINUE WHEN 'object ' || old.classid || ' ' || old.objid = ANY (keys) AND (NOT gone OR old.links IS NULL);
  IF old.classid = ${catalog("pg_namespace")} AND ${isOutside("old.objid", "home")} THEN change := 'a schema'; END IF;
  FOR link IN SELECT * FROM json_populate_recordset(NULL::pg_depend, old.links) LOOP
    IF link.refclassid = ${catalog("pg_namespace")} AND ${isOutside("link.refobjid", "home")} THEN
      change := 'an object in ' || link.refobjid::regnamespace;
    ELSIF link.refclassid = ${catalog("pg_class")} AND link.deptype = 'n' THEN
      IF old.classid = ${catalog("pg_constraint")} THEN referenced := referenced || link.refobjid; END IF;
    ELSIF link.refclassid = ${catalog("pg_class")} AND change IS NULL THEN
      change := (SELECT 'a part of ' || ${nameOf("c")} FROM pg_class c
        WHERE c.oid = link.refobjid AND ${isOutside("c.relnamespace", "home")});
    ELSIF link.refclassid = ${catalog("pg_type")} AND link.deptype = 'a' AND change IS NULL THEN
      change := (SELECT 'a part of ' || typnamespace::regnamespace || '.' || typname FROM pg_type
        WHERE oid = link.refobjid AND ${isOutside("typnamespace", "home")});
    END IF;
  END LOOP;
  -- A cast lies in no schema. It is the tenant's if one of its types is, or was.
  IF old.classid = ${catalog("pg_cast")} AND NOT EXISTS (
    SELECT FROM json_populate_recordset(NULL::pg_depend, old.links) l WHERE l.refclassid = ${catalog("pg_type")}
      AND NOT EXISTS (SELECT FROM pg_type WHERE oid = l.refobjid AND ${isOutside("typnamespace", "home")}))
  THEN change := 'a cast'; END IF;
  IF change IS NOT NULL THEN
    RAISE USING errcode = '${OUTSIDE_CHANGE}', message = CASE WHEN gone THEN 'drop ' ELSE 'alter ' END || change,
      detail = old.classid || ' ' || old.objid;
  END IF;
END LOOP;`;

/** The catalogues that hold a table's parts, each with the column that names the table, and what else must hold. */
const PARTS = [
  ["pg_attribute", "attrelid"],
  ["pg_index", "indrelid"],
  ["pg_constraint", "conrelid"],
  ["pg_policy", "polrelid"],
  ["pg_rewrite", "ev_class"],
  ["pg_sequence", "seqrelid"],
  ["pg_inherits", "inhparent"],
  ["pg_description", "objoid"],
  [
    "pg_trigger",
    "(tgenabled <> 'O' OR NOT EXISTS (SELECT FROM pg_constraint WHERE oid = tgconstraint AND connamespace = home)) AND tgrelid",
  ],
];

const CHANGED_PARTS = PARTS.map(
  ([name, column]) => `SELECT tableoid, ctid FROM ${name} p WHERE ${column} = c.oid AND ${isOurs("p")}`,
).join(" UNION ALL ");

/**
 * A foreign table's rows lie outside, wherever the table does. The server does not count writes to them, so where an
 * earlier script has taken the lock, only the text can tell. TRUNCATE takes the lock of an ALTER, and leaves the
 * catalogue as it is, but so does an ALTER that finds nothing to do.
 */
function foreignWrites({ written, onlyDefines }: Search): string {
  const isNamed = `lower(c.relname) = ANY (ARRAY[${written.map(quoteText).join()}]::text[])`;
  return `SELECT CASE WHEN ${isNamed} THEN '' ELSE 'foreign ' || mode || relation END AS key,
      'write to the data behind the foreign table ' || ${nameOf("c")} AS change
    FROM (SELECT relation, mode ${STRONG_LOCKS}) l JOIN pg_foreign_table f ON ftrelid = relation JOIN pg_class c ON c.oid = ftrelid
    WHERE mode = 'RowExclusiveLock' OR mode = 'AccessExclusiveLock'
      AND NOT (${onlyDefines} OR ${isOurs("c")} OR ${isOurs("f")} OR EXISTS (${CHANGED_PARTS}))`;
}

/** A key that was made and dropped again leaves nothing but these two locks. */
const HAD_PASSING_KEY = `c.relhastriggers AND ${countOf(catalog("pg_constraint"), "deleted")} > 0
  AND (SELECT count(*) = 2 ${STRONG_LOCKS} AND relation = c.oid AND mode IN ('ShareRowExclusiveLock', 'AccessExclusiveLock'))`;

/** A foreign key locks the table that it refers to as if to alter it. Then only a change to that table counts. */
function lockedTables(listing: boolean): string {
  const isReferenced = `c.oid = ANY (referenced)
    OR EXISTS (SELECT FROM pg_constraint WHERE conrelid = ANY (altered) AND confrelid = c.oid AND connamespace = home)
    OR ${HAD_PASSING_KEY}`;
  const writes = countOf("c.oid", "inserted", "updated", "deleted");
  return `SELECT key, verb || ${nameOf("c")} AS change
    FROM (SELECT DISTINCT relation, mode ${STRONG_LOCKS} AND relation <> ALL (excused)) l,
      LATERAL (SELECT * FROM pg_class c WHERE oid = relation AND ${isOutside("relnamespace", "home")}
        AND NOT ${isInstalled(catalog("pg_class"), "coalesce((SELECT indrelid FROM pg_index WHERE indexrelid = c.oid), c.oid)")} OFFSET 0) c,
      LATERAL (
        SELECT 'write ' || c.oid || ' ' || ${writes}, 'write to ' WHERE mode = 'RowExclusiveLock' AND c.relkind IN ('r', 'p', 'v')
        UNION ALL SELECT mode || c.oid, 'create or alter ' WHERE mode <> 'RowExclusiveLock' ${listing ? "" : `AND NOT (${isReferenced})`}
        UNION ALL SELECT 'row ' || tableoid || ctid, 'alter ' FROM (${CHANGED_PARTS}) parts WHERE mode <> 'RowExclusiveLock'
        OFFSET 0) AS changes (key, verb)
    ORDER BY c.oid`;
}

function changedRows(
  { name, namespace, owner = [name, "r.oid"], filter = "true" }: SystemCatalog,
  where: string,
): string {
  const [classid, objid] = [catalog(owner[0]), owner[1]];
  return `SELECT 'row ' || r.tableoid || r.ctid AS key, (SELECT 'create or alter ' ||
      CASE WHEN schema IS NULL THEN 'the ' || type || ' ' ELSE '' END || identity FROM pg_identify_object(${classid}, ${objid}, 0)) AS change
    FROM (SELECT tableoid, ctid, * FROM ${name} r WHERE ${where} AND ${isOurs("r")} AND ${filter} OFFSET 0) r
    WHERE CASE WHEN ${isOutside(namespace, "home")} THEN NOT ${isInstalled(classid, objid)} END`;
}

/** pg_class, pg_type and pg_proc have no index by schema, and pg_depend has. */
function isNear({ name, owner = [name, "r.oid"] }: SystemCatalog, schemas: readonly string[]): string {
  return `${owner[1]} = ANY (ARRAY(SELECT oid FROM ${owner[0]} ORDER BY oid DESC LIMIT ${NEWEST_ROWS}) || ARRAY(
    SELECT objid FROM pg_namespace n, LATERAL (
      SELECT objid FROM pg_depend WHERE refclassid = n.tableoid AND refobjid = n.oid AND classid = ${catalog(owner[0])} OFFSET 0) d
    WHERE nspname = ANY (ARRAY[${schemas.map(quoteText).join()}]::name[])))`;
}

/** Whether the object, or the one that it is an inner part of, came with an extension that this transaction installed. */
function isInstalled(classid: string, objid: string): string {
  return `EXISTS (SELECT FROM pg_depend part,
      LATERAL (SELECT part.classid, part.objid UNION ALL SELECT part.refclassid, part.refobjid WHERE part.deptype = 'i') whole,
      LATERAL (SELECT FROM pg_depend e WHERE e.classid = whole.classid AND e.objid = whole.objid AND e.deptype = 'e'
        AND ${isOurs("e")} OFFSET 0) e
    WHERE part.classid = ${classid} AND part.objid = ${objid} OFFSET 0)`;
}
