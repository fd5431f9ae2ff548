import { depends } from "./scope.ts";

/**
 * How to read one kind of object. Every field is SQL, over `member` and `relation` of the catalogue query. A trait that
 * is null is left out. Of the facts, `id` is the object's key in pg_depend, `ref` its name as SQL, and `on` its table's.
 */
export interface Source {
  readonly kind: string;
  readonly from: string;
  readonly table?: string;
  readonly name: string;
  readonly traits: Readonly<Record<string, string>>;
  readonly facts: Readonly<Record<string, string>>;
}

/** Rows `x` of a catalogue. OFFSET 0 keeps the planner to a lookup by index, whatever it guesses of the tenants. */
const lookup = (catalog: string, condition: string): string =>
  `LATERAL (SELECT tableoid, * FROM ${catalog} WHERE ${condition} OFFSET 0) x`;
const inSchema = (catalog: string): string => `member m, ${lookup(catalog, "oid = objid AND tableoid = classid")}`;
const onTable = (catalog: string, key: string): string => `relation r, ${lookup(catalog, `${key} = r.oid`)}`;
const when = (condition: string, value = "true"): string => `CASE WHEN ${condition} THEN ${value} END`;
const collation = (oid: string, type: string): string =>
  when(`${oid} <> 0 AND ${oid} <> (SELECT typcollation FROM pg_type WHERE oid = ${type})`, `${oid}::regcollation`);
/** Some servers keep marks of their own among the options, such as `pg_attver`, which differ between equal objects. */
const options = (list: string): string =>
  when(
    `${list} IS NOT NULL`,
    `(SELECT string_agg(format('%s = %L', option_name, option_value), ', ' ORDER BY option_name)
      FROM pg_options_to_table(${list}) WHERE NOT starts_with(option_name, 'pg_'))`,
  );
const sequenceOptions = `format('START %s INCREMENT %s MINVALUE %s MAXVALUE %s CACHE %s%s',
  seqstart, seqincrement, seqmin, seqmax, seqcache, ${when("seqcycle", "' CYCLE'")})`;
const identitySequence = `pg_depend d, LATERAL (SELECT * FROM pg_sequence WHERE seqrelid = d.objid OFFSET 0) s
  WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = r.oid AND d.refobjsubid = attnum AND d.deptype = 'i'
    AND d.classid = 'pg_class'::regclass`;
const isIdentity = "attidentity <> '' AND NOT relispartition";
const columnDefault =
  "(SELECT pg_get_expr(adbin, adrelid, true) FROM pg_attrdef WHERE adrelid = r.oid AND adnum = attnum)";
const enabled = (column: string): string =>
  `CASE ${column} WHEN 'O' THEN 'true' WHEN 'D' THEN 'false' WHEN 'R' THEN 'replica' ELSE 'always' END`;
const parents = `(SELECT string_agg(inhparent::regclass::text, ', ' ORDER BY inhseqno) FROM pg_inherits WHERE inhrelid = r.oid)`;

const since = (major: number): string => `(SELECT current_setting('server_version_num')::int >= ${major}0000)`;
/** The name that the server gives a NOT NULL tells only what its table was called, or what version the server was, then. */
const isChosenName = "conname !~ '_not_null[0-9]*$'";
const domainNotNull = (value: string): string =>
  when(
    "typnotnull",
    `(SELECT min(${value}) FROM pg_constraint WHERE conrelid = 0 AND contypid = x.oid AND contype = 'n')`,
  );

const ID = "x.tableoid::regclass || ' ' || x.oid";
const RELATION = { id: "'pg_class ' || r.oid", ref: "r.ref" };
const TYPE = { id: ID, ref: "qualifier || quote_ident(typname)" };
const part = (name: string): Source["facts"] => ({ id: ID, ref: `quote_ident(${name})`, on: "r.ref" });
const ARGUMENTS = "'(' || pg_get_function_identity_arguments(x.oid) || ')'";
const FUNCTION = { id: ID, ref: `qualifier || quote_ident(proname) || ${ARGUMENTS}` };

export const SOURCES: readonly Source[] = [
  {
    kind: "'table'",
    from: "relation r WHERE relkind IN ('r', 'p', 'f')",
    name: "label",
    traits: {
      foreign: when("relkind = 'f'"),
      unlogged: when("relpersistence = 'u'"),
      partition_by: when("relkind = 'p'", "pg_get_partkeydef(r.oid)"),
      partition_of: when("relispartition", parents),
      bounds: when("relispartition", "pg_get_expr(relpartbound, r.oid, true)"),
      inherits: when("NOT relispartition", parents),
      row_security: when("relrowsecurity"),
      force_row_security: when("relforcerowsecurity"),
      replica_identity: when("relreplident IN ('f', 'n')", "CASE relreplident WHEN 'f' THEN 'FULL' ELSE 'NOTHING' END"),
      options: options("reloptions"),
    },
    facts: {
      ...RELATION,
      toastOptions: `(SELECT ${options("t.reloptions")} FROM pg_class t WHERE t.oid = r.reltoastrelid)`,
      key: `(SELECT string_agg(quote_ident(attname), ', ' ORDER BY place)
        FROM pg_constraint, unnest(conkey) WITH ORDINALITY k (number, place), pg_attribute
        WHERE conrelid = r.oid AND contype = 'p' AND attrelid = r.oid AND attnum = number)`,
      obstacle: `CASE WHEN relkind = 'f' THEN 'it is a foreign table' WHEN reloftype <> 0 THEN 'it is a typed table' END`,
    },
  },
  {
    kind: "'column'",
    // From PostgreSQL 18 on, a NOT NULL is also a constraint. One that is not valid is described only as that.
    from: `${onTable("pg_attribute", "attnum > 0 AND attrelid")} LEFT JOIN LATERAL (
        SELECT oid AS conid, conname, convalidated, connoinherit, conislocal FROM pg_constraint
        WHERE attnotnull AND ${since(18)} AND conrelid = attrelid AND contype = 'n' AND conkey[1] = attnum OFFSET 0) n ON true
      WHERE relkind IN ('r', 'p', 'f') AND NOT attisdropped`,
    table: "label",
    name: "attname",
    traits: {
      type: "format_type(atttypid, atttypmod)",
      nullable: "NOT attnotnull OR convalidated IS FALSE",
      not_null_name: when(`convalidated AND ${isChosenName}`, "conname"),
      not_null_no_inherit: when("convalidated AND connoinherit"),
      default: when("atthasdef AND attgenerated = ''", columnDefault),
      generated: when(
        "attgenerated <> ''",
        `'(' || ${columnDefault} || CASE attgenerated WHEN 's' THEN ') STORED' ELSE ') VIRTUAL' END`,
      ),
      identity: when(isIdentity, "CASE attidentity WHEN 'a' THEN 'always' ELSE 'by default' END"),
      sequence: when(isIdentity, `(SELECT ${sequenceOptions} FROM ${identitySequence})`),
      collation: collation("attcollation", "atttypid"),
    },
    facts: {
      ref: "quote_ident(attname)",
      on: "r.ref",
      position: "attnum",
      notNullName: when("convalidated AND conname <> relname || '_' || attname || '_not_null'", "quote_ident(conname)"),
      notNullId: when("convalidated", "'pg_constraint ' || conid"),
      notNullInherited: when("convalidated AND NOT conislocal"),
      inherited: when("NOT attislocal AND NOT relispartition"),
      sequence: when(isIdentity, `(SELECT seqrelid::regclass FROM ${identitySequence})`),
      statistics: when("attstattarget >= 0", "attstattarget"),
      storage: when("attstorage <> (SELECT typstorage FROM pg_type WHERE oid = atttypid)", "attstorage"),
      // Not every version has this column.
      compression: "nullif(to_json(x) ->> 'attcompression', '')",
      options: options("attoptions"),
    },
  },
  {
    kind: "'constraint'",
    // A column tells of its own NOT NULL, a trigger of its constraint, and a partition's copy of a foreign key of nothing.
    from: `${onTable("pg_constraint", "conrelid")}
      WHERE contype <> 't' AND NOT (contype = 'n' AND convalidated) AND NOT (contype = 'f' AND conparentid <> 0)`,
    table: "label",
    name: "conname",
    traits: { definition: "pg_get_constraintdef(x.oid, true)", valid: "convalidated" },
    facts: {
      ...part("conname"),
      type: "contype",
      inherited: when("contype IN ('c', 'n') AND NOT conislocal"),
      options: when(
        "contype IN ('p', 'u')",
        `(SELECT ${options("i.reloptions")} FROM pg_class i WHERE i.oid = conindid)`,
      ),
      clustered: when("contype <> 'f' AND (SELECT indisclustered FROM pg_index WHERE indexrelid = conindid)"),
      replicaIdentity: when("contype <> 'f' AND (SELECT indisreplident FROM pg_index WHERE indexrelid = conindid)"),
    },
  },
  {
    kind: "'index'",
    from: `${onTable("pg_index", "indrelid")}, LATERAL (SELECT relname FROM pg_class WHERE oid = indexrelid OFFSET 0) i
      WHERE NOT ${depends("'pg_class'::regclass", "indexrelid", "i")}`,
    table: "label",
    name: "i.relname",
    traits: { definition: "pg_get_indexdef(indexrelid, 0, true)", valid: "indisvalid" },
    facts: {
      id: "'pg_class ' || indexrelid",
      ref: "quote_ident(i.relname)",
      on: "r.ref",
      qualifier: "qualifier",
      clustered: when("indisclustered"),
      replicaIdentity: when("indisreplident"),
      obstacle: when("NOT indisvalid", "'it is not valid'"),
    },
  },
  {
    kind: "'view'",
    from: "relation r WHERE relkind IN ('v', 'm')",
    name: "label",
    traits: {
      definition: "pg_get_viewdef(r.oid, true)",
      materialized: when("relkind = 'm'"),
      options: options("reloptions"),
      defaults: `(SELECT string_agg(format('ALTER %I SET DEFAULT %s', attname, pg_get_expr(adbin, adrelid, true)), ', '
        ORDER BY attname) FROM pg_attribute, pg_attrdef WHERE attrelid = r.oid AND adrelid = r.oid AND adnum = attnum)`,
    },
    facts: { ...RELATION, populated: when("relkind = 'm' AND relispopulated") },
  },
  {
    kind: "'trigger'",
    // A partition's copy of a trigger counts only if it was switched on or off by itself.
    from: `${onTable("pg_trigger", "tgrelid")} WHERE CASE WHEN tgparentid = 0 THEN NOT tgisinternal
      ELSE tgenabled <> (SELECT p.tgenabled FROM pg_trigger p WHERE p.oid = x.tgparentid) END`,
    table: "label",
    name: "tgname",
    traits: { definition: "pg_get_triggerdef(x.oid, true)", enabled: enabled("tgenabled") },
    facts: { ...part("tgname"), inherited: when("tgparentid <> 0") },
  },
  {
    kind: "'rule'",
    from: `${onTable("pg_rewrite", "ev_class")} WHERE relhasrules AND rulename <> '_RETURN'`,
    table: "label",
    name: "rulename",
    traits: { definition: "pg_get_ruledef(x.oid, true)", enabled: enabled("ev_enabled") },
    facts: part("rulename"),
  },
  {
    kind: "'policy'",
    from: onTable("pg_policy", "polrelid"),
    table: "label",
    name: "polname",
    traits: {
      command: `CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE'
        ELSE 'ALL' END`,
      restrictive: when("NOT polpermissive"),
      roles: `(SELECT string_agg(CASE id WHEN 0 THEN 'PUBLIC' ELSE id::regrole::text END, ', '
        ORDER BY id::regrole::text COLLATE "C") FROM unnest(polroles) id)`,
      using: "pg_get_expr(polqual, polrelid, true)",
      check: "pg_get_expr(polwithcheck, polrelid, true)",
    },
    facts: part("polname"),
  },
  {
    kind: "'sequence'",
    from: `${onTable("pg_sequence", "seqrelid")} WHERE relkind = 'S'`,
    name: "label",
    traits: {
      type: "format_type(seqtypid, NULL)",
      options: sequenceOptions,
      unlogged: when("relpersistence = 'u'"),
      owned_by: `(SELECT refobjid::regclass || '.' ||
          (SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = refobjid AND attnum = refobjsubid)
        FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = r.oid AND deptype = 'a' AND refobjsubid > 0)`,
    },
    facts: RELATION,
  },
  {
    kind: "'function'",
    from: `${inSchema("pg_proc")} WHERE prokind <> 'a'`,
    name: `prefix || proname || ${ARGUMENTS}`,
    // The server always qualifies the name in the first line.
    traits: {
      definition: `overlay(pg_get_functiondef(x.oid) PLACING
        CASE prokind WHEN 'p' THEN 'CREATE PROCEDURE ' ELSE 'CREATE FUNCTION ' END || qualifier FROM 1
        FOR length('CREATE OR REPLACE FUNCTION .' || pronamespace::regnamespace) + (prokind = 'p')::int)`,
    },
    facts: FUNCTION,
  },
  {
    kind: "'aggregate'",
    from: `${inSchema("pg_proc")}, LATERAL (SELECT * FROM pg_aggregate WHERE aggfnoid = x.oid OFFSET 0) a`,
    name: `prefix || proname || ${ARGUMENTS}`,
    traits: {
      definition: `concat_ws(', ', 'SFUNC = ' || aggtransfn, 'STYPE = ' || aggtranstype::regtype,
        'SSPACE = ' || nullif(aggtransspace, 0), 'INITCOND = ' || quote_literal(agginitval),
        'FINALFUNC = ' || nullif(aggfinalfn::text, '-'), ${when("aggfinalextra", "'FINALFUNC_EXTRA'")},
        'COMBINEFUNC = ' || nullif(aggcombinefn::text, '-'),
        'PARALLEL = ' || CASE proparallel WHEN 's' THEN 'SAFE' WHEN 'r' THEN 'RESTRICTED' END)`,
    },
    facts: {
      ...FUNCTION,
      obstacle: when(
        `aggkind <> 'n' OR pronargs = 0 OR aggfinalmodify <> 'r' OR aggsortop <> 0 OR aggmtranstype <> 0
          OR aggserialfn::oid <> 0`,
        "'it is not a plain aggregate'",
      ),
    },
  },
  {
    kind: "'enum'",
    from: `${inSchema("pg_type")} WHERE typtype = 'e'`,
    name: "prefix || typname",
    traits: {
      values: `SELECT coalesce(string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder), '')
        FROM pg_enum WHERE enumtypid = x.oid`,
    },
    facts: TYPE,
  },
  {
    kind: "'domain'",
    from: `${inSchema("pg_type")} WHERE typtype = 'd'`,
    name: "prefix || typname",
    traits: {
      type: "format_type(typbasetype, typtypmod)",
      nullable: "NOT typnotnull",
      default: "pg_get_expr(typdefaultbin, 0, true)",
      not_null_name: domainNotNull(when(isChosenName, "conname")),
      collation: collation("x.typcollation", "x.typbasetype"),
    },
    facts: { ...TYPE, notNullName: domainNotNull(when("conname <> typname || '_not_null'", "quote_ident(conname)")) },
  },
  {
    kind: "'constraint'",
    from: `member m, LATERAL (SELECT typname FROM pg_type WHERE oid = objid AND tableoid = classid OFFSET 0) t,
      ${lookup("pg_constraint", "conrelid = 0 AND contypid = objid AND contype = 'c'")}`,
    table: "prefix || typname",
    name: "conname",
    traits: { definition: "pg_get_constraintdef(x.oid, true)", valid: "convalidated" },
    facts: { id: ID, ref: "quote_ident(conname)", on: TYPE.ref, type: "'domain'" },
  },
  {
    kind: "'type'",
    from: `${inSchema("pg_type")} WHERE typtype NOT IN ('d', 'e')`,
    name: "prefix || typname",
    traits: {
      definition: `CASE typtype WHEN 'c' THEN (
          SELECT format('(%s)', string_agg(format('%I %s%s', attname, format_type(atttypid, atttypmod),
            ' COLLATE ' || ${collation("attcollation", "atttypid")}), ', ' ORDER BY attnum))
          FROM pg_attribute WHERE attrelid = typrelid AND NOT attisdropped)
        WHEN 'r' THEN (
          SELECT format('RANGE (%s)', concat_ws(', ', 'SUBTYPE = ' || rngsubtype::regtype,
            'COLLATION = ' || ${collation("rngcollation", "rngsubtype")}, 'SUBTYPE_DIFF = ' || nullif(rngsubdiff::text, '-'),
            'CANONICAL = ' || nullif(rngcanonical::text, '-'),
            (SELECT 'SUBTYPE_OPCLASS = ' || quote_ident(opcname) FROM pg_opclass WHERE oid = rngsubopc AND NOT opcdefault),
            'MULTIRANGE_TYPE_NAME = ' || (to_json(g) ->> 'rngmultitypid')::oid::regtype))
          FROM pg_range g WHERE rngtypid = x.oid) END`,
    },
    facts: { ...TYPE, obstacle: when("typtype NOT IN ('c', 'r')", "'it is a base type'") },
  },
  {
    kind: "'collation'",
    from: `${inSchema("pg_collation")}, to_json(x) AS fields`,
    name: "prefix || collname",
    traits: {
      definition: `concat_ws(', ',
        'PROVIDER = ' || CASE collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END,
        CASE collprovider WHEN 'c' THEN format('LC_COLLATE = %L, LC_CTYPE = %L', collcollate, collctype) ELSE
          format('LOCALE = %L', coalesce(fields ->> 'colllocale', fields ->> 'colliculocale', collcollate::text)) END,
        'RULES = ' || quote_literal(fields ->> 'collicurules'), ${when("NOT collisdeterministic", "'DETERMINISTIC = false'")})`,
    },
    facts: { id: ID, ref: "qualifier || quote_ident(collname)" },
  },
];
