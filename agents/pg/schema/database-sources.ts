import { depends } from "../sql/scope.ts";
import { casts } from "./compared-sources.ts";
import { enabled, functionList, ID, lookup, type Newer, publicOptions, type Source, when } from "./source.ts";

/** Extensions that an operator adds to watch, mend or copy a database, and that no application calls. */
const OPERATORS_EXTENSIONS = `extname ~ '^(pg_stat_.*|pgstattuple|pg_buffercache|pg_freespacemap|pg_visibility|pg_prewarm|${[
  "pg_walinspect|pg_surgery|pageinspect|pgrowlocks|amcheck|adminpack|pgaudit|hypopg|pg_qualstats|pg_wait_sampling",
  "pg_repack|pg_squeeze|pglogical|pglogical_origin|spock",
].join("|")})$'`;

/** Rows `x` of a catalogue that neither came with the server nor belong to an extension, for a whole database only. */
const inDatabase = (catalog: string, newer?: Newer): string =>
  `history h, ${lookup(catalog, "oid >= 16384", newer)} WHERE whole AND NOT ${depends("x.tableoid", "x.oid", "ei")}`;

/** It is older than the history, or another role's, or in a database that has other targets too. */
const mayBeAnothers = (owner: string): string =>
  `(h.oid IS NULL OR x.oid < h.oid OR ${owner} <> h.relowner OR h.has_neighbours)`;
const namedIf = (condition: string): string => when(condition, "'named'");

/** A kind of object that has an owner, by which it may be another's. */
function owned(kind: string, catalog: string, name: string, owner: string, traits: Source["traits"]): Source {
  const counts = namedIf(mayBeAnothers(owner));
  return { kind: `'${kind}'`, from: inDatabase(catalog), name, traits, counts, facts: { id: ID } };
}

/** Transaction ids go round, so only the distance between two tells which is the older. */
const UNTOUCHED_SINCE_BEFORE_HISTORY = `(h.created - (SELECT xmin FROM pg_extension WHERE oid = x.oid)::text::bigint + 4294967296)
  % 4294967296 BETWEEN 1 AND 2147483647`;
const EXTENSION = "'extension ' || extname";

const holds = (catalog: string, condition: string): string => `EXISTS (
  SELECT FROM pg_depend d WHERE refclassid = x.tableoid AND refobjid = x.oid AND classid = '${catalog}'::regclass
    AND EXISTS (SELECT FROM ${catalog} WHERE oid = objid AND ${condition} OFFSET 0) OFFSET 0)`;

/**
 * What belongs to a database and to none of its schemas. A tenant answers for none of it. `history` is the target's
 * history table, by whose age and owner what a platform has installed is told from what somebody has added since.
 */
export const DATABASE_SOURCES: readonly Source[] = [
  {
    kind: "'schema'",
    from: `history h, unnest(schemas) id, ${lookup("pg_namespace", "oid = id")}
      WHERE whole AND nspname NOT IN (home, 'public')`,
    name: "nspname",
    traits: {},
    counts: namedIf(
      `${mayBeAnothers("nspowner")} OR ${holds("pg_extension", "true")} OR ${holds("pg_class", "relispartition")}`,
    ),
    facts: { id: ID },
  },
  {
    kind: "'extension'",
    from: inDatabase("pg_extension"),
    name: "extname",
    traits: {},
    counts: namedIf(`${mayBeAnothers("extowner")} OR ${OPERATORS_EXTENSIONS}`),
  },
  {
    // CREATE EXTENSION takes the server's newest version, unless it is told which.
    kind: "'version'",
    from: inDatabase("pg_extension"),
    table: EXTENSION,
    name: "extversion",
    traits: {},
    counts: "'named'",
  },
  {
    // CREATE EXTENSION IF NOT EXISTS leaves one that is there in the schema where the platform has put it.
    kind: "'location'",
    from: inDatabase("pg_extension"),
    table: EXTENSION,
    name: EXTENSION,
    traits: { schema: "SELECT nullif(nspname, home) FROM pg_namespace WHERE oid = extnamespace" },
    counts: when(UNTOUCHED_SINCE_BEFORE_HISTORY, "'never'"),
  },
  owned("event trigger", "pg_event_trigger", "evtname", "evtowner", {
    event: "evtevent",
    tags: `SELECT string_agg(tag, ', ' ORDER BY tag COLLATE "C") FROM unnest(evttags) tag`,
    function: "evtfoid::regproc",
    enabled: enabled("evtenabled"),
  }),
  {
    // Tools that capture changes make publications at any time, under any name.
    kind: "'publication'",
    from: inDatabase("pg_publication", { pubgencols: '"char"' }),
    name: "pubname",
    traits: {
      publish: `concat_ws(', ', ${["insert", "update", "delete", "truncate"].map((verb) => when(`pub${verb}`, `'${verb}'`))})`,
      all_tables: when("puballtables"),
      via_partition_root: when("pubviaroot"),
      generated_columns: when("newer_pubgencols = 's'", "'stored'"),
      // By way of pg_depend, since pg_publication_namespace came with PostgreSQL 15.
      schemas: `SELECT string_agg(coalesce(nullif(nspname, home), 'its own'), ', ' ORDER BY nullif(nspname, home))
        FROM pg_depend p, LATERAL (SELECT refobjid FROM pg_depend WHERE classid = p.classid AND objid = p.objid
          AND refclassid = 'pg_namespace'::regclass OFFSET 0) s, pg_namespace n
        WHERE p.refclassid = x.tableoid AND p.refobjid = x.oid AND n.oid = s.refobjid AND n.oid = ANY (schemas)`,
    },
    counts: "'named'",
    facts: { id: ID },
  },
  // A cast of a tenant's type is that tenant's.
  casts(`SELECT oid FROM pg_cast WHERE whole AND oid >= 16384 AND NOT EXISTS (
    SELECT FROM pg_type t WHERE t.oid IN (castsource, casttarget) AND t.oid >= 16384 AND typnamespace <> ALL (schemas)
      AND NOT ${depends("t.tableoid", "t.oid", "e")})`),
  owned("foreign-data wrapper", "pg_foreign_data_wrapper", "fdwname", "fdwowner", {
    handler: "nullif(fdwhandler, 0)::regproc",
    validator: "nullif(fdwvalidator, 0)::regproc",
    options: publicOptions("fdwoptions"),
  }),
  owned("server", "pg_foreign_server", "srvname", "srvowner", {
    wrapper: "SELECT fdwname FROM pg_foreign_data_wrapper WHERE oid = srvfdw",
    type: "srvtype",
    version: "srvversion",
    options: publicOptions("srvoptions"),
  }),
  owned("language", "pg_language", "lanname", "lanowner", {
    trusted: "lanpltrusted",
    handler: "lanplcallfoid::regproc",
  }),
  owned("access method", "pg_am", "amname", "h.relowner", { handler: "amhandler" }),
  {
    kind: "'transform'",
    from: inDatabase("pg_transform"),
    name: "trftype::regtype || ' LANGUAGE ' || (SELECT lanname FROM pg_language WHERE oid = trflang)",
    traits: { functions: `concat_ws(', ', ${functionList("trf", ["fromsql", "tosql"])})` },
    facts: { id: ID },
  },
];
