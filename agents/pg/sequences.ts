import type { Token } from "../kit/tokens.ts";
import { tokensOf } from "../kit/tokens.ts";
import type { Connection } from "./connection.ts";
import { lexicon, quoteText } from "./dialect.ts";
import { block, LOCKED_RELATIONS, nameOf, namespaceOf } from "./evidence.ts";
import { type Hazard, isDynamic, Reach } from "./reach.ts";
import type { Outbox, Safeguard } from "./safeguard.ts";
import type { SchemaGuard } from "./schema-guard.ts";

export const SETVAL: Hazard = { pattern: "setval(?![a-z0-9_$])" };
const SETVAL_CALLS = new RegExp(SETVAL.pattern, "gi");
/** Reading one takes a lock and a few tenths of a millisecond. Those on the search path come first. */
const MOST_WATCHED = 500;
const DEFINES = /\b(create|alter)\s/i;
const IN_PUBLIC = `c.oid = ANY (ARRAY(
  SELECT objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = to_regnamespace('public')))`;
const FRESH_MS = 100;

interface Position {
  readonly id: string;
  readonly name: string;
  readonly last: bigint;
  readonly called: boolean;
  readonly step: bigint;
  /** It has no values in reserve, as is always so after a setval and seldom after a nextval. */
  readonly unlogged: boolean;
  /** Grows by at least as much as this session draws from it. */
  readonly reach: bigint;
}

/**
 * Notices a setval that got past every check, and puts the sequence back. No rollback undoes one, and the server shows it
 * as it does a nextval, so sequences are read before and after.
 */
export class SequenceWatch {
  /** A condition on `c`, a row of pg_class. */
  readonly #scope: string;
  readonly #before = new Map<string, Position>();
  #readAt: number | undefined;
  #marked = "";

  constructor(scope: string) {
    this.#scope = scope;
  }

  /** Reads the sequences, or only those for which a `condition` on `c` holds. */
  async mark(outbox: Outbox, condition = "true"): Promise<void> {
    const isFresh = this.#readAt !== undefined && performance.now() - this.#readAt < FRESH_MS;
    if (isFresh && [condition, "true"].includes(this.#marked)) return;
    this.#marked = condition;
    // One that is behind may have been set by a statement that nobody suspected. The next check decides.
    for (const each of await this.#read(outbox, condition)) if (!this.#isBehind(each)) this.#before.set(each.id, each);
    this.#readAt = performance.now();
  }

  /** The name of a sequence that the transaction has set since `mark`, if any. One that went backwards is put back. */
  async check(outbox: Outbox): Promise<string | undefined> {
    if (this.#readAt === undefined) return undefined;
    const now = await this.#read(outbox, `c.oid IN (${LOCKED_RELATIONS} AND mode = 'RowExclusiveLock')`);
    await this.#putBack(now, outbox);
    return now.find((each) => this.#isBehind(each) || this.#hasJumped(each))?.name;
  }

  /** After a rollback the locks are gone. Another tenant's sequence may rightly have been set by that tenant's own run. */
  async recover(outbox: Outbox, isShared: string): Promise<void> {
    if (this.#readAt === undefined) return;
    await this.#putBack(await this.#read(outbox, "true", isShared), outbox);
    this.forget();
  }

  forget(): void {
    this.#before.clear();
    this.#readAt = undefined;
  }

  #isBehind(now: Position): boolean {
    const before = this.#before.get(now.id);
    return before !== undefined && before.step === now.step && distance(before, now) < 0n;
  }

  #hasJumped(now: Position): boolean {
    const before = this.#before.get(now.id);
    return before !== undefined && now.unlogged && distance(before, now) > now.reach - before.reach;
  }

  async #putBack(positions: readonly Position[], outbox: Outbox): Promise<void> {
    const behind = positions.filter((each) => this.#isBehind(each)).map(({ id }) => this.#before.get(id));
    await outbox.send(behind.map((was) => `SELECT pg_catalog.setval(${was?.id}::oid, ${was?.last}, ${was?.called})`));
  }

  /** Each is read in a subtransaction that is rolled back, so that no lock stays and one that cannot be read is left out. */
  async #read(outbox: Outbox, condition: string, isShared = "true"): Promise<Position[]> {
    const [, result] = await outbox.send([
      block(`DECLARE it record; state text; states text[] := '{}'; BEGIN
        FOR it IN SELECT c.oid, c.relnamespace, c.relname, seqincrement, seqcache, ${isShared} AS shared
          FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid
          WHERE NOT seqcycle AND c.relpersistence <> 't' AND ${this.#scope} AND ${condition}
          ORDER BY c.relnamespace NOT IN (SELECT oid FROM pg_namespace WHERE nspname = ANY (current_schemas(false))), c.oid
          LIMIT ${MOST_WATCHED}
        LOOP BEGIN
          PERFORM set_config('lock_timeout', '10', true); 
          -- This fails unless the session has used the sequence.
          IF NOT it.shared THEN PERFORM currval(it.oid); END IF;
          EXECUTE format('SELECT concat_ws('' '', last_value, is_called, log_cnt) FROM %s', it.oid::regclass) INTO state;
          states := states || concat_ws(' ', it.oid, state, it.seqincrement,
            pg_stat_get_xact_blocks_fetched(it.oid) * it.seqcache, ${nameOf("it")});
          RAISE EXCEPTION 'done';
        EXCEPTION WHEN OTHERS THEN NULL; END; END LOOP;
        PERFORM set_config('flotilla.sequences', states::text, true);
      END`),
      "SELECT unnest(current_setting('flotilla.sequences')::text[])",
    ]);
    return (result?.rows ?? []).map(([state]) => {
      const [id = "", last = "", called, reserve, step = "", reach = "", ...name] = state?.split(" ") ?? [];
      const numbers = { last: BigInt(last), step: BigInt(step), reach: BigInt(reach) };
      return { id, name: name.join(" "), called: called === "t", unlogged: reserve === "0", ...numbers };
    });
  }
}

/** How many values lie between the next one that it would have given and the next one that it gives now. */
function distance(before: Position, now: Position): bigint {
  const next = ({ last, called, step }: Position): bigint => (called ? last + step : last);
  const difference = (next(now) - next(before)) * (now.step < 0n ? -1n : 1n);
  return difference < 0n ? -1n : difference / (now.step < 0n ? -now.step : now.step);
}

/** A condition on `c`, a row of pg_class: it lies in `public`, in `schema`, or in a schema that is no tenant's. */
export function isOwnOrShared(schema: string, historyTable: string): string {
  return `(c.relnamespace::regnamespace::text = 'public' OR c.relnamespace = ${namespaceOf(schema)} OR NOT EXISTS (
    SELECT FROM pg_class h WHERE h.relname = ${quoteText(historyTable)} AND h.relnamespace = c.relnamespace))`;
}

const reaches = new WeakMap<Connection, Reach>();

/** The part of the schema guard that keeps setval away from sequences outside the tenant's schema. */
export class SharedSequences implements Safeguard {
  readonly #connection: Connection;
  readonly #guard: SchemaGuard;
  readonly #home: string;
  readonly #isShared: string;
  readonly #watch: SequenceWatch;
  #suspect = false;
  /** The script has defined something that calls setval. */
  #defines = false;

  constructor(connection: Connection, guard: SchemaGuard, schema: string, historyTable: string) {
    this.#connection = connection;
    this.#guard = guard;
    this.#home = namespaceOf(schema);
    this.#isShared = isOwnOrShared(schema, historyTable);
    this.#watch = new SequenceWatch(`c.relnamespace <> ${this.#home}`);
  }

  async begin(outbox: Outbox): Promise<void> {
    if (!reaches.has(this.#connection)) reaches.set(this.#connection, await Reach.load(SETVAL, outbox));
    if (this.#defines) await this.#watch.mark(outbox);
  }

  async before(sql: string, outbox: Outbox): Promise<void> {
    const reach = reaches.get(this.#connection);
    const calls = sql.match(SETVAL_CALLS)?.length ?? 0;
    const named = calls > 0 ? namedSequences(sql) : [];
    if (named.length > 0) {
      const [outside] = await outbox.rows(
        `SELECT ${nameOf("c")} FROM pg_class c WHERE oid IN (${named.join()}) AND relnamespace <> ${this.#home} AND relpersistence <> 't'`,
      );
      if (outside) throw this.#guard.trespass(`set the sequence ${outside[0]}`);
    }
    const indirect = reach?.indirectlyIn(sql) !== undefined || (reach?.exists === true && isDynamic(sql));
    this.#suspect = calls > named.length || indirect;
    this.#defines ||= (calls > 0 || indirect) && DEFINES.test(sql);
    if (this.#suspect || this.#defines) return this.#watch.mark(outbox);
    // Dynamic SQL is common and seldom spells a setval at run time, so the many sequences of other tenants are left out.
    this.#suspect = isDynamic(sql);
    if (this.#suspect) await this.#watch.mark(outbox, IN_PUBLIC);
  }

  async after(_sql: string, outbox: Outbox): Promise<void> {
    if (this.#suspect) await this.#check(outbox);
  }

  async end(outbox: Outbox): Promise<void> {
    await this.#check(outbox);
    this.#watch.forget();
    if (this.#defines) reaches.delete(this.#connection);
  }

  recover(outbox: Outbox): Promise<void> {
    return this.#watch.recover(outbox, this.#isShared);
  }

  async #check(outbox: Outbox): Promise<void> {
    const name = await this.#watch.check(outbox);
    if (name) throw this.#guard.trespass(`set the sequence ${name}`);
  }
}

/** For a script that is not guarded, and may define a function that calls setval for the scripts that are. */
export function noticeSetvalCallers(connection: Connection): Safeguard {
  return {
    before(sql) {
      if (DEFINES.test(sql) && reaches.get(connection)?.foundIn(sql)) reaches.delete(connection);
    },
  };
}

/** An expression for the sequence of each setval that names it with constants. One statement cannot also create it. */
function namedSequences(sql: string): string[] {
  const tokens = tokensOf(sql, lexicon);
  if (tokens.slice(0, -1).some(({ value }) => value === ";")) return [];
  const outline = (from: number): string =>
    tokens
      .slice(from, from + 8)
      .map(shapeOf)
      .join("");
  return tokens.flatMap(({ value }, at) => {
    if (value.toLowerCase() !== "setval") return [];
    const text = (offset: number): string | undefined => tokens[at + offset]?.value;
    if (/^\('(,|::regclass,)/.test(outline(at + 1))) return [`to_regclass(${text(2)})`];
    if (outline(at + 1) === "(pg_get_serial_sequence(','),")
      return [`to_regclass(pg_get_serial_sequence(${text(4)}, ${text(6)}))`];
    return [];
  });
}

function shapeOf({ kind, value }: Token): string {
  return kind === "string" ? "'" : value.toLowerCase();
}
