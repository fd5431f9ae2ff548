import { ADDED_OR_CHANGED, CHANGED, SEARCHED } from "./catalogues.ts";
import { block, isOutside, namespaceOf, STRONG_LOCKS } from "./transaction-sql.ts";

/**
 * The schema guard's first look at a transaction, which is cheap enough for every migration. The server counts the rows
 * that are written to each catalogue. If every lock is inside the schema, and the locked tables explain every count,
 * nothing else has happened.
 */

/** The SQLSTATE with which `assertExplained` fails. */
export const UNEXPLAINED_WRITES = "FL003";

/** What is left to look into. */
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

/** Creating and altering tables writes to these. */
const ROUTINE = ["pg_class", "pg_type", "pg_attribute", "pg_constraint", "pg_attrdef", "pg_depend"];
const COUNTED = [
  ...new Set([...ROUTINE, ...SEARCHED.map(({ name }) => name), ...Object.keys({ ...CHANGED, ...ADDED_OR_CHANGED })]),
];
const [INSERTED, UPDATED, DELETED] = [1, 2, 3];
const COUNTS = `ARRAY(SELECT ARRAY[pg_stat_get_xact_tuples_inserted(t), pg_stat_get_xact_tuples_updated(t),
  pg_stat_get_xact_tuples_deleted(t)] FROM unnest('{${COUNTED.join()}}'::regclass[]) t)`;

/** Keeps the counts as they are now. Unlike a setting, a cursor outlasts RESET ALL. */
export const KEEP_COUNTS = [`DECLARE flotilla_counts SCROLL CURSOR FOR SELECT ${COUNTS}`, "MOVE flotilla_counts"];

function written(name: string, ...kinds: readonly number[]): string {
  const at = COUNTED.indexOf(name) + 1;
  return kinds.map((kind) => `last[${at}][${kind}] - first[${at}][${kind}]`).join(" + ");
}

/**
 * For the routine catalogues: the writes that the locks leave unexplained. A new table updates its own row for each of a
 * few features, and a new default updates its column. A rename updates a type, and then nothing is explained.
 */
const UNEXPLAINED = `ARRAY[
  ${written("pg_class", INSERTED, UPDATED)} - CASE WHEN ${written("pg_type", UPDATED)} = 0 THEN coalesce(classes, 0) ELSE 0 END,
  greatest(${written("pg_type", UPDATED)}, ${written("pg_type", INSERTED)} - coalesce(types, 0)),
  ${written("pg_attribute", UPDATED)} - (${written("pg_attrdef", INSERTED)}),
  ${written("pg_constraint", INSERTED, UPDATED)} - coalesce(constraints, 0)]`;

function look(schema: string, explains: boolean, conclusion: string): string {
  const explained = `sum((age(c.xmin) <= 0)::int + CASE WHEN t.oid IS NULL THEN 0
        ELSE (c.reltoastrelid > 0)::int + (c.relchecks > 0)::int + c.relhastriggers::int + c.relhasrules::int END),
      sum(1 + (t.typarray > 0)::int), sum((SELECT count(*) FROM pg_constraint WHERE conrelid = c.oid AND age(xmin) <= 0))`;
  return block(`DECLARE counts refcursor := 'flotilla_counts'; first bigint[]; last bigint[] := ${COUNTS};
    locks bool; namesake bool; classes int; types int; constraints int; unexplained bigint[];
    counting bool := current_setting('track_counts');
  BEGIN
    FETCH FIRST FROM counts INTO first;
    SELECT bool_or(c.oid IS NULL OR ${isOutside("c.relnamespace", namespaceOf(schema))}),
      bool_or(t.oid > 0 AND to_regclass('public.' || quote_ident(c.relname)) <> c.oid), ${explains ? explained : "0, 0, 0"}
    INTO locks, namesake, classes, types, constraints FROM (SELECT DISTINCT relation ${STRONG_LOCKS}) l
      LEFT JOIN LATERAL (SELECT xmin, oid, relname, relnamespace, reltype, reltoastrelid, relchecks, relhastriggers, relhasrules
        FROM pg_class WHERE oid = relation OFFSET 0) c ON true
      LEFT JOIN LATERAL (SELECT oid, typarray FROM pg_type WHERE oid = c.reltype AND age(xmin) <= 0 OFFSET 0) t ON true;
    locks := locks OR NOT counting OR ${written("pg_depend", UPDATED)} > 0;
    unexplained := ${UNEXPLAINED};
    ${conclusion}
  END`);
}

/** Needs no answer from the server, and so no round trip of its own. */
export function assertExplained(schema: string): string {
  const rest = `${ROUTINE.length + 1}:`;
  return look(
    schema,
    true,
    `IF locks OR namesake OR 0 < ANY (unexplained) OR last[${rest}] <> first[${rest}] THEN
      RAISE USING errcode = '${UNEXPLAINED_WRITES}', message = 'Flotilla takes a closer look at this migration. It has not failed.';
    END IF;`,
  );
}

/** Statements, the last of which gives one value for `readUnexplained`. Locks that are `inherited` explain nothing. */
export function askForUnexplained(schema: string, inherited: boolean): string[] {
  const all = "json_build_array(locks, namesake, counting, unexplained, first, last)";
  return [
    look(schema, !inherited, `PERFORM set_config('flotilla.doubts', ${all}::text, true);`),
    "SELECT current_setting('flotilla.doubts')",
  ];
}

type Answer = [boolean | null, boolean | null, boolean, number[], number[][], number[][]];

export function readUnexplained(answer: string): Unexplained {
  const [locks, namesake, counting, unexplained, first, last]: Answer = JSON.parse(answer);
  const wrote = (name: string, ...kinds: readonly number[]): boolean => {
    const at = COUNTED.indexOf(name);
    return kinds.some((kind) => last[at]?.[kind - 1] !== first[at]?.[kind - 1]);
  };
  const isDoubtful = (name: string): boolean =>
    ROUTINE.includes(name) ? (unexplained[ROUTINE.indexOf(name)] ?? 0) > 0 : wrote(name, INSERTED, UPDATED);
  const changes = [
    ...Object.entries(CHANGED).filter(([name]) => wrote(name, UPDATED, DELETED)),
    ...Object.entries(ADDED_OR_CHANGED).filter(([name]) => wrote(name, INSERTED, UPDATED, DELETED)),
  ];
  return {
    locks: locks === true,
    namesake: namesake === true,
    catalogues: SEARCHED.map(({ name }) => name).filter((name) => !counting || isDoubtful(name)),
    moved: wrote("pg_depend", UPDATED) && wrote("pg_type", UPDATED),
    // To install an extension is allowed, whatever its script does.
    changes: wrote("pg_extension", INSERTED) ? [] : changes.map(([, change]) => change),
  };
}
