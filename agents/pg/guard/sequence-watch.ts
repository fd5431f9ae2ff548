import type { QueryBuffer } from "../connection/query-buffer.ts";
import { putForward } from "./sequence-repair.ts";
import { block, isOurs, LOCKED_RELATIONS, nameOf } from "./transaction-sql.ts";

/** Of other tenants' sequences. Reading one takes a tenth of a millisecond, and a fleet may have a hundred thousand. */
const FIRST_FEW = "SELECT seqrelid FROM pg_sequence LIMIT 500";
/** Nothing but an earlier reading can tell where such a sequence was. */
const HAS_NO_COLUMN = `NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = seqrelid
  AND refclassid = 'pg_class'::regclass)`;
/** A reading serves for this long or, where there are very many sequences, for a few times as long as it took. */
const FRESH_MS = 100;
/** How many values nextval logs in advance. */
const LOGGED_AHEAD = 32n;
/** A session that has visited a sequence more often than this has been drawing from it. */
const FEW_VISITS = 16n;
const USED = `c.oid IN (${LOCKED_RELATIONS} AND mode = 'RowExclusiveLock')`;

/** Gives a condition on the id of a schema. */
export type SchemaTest = (namespace: string) => string;

/** What a statement leads to. Dynamic SQL is common, and seldom spells a setval. */
export type Risk = "setval" | "dynamic SQL";

/** Values are multiplied by the sign of the increment, so that every sequence counts upwards. */
export interface Position {
  readonly id: string;
  readonly name: string;
  readonly sign: bigint;
  readonly step: bigint;
  readonly first: bigint;
  readonly final: bigint;
  readonly next: bigint;
  readonly called: boolean;
  readonly cycles: boolean;
  readonly cache: bigint;
  /** Values that are logged in advance. A setval leaves none, and so does every 33rd nextval. */
  readonly reserve: bigint;
  /** How often this session has read or written it. */
  readonly visits: bigint;
  /** The oldest transaction that was running when it was read. */
  readonly horizon: bigint | undefined;
}

/**
 * Notices a setval that got past every check, and puts the sequence forward again. No rollback undoes one, and the server
 * shows it as it does a nextval, so sequences are read before and after. Others may be drawing from them all the while.
 */
export class SequenceWatch {
  /** A condition on `c`, a row of pg_class. */
  readonly #scope: string;
  readonly #isShared: SchemaTest;
  readonly #before = new Map<string, Position>();
  #marked: { readonly risk: Risk; readonly until: number } | undefined;

  /** `isShared`: it is not another tenant's, whose own run may rightly set its sequences. */
  constructor(scope: string, isShared: SchemaTest) {
    this.#scope = scope;
    this.#isShared = isShared;
  }

  /**
   * Reads every shared sequence, and as many of other tenants' as the risk is worth. It gives the name of one that the
   * role may set but not read, if there is any, as that could not be put back.
   */
  async mark(buffer: QueryBuffer, risk: Risk): Promise<string | undefined> {
    const last = this.#marked;
    const isFresh = last !== undefined && performance.now() < last.until;
    if (isFresh && (last.risk === "setval" || last.risk === risk)) return undefined;
    const watched = isWatched(this.#isShared, risk);
    const [unreadable] = await buffer.rows(
      `SELECT ${nameOf("c")} ${this.#sequences(watched)} AND has_sequence_privilege(seqrelid, 'UPDATE')
         AND NOT has_sequence_privilege(seqrelid, 'SELECT') AND has_schema_privilege(c.relnamespace, 'USAGE') LIMIT 1`,
    );
    if (unreadable?.[0]) return unreadable[0];
    const started = performance.now();
    const positions = await this.#read(buffer, watched, { waits: this.#isShared("c.relnamespace") });
    // One that is behind may have been set by a statement that nobody suspected. The next check decides.
    for (const each of positions) if (!this.#isBehind(each)) this.#before.set(each.id, each);
    const now = performance.now();
    this.#marked = { risk, until: now + Math.max(FRESH_MS, 4 * (now - started)) };
    return undefined;
  }

  /** The name of a sequence that the transaction has set since `mark`, if any. */
  async check(buffer: QueryBuffer): Promise<string | undefined> {
    if (!this.#marked) return undefined;
    const set = (await this.#read(buffer, USED)).filter((each) => this.#isBehind(each) || this.#hasJumped(each));
    await this.#repair(set, buffer);
    return set[0]?.name;
  }

  /** The name of a sequence that the transaction has used and may set, but that `mark` did not read. */
  async unwatched(buffer: QueryBuffer): Promise<string | undefined> {
    if (!this.#marked) return undefined;
    const rows = await buffer.rows(
      `SELECT c.oid, ${nameOf("c")} ${this.#sequences(USED)} AND has_sequence_privilege(seqrelid, 'UPDATE') AND NOT ${isOurs("c")}`,
    );
    const unread = rows.filter(([id]) => !this.#before.has(id ?? ""));
    if (unread.length === 0) return undefined;
    // Only its rows can tell where it was.
    const now = await this.#read(buffer, `c.oid IN (${unread.map(([id]) => id).join()})`);
    const set = now.filter(({ reserve, cycles }) => reserve === 0n && !cycles);
    await buffer.send(set.map((each) => putForward({ ...each, horizon: undefined })));
    return unread[0]?.[1] ?? undefined;
  }

  /**
   * After a rollback the locks are gone, and a sequence that is behind may be one that somebody else has reset. It counts
   * if this session has a value from it or, where the statement that failed was `suspect`, if it is shared.
   */
  async recover(buffer: QueryBuffer, suspect: boolean): Promise<void> {
    if (!this.#marked) return;
    const needsValue = `NOT (${suspect} AND ${this.#isShared("c.relnamespace")})`;
    const now = await this.#read(buffer, `c.oid = ANY ('{${[...this.#before.keys()].join()}}')`, { needsValue });
    const behind = now.filter((each) => this.#isBehind(each));
    await this.#repair(behind, buffer).finally(() => this.forget());
  }

  forget(): void {
    this.#before.clear();
    this.#marked = undefined;
  }

  #isBehind(now: Position): boolean {
    const before = this.#before.get(now.id);
    if (before?.step !== now.step || before.sign !== now.sign || now.next >= before.next) return false;
    return !now.cycles || looksSet(before, now);
  }

  #hasJumped(now: Position): boolean {
    const before = this.#before.get(now.id);
    if (!before) return false;
    const drawnAtMost = (now.visits - before.visits) * now.cache;
    return now.next - before.next > drawnAtMost * now.step && looksSet(before, now);
  }

  async #repair(positions: readonly Position[], buffer: QueryBuffer): Promise<void> {
    await buffer.send(positions.flatMap(({ id }) => this.#before.get(id) ?? []).map(putForward));
  }

  #sequences(condition: string): string {
    return `FROM pg_sequence s JOIN pg_class c ON c.oid = seqrelid WHERE c.relpersistence <> 't' AND ${this.#scope} AND ${condition}`;
  }

  /**
   * Each is read in a subtransaction that is rolled back, so that no lock stays and one that cannot be read is left out.
   * The options are conditions on `c`: it `waits` for its lock; it counts only if the session has a value from it.
   */
  async #read(
    buffer: QueryBuffer,
    condition: string,
    { waits = "false", needsValue = "false" } = {},
  ): Promise<Position[]> {
    const [, result] = await buffer.send([
      block(`DECLARE it record; state text; states text[] := '{}'; BEGIN
        FOR it IN SELECT c.oid, c.relnamespace, c.relname, s.*, ${waits} AS waits, ${needsValue} AS needs_value
          ${this.#sequences(condition)}
        LOOP BEGIN
          IF NOT it.waits THEN PERFORM set_config('lock_timeout', '10', true); END IF;
          IF it.needs_value THEN PERFORM currval(it.oid); END IF;
          EXECUTE format('SELECT concat_ws('' '', last_value, is_called::int, log_cnt) FROM %s', it.oid::regclass) INTO state;
          states := states || concat_ws(' ', state, it.seqincrement, it.seqmin, it.seqmax, it.seqcycle::int, it.seqcache,
            pg_stat_get_xact_blocks_fetched(it.oid), txid_snapshot_xmin(txid_current_snapshot()), it.oid, ${nameOf("it")});
          RAISE EXCEPTION 'done';
        EXCEPTION WHEN lock_not_available OR deadlock_detected THEN IF it.waits THEN RAISE; END IF;
          WHEN OTHERS THEN NULL; END; END LOOP;
        PERFORM set_config('flotilla.sequences', states::text, true);
      END`),
      "SELECT unnest(current_setting('flotilla.sequences')::text[])",
    ]);
    return (result?.rows ?? []).map(([state]) => positionOf(state ?? ""));
  }
}

/** A condition on `c`: it lies in a shared schema, a default there draws from it, or it is among the others for this risk. */
function isWatched(isShared: SchemaTest, risk: Risk): string {
  const others =
    risk === "setval"
      ? `(${FIRST_FEW}) UNION ALL SELECT seqrelid FROM pg_sequence WHERE ${HAS_NO_COLUMN}`
      : `SELECT seqrelid FROM (${FIRST_FEW}) few WHERE ${HAS_NO_COLUMN}`;
  return `c.oid = ANY (ARRAY(SELECT used.objid FROM pg_namespace n,
      LATERAL (SELECT objid FROM pg_depend
        WHERE refclassid = n.tableoid AND refobjid = n.oid AND classid = 'pg_class'::regclass OFFSET 0) member,
      LATERAL (SELECT member.objid UNION ALL SELECT d.refobjid FROM pg_attrdef a, LATERAL (
        SELECT refobjid FROM pg_depend WHERE classid = a.tableoid AND objid = a.oid OFFSET 0) d WHERE adrelid = member.objid) used
    WHERE ${isShared("n.oid")} UNION ALL ${others}))`;
}

function positionOf(state: string): Position {
  const words = state.split(" ");
  const [last = 0n, called = 0n, reserve = 0n, increment = 1n, min = 0n, max = 0n, cycles, cache = 1n, ...rest] = words
    .splice(0, 10)
    .map(BigInt);
  const [visits = 0n, horizon = 0n] = rest;
  const [id = "", ...name] = words;
  const sign = increment < 0n ? -1n : 1n;
  const [first, final] = sign > 0n ? [min, max] : [-max, -min];
  const numbers = { sign, step: increment * sign, first, final, next: (last + called * increment) * sign };
  const flags = { called: called > 0n, cycles: cycles === 1n };
  return { id, name: name.join(" "), ...numbers, ...flags, cache, reserve, visits, horizon };
}

/**
 * Whether it is as a setval leaves it, and as nextval would not. Drawing uses up the reserve at fixed intervals, counted
 * from the end of the old reserve, from a checkpoint or from the start of a cycle, and at the final value.
 */
function looksSet(before: Position, now: Position): boolean {
  if (!now.called) return true;
  if (now.reserve > 0n || now.next > now.final || now.visits - before.visits > FEW_VISITS) return false;
  const interval = (LOGGED_AHEAD + now.cache) * now.step;
  const origins = [before.next + before.reserve * now.step, before.next, ...(now.cycles ? [now.first] : [])];
  return origins.every((origin) => (now.next - origin) % interval !== 0n);
}
