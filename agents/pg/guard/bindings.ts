import { quoteText } from "../dialect.ts";
import { block, isOurs, isOutside, LOCKED_RELATIONS, namespaceOf } from "./transaction-sql.ts";

/** The SQLSTATE for a foreign key that passes over the tenant's own table. Its message is the whole sentence. */
export const MISBOUND = "FL002";

/** The catalogues whose rows belong to a table and can refer to other objects, each with the column for the table. */
const PARTS = [
  ["pg_attrdef", "adrelid"],
  ["pg_constraint", "conrelid"],
  ["pg_trigger", "NOT tgisinternal AND tgrelid"],
  ["pg_rewrite", "ev_class"],
  ["pg_policy", "polrelid"],
  ["pg_index", "indrelid", "'pg_class'::regclass::oid, indexrelid"],
];

/**
 * A block that looks for objects of a schema that are bound to something outside, although the schema has its own of that
 * name. Tools that write `"public"."users"` cause this. A new foreign key of that kind fails, and the rest are warned of.
 * Only bindings and namesakes that are younger than `known` count, which lists those of the transaction's earlier scripts.
 */
export function checkBindings(schema: string, known: readonly string[]): string {
  return block(`DECLARE known text[] := ARRAY[${known.map(quoteText).join()}]::text[]; it record; BEGIN
    FOR it IN ${misbindings(namespaceOf(schema))} LOOP
      CONTINUE WHEN it.key = ANY (known);
      IF it.refused AND 'key ' || it.objid <> ALL (known) THEN RAISE USING errcode = '${MISBOUND}', message = it.message; END IF;
      PERFORM set_config('client_min_messages', 'warning', true);
      RAISE WARNING USING message = it.message;
    END LOOP; END`);
}

/** With `LIST_KEYS`, a query for what `checkBindings` calls `known`. It goes through the whole schema. */
export function listBindings(schema: string): string {
  return `SELECT key FROM (${misbindings(namespaceOf(schema))}) found`;
}

export const LIST_KEYS = `SELECT 'key ' || oid FROM pg_constraint WHERE conrelid = ANY (ARRAY(${LOCKED_RELATIONS})) AND contype = 'f'`;

/** Rows of key, refused, message, and the id of the object that is bound. */
function misbindings(home: string): string {
  const parts = PARTS.map(
    ([name, column, id = "tableoid, oid"]) =>
      `SELECT ${id} FROM ${name} WHERE member.classid = 'pg_class'::regclass AND ${column} = member.objid`,
  );
  const namesake = (catalog: string, prefix: string, also = ""): string =>
    `SELECT own.oid, ${isOurs("own")} FROM ${catalog} other, LATERAL (SELECT xmin, oid FROM ${catalog}
       WHERE ${prefix}name = other.${prefix}name AND ${prefix}namespace = ${home} ${also} OFFSET 0) own
     WHERE d.refclassid = other.tableoid AND other.oid = d.refobjid AND ${isOutside(`other.${prefix}namespace`, home)}`;
  // A table's row changes with every ALTER. That of its row type changes when it gets its name.
  const newlyNamed = `CASE WHEN d.refclassid <> 'pg_class'::regclass THEN own.ours
    ELSE coalesce((SELECT ${isOurs("t")} FROM pg_class c JOIN pg_type t ON t.oid = c.reltype WHERE c.oid = own.oid), own.ours) END`;
  const identity = (classid: string, objid: string): string => `(pg_identify_object(${classid}, ${objid}, 0))`;
  const isKey =
    "d.classid = 'pg_constraint'::regclass AND EXISTS (SELECT FROM pg_constraint WHERE oid = d.objid AND confrelid = d.refobjid)";
  return `SELECT DISTINCT concat_ws(' ', 'binding', d.classid, d.objid, d.refobjid) AS key, ${isOurs("d")} AND ${isKey} AS refused,
      format('The %s refers to %s, although the tenant has its own %s.', replace(concat_ws(' ',
        CASE WHEN ${isKey} THEN 'foreign key' ELSE ${identity("d.classid", "d.objid")}.type END,
        ${identity("d.classid", "d.objid")}.identity), 'rule "_RETURN" on', 'view'),
        ${identity("d.refclassid", "d.refobjid")}.identity,
        ${identity("d.refclassid", "own.oid")}.identity) AS message, d.objid
    FROM (SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = ${home} OFFSET 0) member,
      LATERAL (SELECT member.classid, member.objid UNION ALL ${parts.join(" UNION ALL ")} OFFSET 0) part,
      LATERAL (SELECT xmin, * FROM pg_depend WHERE classid = part.classid AND objid = part.objid AND refobjid >= 16384
        AND refclassid IN ('pg_class'::regclass, 'pg_type'::regclass, 'pg_proc'::regclass) AND deptype = 'n' OFFSET 0) d,
      LATERAL (${namesake("pg_class", "rel", "AND relkind NOT IN ('i', 'I')")} UNION ALL ${namesake("pg_type", "typ")}
        UNION ALL ${namesake("pg_proc", "pro", "AND proargtypes = other.proargtypes")} OFFSET 0) AS own (oid, ours)
    WHERE ${isOurs("d")} OR ${newlyNamed}
    ORDER BY 2 DESC, 3`;
}
