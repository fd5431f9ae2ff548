import { depends } from "../sql/scope.ts";
import {
  collation,
  enabled,
  ID,
  isChosenName,
  onTable,
  options,
  publicOptions,
  type Source,
  since,
  when,
} from "./source.ts";

const sequenceOptions = `format('START %s INCREMENT %s MINVALUE %s MAXVALUE %s CACHE %s%s',
  seqstart, seqincrement, seqmin, seqmax, seqcache, ${when("seqcycle", "' CYCLE'")})`;
const identitySequence = `pg_depend d, LATERAL (SELECT * FROM pg_sequence WHERE seqrelid = d.objid OFFSET 0) s
  WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = r.oid AND d.refobjsubid = attnum AND d.deptype = 'i'
    AND d.classid = 'pg_class'::regclass`;
const isIdentity = "attidentity <> '' AND NOT relispartition";
const columnDefault =
  "(SELECT pg_get_expr(adbin, adrelid, true) FROM pg_attrdef WHERE adrelid = r.oid AND adnum = attnum)";
const accessMethod = "(SELECT amname FROM pg_am WHERE oid = relam AND amname <> 'heap')";
const foreignTable = (value: string): string =>
  when("relkind = 'f'", `(SELECT ${value} FROM pg_foreign_table WHERE ftrelid = r.oid)`);
const parents = `(SELECT string_agg(inhparent::regclass::text, ', ' ORDER BY inhseqno) FROM pg_inherits WHERE inhrelid = r.oid)`;

const RELATION = { id: "'pg_class ' || r.oid", ref: "r.ref" };
const part = (name: string): Source["traits"] => ({ id: ID, ref: `quote_ident(${name})`, on: "r.ref" });

/**
 * A job may add any partition. One for a span of time may also be named after the day on which its migration ran, whereas
 * a table needs all of its hash partitions. The last case is partitioning by inheritance.
 */
const PARTITION_COUNTS = `CASE WHEN relispartition THEN CASE
    WHEN pg_get_expr(relpartbound, r.oid) LIKE 'FOR VALUES WITH%' THEN 'expected'
    WHEN pg_get_expr(relpartbound, r.oid) ~ '[0-9]{4}-[0-9]{2}' OR relname ~ '20[0-9]{2}' THEN 'named' ELSE 'replayed' END
  WHEN relchecks > 0 AND EXISTS (SELECT FROM pg_inherits WHERE inhrelid = r.oid)
    AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = r.oid AND attnum > 0 AND attinhcount = 0 AND NOT attisdropped)
    THEN 'named' END`;
/** The server's own triggers enforce a foreign key or a deferrable one, also on partitions, and can be switched off. */
const ALTERED_TRIGGERS = `(WITH RECURSIVE copies (id) AS (
    SELECT x.oid UNION ALL SELECT c.oid FROM copies, LATERAL (SELECT oid FROM pg_constraint WHERE conparentid = id OFFSET 0) c)
  SELECT string_agg(DISTINCT (CASE tgenabled WHEN 'D' THEN 'disabled' WHEN 'R' THEN 'replica only' ELSE 'always' END
    || ' on ' || tgrelid::regclass) COLLATE "C", ', ')
  FROM copies, LATERAL (SELECT tgenabled, tgrelid FROM pg_trigger WHERE tgconstraint = id AND tgenabled <> 'O' OFFSET 0) t)`;

/** Tables, views and sequences, and what belongs to them. */
export const RELATION_SOURCES: readonly Source[] = [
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
      // An identity whose index has been dropped acts as none.
      replica_identity: `CASE relreplident WHEN 'f' THEN 'FULL' WHEN 'n' THEN 'NOTHING' WHEN 'i' THEN
        ${when("NOT EXISTS (SELECT FROM pg_index WHERE indrelid = r.oid AND indisreplident)", "'NOTHING'")} END`,
      options: options("reloptions"),
      toast_options: when(
        "reltoastrelid <> 0",
        `(SELECT ${options("t.reloptions")} FROM pg_class t WHERE t.oid = r.reltoastrelid)`,
      ),
      access_method: accessMethod,
      of_type: when("reloftype <> 0", "reloftype::regtype"),
      server: foreignTable("(SELECT srvname FROM pg_foreign_server WHERE oid = ftserver)"),
      server_options: foreignTable(publicOptions("ftoptions")),
    },
    counts: PARTITION_COUNTS,
    facts: {
      ...RELATION,
      key: `(SELECT string_agg(quote_ident(attname), ', ' ORDER BY place)
        FROM pg_constraint, unnest(conkey) WITH ORDINALITY k (number, place), pg_attribute
        WHERE conrelid = r.oid AND contype = 'p' AND attrelid = r.oid AND attnum = number)`,
      obstacle: `CASE WHEN relkind = 'f' THEN 'it is a foreign table' WHEN reloftype <> 0 THEN 'it is a typed table' END`,
    },
  },
  {
    kind: "'column'",
    // From PostgreSQL 18 on, a NOT NULL is also a constraint. One that is not valid is described only as that.
    from: `${onTable("pg_attribute", "attnum > 0 AND attrelid", { attcompression: '"char"' })} LEFT JOIN LATERAL (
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
      storage: when(
        "attstorage <> (SELECT typstorage FROM pg_type WHERE oid = atttypid)",
        "CASE attstorage WHEN 'p' THEN 'plain' WHEN 'e' THEN 'external' WHEN 'm' THEN 'main' ELSE 'extended' END",
      ),
      compression: "CASE newer_attcompression WHEN 'l' THEN 'lz4' WHEN 'p' THEN 'pglz' END",
      statistics: when("attstattarget >= 0", "attstattarget"),
      options: options("attoptions"),
      server_options: publicOptions("attfdwoptions"),
    },
    comment: "col_description(attrelid, attnum)",
    facts: {
      ref: "quote_ident(attname)",
      on: "r.ref",
      position: "attnum",
      notNullName: when("convalidated AND conname <> relname || '_' || attname || '_not_null'", "quote_ident(conname)"),
      notNullId: when("convalidated", "'pg_constraint ' || conid"),
      notNullInherited: when("convalidated AND NOT conislocal"),
      inherited: when("NOT attislocal AND NOT relispartition"),
      sequence: when(isIdentity, `(SELECT seqrelid::regclass FROM ${identitySequence})`),
    },
  },
  {
    kind: "'constraint'",
    // A column tells of its own NOT NULL, a trigger of its constraint, and a partition's copy of a foreign key of nothing.
    from: `${onTable("pg_constraint", "conrelid")} LEFT JOIN LATERAL (
        SELECT indisclustered, indisreplident, indisvalid, i.reloptions AS index_options FROM pg_index, pg_class i
        WHERE contype IN ('p', 'u', 'x') AND indexrelid = conindid AND i.oid = conindid OFFSET 0) i ON true
      WHERE contype <> 't' AND NOT (contype = 'n' AND convalidated) AND NOT (contype = 'f' AND conparentid <> 0)`,
    table: "label",
    name: "conname",
    traits: {
      definition: "pg_get_constraintdef(x.oid, true)",
      valid: "convalidated AND indisvalid IS NOT FALSE",
      triggers: when("contype = 'f' OR condeferrable", ALTERED_TRIGGERS),
      options: when("contype IN ('p', 'u')", options("index_options")),
      clustered: when("indisclustered"),
      replica_identity: when("indisreplident"),
    },
    facts: { ...part("conname"), type: "contype", inherited: when("contype IN ('c', 'n') AND NOT conislocal") },
  },
  {
    kind: "'index'",
    from: `${onTable("pg_index", "indrelid")}, LATERAL (SELECT relname FROM pg_class WHERE oid = indexrelid OFFSET 0) i
      WHERE NOT ${depends("'pg_class'::regclass", "indexrelid", "i")}`,
    table: "label",
    name: "i.relname",
    traits: {
      definition: "pg_get_indexdef(indexrelid, 0, true)",
      valid: "indisvalid",
      clustered: when("indisclustered"),
      replica_identity: when("indisreplident"),
      statistics: when(
        "indexprs IS NOT NULL",
        `(SELECT string_agg(format('ALTER %s SET STATISTICS %s', attnum, attstattarget), ', ' ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = indexrelid AND attstattarget >= 0)`,
      ),
    },
    facts: {
      id: "'pg_class ' || indexrelid",
      ref: "quote_ident(i.relname)",
      on: "r.ref",
      qualifier: "qualifier",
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
      access_method: accessMethod,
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
      ELSE tgname !~ '^RI_ConstraintTrigger_' AND tgenabled <> (SELECT p.tgenabled FROM pg_trigger p WHERE p.oid = x.tgparentid) END`,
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
];
