import { failureOf } from "../../../protocol/errors.ts";
import type { Rows } from "../../../protocol/model.ts";
import { ADDED_OR_CHANGED, CHANGED, SEARCHED } from "./system-catalogs.ts";
import { block, isOutside, namespaceOf, STRONG_LOCKS } from "./transaction-sql.ts";

/**
 * The schema guard's quick check, which is cheap enough for every migration. The server counts the rows that are written
 * to each catalogue. If every lock is inside the schema, and the locked tables explain every count, nothing else has
 * happened. It is plain SQL, as PL/pgSQL would take longer to compile than a small migration takes to run.
 */

/** What is left to search. */
export interface Unexplained {
  /** A lock on something outside, or on something that is gone or has moved, and so might have been. */
  readonly locks: boolean;
  /** The schema has gained a name that `public` has too. */
  readonly namesake: boolean;
  /** Of `SEARCHED`. */
  readonly catalogues: readonly string[];
  /** A type may have changed its schema. */
  readonly moved: boolean;
  /** What the counts alone prove. */
  readonly changes: readonly string[];
}

/** Plain SQL fails by asking for a setting that is not there. This name is what the server's log shows. */
const NEEDS_SEARCH = "flotilla checks this migration more closely, and it has not failed";

const PREPARED = "flotilla_check";
const NO_STATEMENT = "26000";

/** Creating and altering tables writes to these. */
const ROUTINE = ["pg_class", "pg_type", "pg_attribute", "pg_constraint", "pg_attrdef", "pg_depend"];
const COUNTED = [
  ...new Set([...ROUTINE, ...SEARCHED.map(({ name }) => name), ...Object.keys({ ...CHANGED, ...ADDED_OR_CHANGED })]),
];
const [INSERTED, UPDATED, DELETED] = [1, 2, 3];
const COUNTS = `ARRAY(SELECT ARRAY[pg_stat_get_xact_tuples_inserted(t), pg_stat_get_xact_tuples_updated(t),
  pg_stat_get_xact_tuples_deleted(t)] FROM (SELECT unnest('{${COUNTED.join()}}'::regclass[])::oid) catalogues (t))`;
const COUNTING = "current_setting('track_counts')::bool";

/** Keeps the counts as they are now: in a setting, which plain SQL can read, and in a cursor, which outlasts RESET ALL. */
export const KEEP_COUNTS = [
  `DECLARE flotilla_counts SCROLL CURSOR FOR SELECT set_config('flotilla.counts', ${COUNTS}::text, true),
    CASE WHEN NOT ${COUNTING} AND current_setting('is_superuser')::bool THEN set_config('track_counts', 'on', true) END`,
  "MOVE flotilla_counts",
];
const RESTORE_COUNTS = block(`DECLARE kept refcursor := 'flotilla_counts'; counts text;
  BEGIN FETCH FIRST FROM kept INTO counts; PERFORM set_config('flotilla.counts', counts, true); END`);

function written(name: string, ...kinds: readonly number[]): string {
  const at = COUNTED.indexOf(name) + 1;
  return kinds.map((kind) => `last[${at}][${kind}] - first[${at}][${kind}]`).join(" + ");
}

/**
 * For the routine catalogues: the writes that the locks leave unexplained. A new table updates its own row for each of a
 * few features, and a new default updates its column. A rename updates a type, and then nothing is explained.
 */
const EXCESS = `ARRAY[
  ${written("pg_class", INSERTED, UPDATED)} - CASE WHEN ${written("pg_type", UPDATED)} = 0 THEN coalesce(classes, 0) ELSE 0 END,
  greatest(${written("pg_type", UPDATED)}, ${written("pg_type", INSERTED)} - coalesce(types, 0)),
  ${written("pg_attribute", UPDATED)} - (${written("pg_attrdef", INSERTED)}),
  ${written("pg_constraint", INSERTED, UPDATED)} - coalesce(constraints, 0)]`;
const HAS_OUTSIDE_LOCK = `outside IS TRUE OR ${written("pg_depend", UPDATED)} > 0`;

/** The catalogue rows that the locked relations account for. `c` is a relation, and `t` its row type if that is new. */
const EXPLAINED = `sum((age(c.xmin) <= 0)::int + CASE WHEN t.oid IS NULL THEN 0
    ELSE (c.reltoastrelid > 0)::int + (c.relchecks > 0)::int + c.relhastriggers::int + c.relhasrules::int END),
  sum(1 + (t.typarray > 0)::int), sum((SELECT count(*) FROM pg_constraint WHERE conrelid = c.oid AND age(xmin) <= 0))`;

/** A FROM clause with one row: the counts before and after, and a summary of the locks. */
function countsAndLocks(schema: string, explained: string): string {
  return `FROM (SELECT nullif(current_setting('flotilla.counts'), '')::bigint[], ${COUNTS} OFFSET 0) counts (first, last),
    (SELECT bool_or(c.oid IS NULL OR c.relkind = 'f' OR ${isOutside("c.relnamespace", namespaceOf(schema))}),
        bool_or(t.oid > 0 AND to_regclass('public.' || quote_ident(c.relname)) <> c.oid), ${explained}
      FROM (SELECT DISTINCT relation ${STRONG_LOCKS}) l
        LEFT JOIN LATERAL (SELECT xmin, oid, relname, relnamespace, relkind, reltype, reltoastrelid, relchecks,
          relhastriggers, relhasrules FROM pg_class WHERE oid = relation OFFSET 0) c ON true
        LEFT JOIN LATERAL (SELECT oid, typarray FROM pg_type WHERE oid = c.reltype AND age(xmin) <= 0 OFFSET 0) t ON true
    ) locks (outside, namesake, classes, types, constraints)`;
}

/** Fails, as `isUnexplained` tells, if anything is left to search. It needs no answer, and so no round trip of its own. */
function assertExplained(schema: string, orElse = "false"): string {
  const rest = `${ROUTINE.length + 1}:`;
  return `SELECT CASE WHEN ${orElse} OR first IS NULL OR NOT ${COUNTING} OR ${HAS_OUTSIDE_LOCK} OR namesake OR 0 < ANY (${EXCESS})
      OR last[${rest}] <> first[${rest}] THEN current_setting('${NEEDS_SEARCH}') END
    ${countsAndLocks(schema, EXPLAINED)}`;
}

/**
 * The assertion for one target. To plan it takes longer than to run it, so where the connection is ours alone it is
 * prepared once, and spared by the reset after each script that has passed it and has prepared nothing itself.
 */
export class QuickCheck {
  readonly #schema: string;
  readonly #mayPrepare: boolean;
  #prepared = false;

  constructor(schema: string, mayPrepare: boolean) {
    this.#schema = schema;
    this.#mayPrepare = mayPrepare;
  }

  statements(): string[] {
    if (!this.#mayPrepare) return [assertExplained(this.#schema)];
    if (this.#prepared) return [`EXECUTE ${PREPARED}`];
    this.#prepared = true;
    const hasOthers = "(SELECT count(*) FROM pg_prepared_statement()) > 1";
    return [`PREPARE ${PREPARED} AS ${assertExplained(this.#schema, hasOthers)}`, `EXECUTE ${PREPARED}`];
  }

  /** The reset to send after a script, which has `passed` the assertion or not. */
  trim(reset: readonly string[], passed: boolean): readonly string[] {
    this.#prepared &&= passed;
    return this.#prepared ? reset.filter((statement) => statement !== "DEALLOCATE ALL") : reset;
  }
}

/** The assertion has failed, or a function has deallocated it. */
export function isUnexplained(error: unknown): boolean {
  const { message, engineCode } = failureOf(error);
  return message.includes(NEEDS_SEARCH) || (engineCode === NO_STATEMENT && message.includes(PREPARED));
}

/** Statements whose results are for `readUnexplained`. Locks that are `inherited` explain nothing. */
export function askForUnexplained(schema: string, inherited: boolean): string[] {
  return [
    RESTORE_COUNTS,
    `SELECT json_build_array(${COUNTING}, ${HAS_OUTSIDE_LOCK}, namesake IS TRUE, ${EXCESS}, first, last)
      ${countsAndLocks(schema, inherited ? "0, 0, 0" : EXPLAINED)}`,
  ];
}

type Answer = [boolean, boolean, boolean, number[], number[][], number[][]];

/** It is undefined if the server does not count. */
export function readUnexplained(results: readonly Rows[]): Unexplained | undefined {
  const [counting, locks, namesake, excess, first, last]: Answer = JSON.parse(results.at(-1)?.rows[0]?.[0] ?? "");
  if (!counting) return undefined;
  const wrote = (name: string, ...kinds: readonly number[]): boolean => {
    const at = COUNTED.indexOf(name);
    return kinds.some((kind) => last[at]?.[kind - 1] !== first[at]?.[kind - 1]);
  };
  const needsSearch = (name: string): boolean =>
    ROUTINE.includes(name) ? (excess[ROUTINE.indexOf(name)] ?? 0) > 0 : wrote(name, INSERTED, UPDATED);
  const changes = [
    ...Object.entries(CHANGED).filter(([name]) => wrote(name, UPDATED, DELETED)),
    ...Object.entries(ADDED_OR_CHANGED).filter(([name]) => wrote(name, INSERTED, UPDATED, DELETED)),
  ];
  return {
    locks,
    namesake,
    catalogues: SEARCHED.map(({ name }) => name).filter(needsSearch),
    moved: wrote("pg_depend", UPDATED) && wrote("pg_type", UPDATED),
    // To install an extension is allowed, whatever its script does.
    changes: wrote("pg_extension", INSERTED) ? [] : changes.map(([, change]) => change),
  };
}
