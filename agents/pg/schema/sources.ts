import { RELATION_SOURCES } from "./relation-sources.ts";
import { ARGUMENTS, collation, functionList, ID, inSchema, isChosenName, lookup, type Source, when } from "./source.ts";

const domainNotNull = (value: string): string =>
  when(
    "typnotnull",
    `(SELECT min(${value}) FROM pg_constraint WHERE conrelid = 0 AND contypid = x.oid AND contype = 'n')`,
  );

const TYPE = { id: ID, ref: "qualifier || quote_ident(typname)" };
const FUNCTION = { id: ID, ref: `qualifier || quote_ident(proname) || ${ARGUMENTS}` };

/** What a dump can write. */
export const SOURCES: readonly Source[] = [
  ...RELATION_SOURCES,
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
      options: `nullif(concat_ws(', ', ${when("aggkind = 'h'", "'HYPOTHETICAL'")},
        'FINALFUNC_MODIFY = ' || CASE aggfinalmodify WHEN 's' THEN 'SHAREABLE' WHEN 'w' THEN 'READ_WRITE' END,
        ${functionList("agg", ["serialfn", "deserialfn", "mtransfn", "minvtransfn", "mfinalfn"])},
        'SORTOP = ' || nullif(aggsortop, 0)::regoperator, 'MSTYPE = ' || nullif(aggmtranstype, 0)::regtype,
        'MINITCOND = ' || quote_literal(aggminitval)), '')`,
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
      functions: when(
        "typtype = 'b'",
        `concat_ws(', ', ${functionList("typ", ["input", "output", "receive", "send", "modin", "modout", "analyze"])})`,
      ),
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
