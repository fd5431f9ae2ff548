import { depends } from "../sql/scope.ts";
import { functionList, ID, inSchema, lookup, onTable, type Source, when } from "./source.ts";

const accessMethod = (oid: string): string => `' USING ' || (SELECT amname FROM pg_am WHERE oid = ${oid})`;
/** What the server calls an object, such as `text search parser default`. */
const described = (catalog: string, oid: string): string => `pg_describe_object('${catalog}'::regclass, ${oid}, 0)`;

function named(kind: string, catalog: string, name: string, traits: Source["traits"]): Source {
  return { kind: `'${kind}'`, from: inSchema(catalog), name: `prefix || ${name}`, traits, facts: { id: ID } };
}

/** The casts that a query's `oid` lists. */
export function casts(listed: string): Source {
  return {
    kind: "'cast'",
    from: `(${listed}) c (id), ${lookup("pg_cast", "oid = id")} WHERE NOT ${depends("x.tableoid", "x.oid", "ei")}`,
    name: "format('(%s AS %s)', castsource::regtype, casttarget::regtype)",
    traits: {
      method: "CASE castmethod WHEN 'f' THEN castfunc::regprocedure::text WHEN 'i' THEN 'inout' ELSE 'binary' END",
      context: "CASE castcontext WHEN 'e' THEN 'explicit' WHEN 'a' THEN 'assignment' ELSE 'implicit' END",
    },
    facts: { id: ID },
  };
}

/** What a target's schemas hold beside `SOURCES`: it is compared, and a dump cannot write it or has another way. */
export const COMPARED_SOURCES: readonly Source[] = [
  {
    // A view that cannot be read is a fault. One that was made empty and has been refreshed since is none.
    kind: "'contents'",
    from: "relation r WHERE relkind = 'm' AND relispopulated",
    table: "label",
    name: "label",
    traits: {},
    counts: "'expected'",
  },
  {
    kind: "'publication'",
    from: onTable("pg_publication_rel", "prrelid", { prqual: "pg_node_tree", prattrs: "int2vector" }),
    table: "label",
    name: "(SELECT pubname FROM pg_publication WHERE oid = prpubid)",
    traits: {
      where: "pg_get_expr(newer_prqual, prrelid, true)",
      columns: `(SELECT string_agg(quote_ident(attname), ', ' ORDER BY attname) FROM pg_attribute
        WHERE attrelid = prrelid AND attnum = ANY (newer_prattrs::int2[]))`,
    },
    counts: "'named'",
  },
  {
    kind: "'statistics'",
    from: onTable("pg_statistic_ext", "stxrelid"),
    table: "label",
    name: "stxname",
    traits: {
      definition: `substr(pg_get_statisticsobjdef(x.oid),
        length(format('CREATE STATISTICS %s.%I ', stxnamespace::regnamespace, stxname)) + 1)`,
      target: when("stxstattarget >= 0", "stxstattarget"),
    },
    facts: { id: ID },
  },
  {
    kind: "'security label'",
    from: onTable("pg_seclabel", "classoid = 'pg_class'::regclass AND objoid"),
    table: "r.label",
    name: `provider || coalesce(' ' || (SELECT attname FROM pg_attribute WHERE attrelid = objoid AND attnum = objsubid), '')`,
    traits: { label: "x.label" },
  },
  casts(`SELECT DISTINCT d.objid FROM (
      SELECT objid FROM member WHERE classid = 'pg_type'::regclass AND NOT whole) t (id),
    LATERAL (SELECT objid FROM pg_depend WHERE refclassid = 'pg_type'::regclass AND refobjid = id
      AND classid = 'pg_cast'::regclass OFFSET 0) d`),
  named("operator", "pg_operator", "format('%s(%s, %s)', oprname, oprleft::regtype, oprright::regtype)", {
    definition: `concat_ws(', ', ${functionList("opr", ["code", "rest", "join"])},
      'COMMUTATOR = ' || nullif(oprcom, 0)::regoperator, 'NEGATOR = ' || nullif(oprnegate, 0)::regoperator,
      ${when("oprcanhash", "'HASHES'")}, ${when("oprcanmerge", "'MERGES'")})`,
  }),
  named("operator class", "pg_opclass", `opcname || ${accessMethod("opcmethod")}`, {
    type: "opcintype::regtype",
    default: when("opcdefault"),
    storage: "nullif(opckeytype, 0)::regtype",
    family: "(SELECT opfname FROM pg_opfamily WHERE oid = opcfamily)",
  }),
  named("operator family", "pg_opfamily", `opfname || ${accessMethod("opfmethod")}`, {
    operators: `SELECT string_agg(item, ', ' ORDER BY item COLLATE "C")
      FROM pg_amop, format('%s %s', amopstrategy, amopopr::regoperator) item WHERE amopfamily = x.oid`,
    functions: `SELECT string_agg(item, ', ' ORDER BY item COLLATE "C")
      FROM pg_amproc, format('%s %s', amprocnum, amproc::regprocedure) item WHERE amprocfamily = x.oid`,
  }),
  named("conversion", "pg_conversion", "conname", {
    definition:
      "format('%s TO %s FROM %s', pg_encoding_to_char(conforencoding), pg_encoding_to_char(contoencoding), conproc)",
    default: when("condefault"),
  }),
  named("text search configuration", "pg_ts_config", "cfgname", {
    parser: described("pg_ts_parser", "cfgparser"),
    mapping: `SELECT string_agg(format('%s WITH %s', alias, dictionaries), '; ' ORDER BY tokid)
      FROM ts_token_type(cfgparser), LATERAL (
        SELECT string_agg(mapdict::regdictionary::text, ', ' ORDER BY mapseqno) FROM pg_ts_config_map
        WHERE mapcfg = x.oid AND maptokentype = tokid) d (dictionaries) WHERE dictionaries IS NOT NULL`,
  }),
  named("text search dictionary", "pg_ts_dict", "dictname", {
    template: described("pg_ts_template", "dicttemplate"),
    options: "dictinitoption",
  }),
  named("text search parser", "pg_ts_parser", "prsname", {
    functions: `concat_ws(', ', ${functionList("prs", ["start", "token", "end", "headline", "lextype"])})`,
  }),
  named("text search template", "pg_ts_template", "tmplname", {
    functions: `concat_ws(', ', ${functionList("tmpl", ["init", "lexize"])})`,
  }),
];
