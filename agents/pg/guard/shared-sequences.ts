import type { Token } from "../../kit/tokens.ts";
import { tokensOf } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import type { QueryBuffer } from "../connection/query-buffer.ts";
import { lexicon, quoteText } from "../dialect.ts";
import { CallGraph, DYNAMIC_SQL, executedPart, isDynamic, type SideEffect } from "./call-graph.ts";
import { type Hooks, onlySetsOrLocks } from "./hooks.ts";
import type { SchemaGuard } from "./schema-guard.ts";
import { type Risk, type SchemaTest, SequenceWatch } from "./sequence-watch.ts";
import { nameOf, namespaceOf } from "./transaction-sql.ts";

export const SETVAL: SideEffect = { pattern: "setval(?![a-z0-9_$])", builtIn: "^setval$" };
const SETVAL_CALLS = new RegExp(SETVAL.pattern, "gi");
const LITERAL_SETVAL = /\bsetval\s*\(\s*'(?:(\w+)\.)?(\w+)'\s*(?:::regclass\s*)?,/gi;
/** With one of these, a call may not be reached, or a name may come to mean something else. */
const UNCERTAIN = /\b(if|case|loop|exception|create|alter|search_path)\b/i;
const CALLED = /\b(?:(\w+)\.)?(\w+)(?=\s*\()/g;

/** The schema is `public`, or `schema`, or no tenant's. */
export function isOwnOrShared(schema: string, historyTable: string): SchemaTest {
  return (namespace) => `(${namespace} IN (${namespaceOf(schema)}, coalesce(to_regnamespace('public')::oid, 0))
    OR ${namespace} NOT IN (SELECT relnamespace FROM pg_class WHERE relname = ${quoteText(historyTable)}))`;
}

/** The part of the schema guard that keeps setval away from sequences outside the tenant's schema. */
export class SharedSequences implements Hooks {
  readonly #connection: Connection;
  readonly #guard: SchemaGuard;
  readonly #home: string;
  readonly #isShared: SchemaTest;
  readonly #watch: SequenceWatch;
  /** A statement with a risk has run since the last check. */
  #unchecked = false;
  /** The running statement is checked as soon as it ends. One that only sets off dynamic SQL waits for the commit. */
  #checksAtOnce = false;
  /** The script has mentioned setval, and may have put it in a default or a view, which the call graph leaves out. */
  #mentioned = false;

  constructor(connection: Connection, guard: SchemaGuard, schema: string, historyTable: string) {
    this.#connection = connection;
    this.#guard = guard;
    this.#home = namespaceOf(schema);
    this.#isShared = isOwnOrShared(schema, historyTable);
    this.#watch = new SequenceWatch(`c.relnamespace <> ${this.#home}`, this.#isShared);
  }

  async begin(buffer: QueryBuffer): Promise<void> {
    if (this.#mentioned) await this.#mark(buffer, "setval");
  }

  async before(statement: string, buffer: QueryBuffer): Promise<void> {
    if (onlySetsOrLocks(statement)) return;
    const { named, unnamed } = setvalCallsIn(statement);
    if (named.length > 0) {
      const [outside] = await buffer.rows(
        `SELECT ${nameOf("c")} FROM pg_class c WHERE oid IN (${named.join()}) AND relnamespace <> ${this.#home} AND relpersistence <> 't'`,
      );
      if (outside) throw this.#guard.refuse(`set the sequence ${outside[0]}`);
    }
    const sql = executedPart(statement);
    const setval = await CallGraph.of(this.#connection, SETVAL, buffer);
    const dynamic = await CallGraph.of(this.#connection, DYNAMIC_SQL, buffer);
    const executes = isDynamic(sql);
    const sets = unnamed || setval.indirectlyIn(sql) !== undefined || (executes && setval.exists);
    this.#mentioned ||= unnamed && /^(create|alter)\s/i.test(statement);
    this.#checksAtOnce = sets || executes;
    if (sets) await this.#refuseForeseen(sql, buffer);
    if (sets) await this.#mark(buffer, "setval");
    else if (executes || dynamic.namedIn(sql)) await this.#mark(buffer, "dynamic SQL");
  }

  after(_sql: string, buffer: QueryBuffer): Promise<void> | undefined {
    return this.#checksAtOnce ? this.#check(buffer) : undefined;
  }

  async end(buffer: QueryBuffer): Promise<void> {
    await this.#check(buffer);
    this.#watch.forget();
  }

  recover(buffer: QueryBuffer): Promise<void> {
    const unchecked = this.#unchecked;
    this.#unchecked = this.#checksAtOnce = false;
    return this.#watch.recover(buffer, unchecked);
  }

  /**
   * Looks into a block, and into the functions that a statement calls. To put a sequence back is only second best: others
   * draw from it until then, and this process may be killed first.
   */
  async #refuseForeseen(sql: string, buffer: QueryBuffer): Promise<void> {
    const functions = await buffer.rows(
      `SELECT prosrc, proconfig IS NULL, CASE WHEN prosecdef THEN proowner END FROM pg_proc
       WHERE oid >= 16384 AND prosrc ~* 'setval' AND ${isAmong(sql.matchAll(CALLED), "proname", "pronamespace", "pg_function_is_visible(oid)")}`,
    );
    const bodies = UNCERTAIN.test(sql) ? [] : [[sql, "t"], ...functions];
    const calls = bodies.flatMap(([body, hasOurPath]) =>
      body && !UNCERTAIN.test(body)
        ? [...body.matchAll(LITERAL_SETVAL)].filter(([, schema]) => schema || hasOurPath === "t")
        : [],
    );
    const definers = functions.flatMap(([, , owner]) => owner ?? []);
    if (calls.length === 0 && definers.length === 0) return;
    const isNamed = isAmong(calls, "relname", "relnamespace", "pg_table_is_visible(c.oid)");
    const [found] = await buffer.rows(
      `SELECT ${nameOf("c")}, ${isNamed} AS named FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid
       WHERE relnamespace <> ${this.#home} AND relpersistence <> 't' AND (${isNamed}
         OR EXISTS (SELECT FROM unnest('{${definers.join()}}'::oid[]) owner WHERE has_sequence_privilege(owner, seqrelid, 'UPDATE'))
           AND ${this.#isShared("relnamespace")} AND NOT (has_schema_privilege(relnamespace, 'USAGE')
             AND has_sequence_privilege(seqrelid, 'SELECT') AND has_sequence_privilege(seqrelid, 'UPDATE')))
       ORDER BY named DESC LIMIT 1`,
    );
    if (!found) return;
    if (found[1] === "t") throw this.#guard.refuse(`set the sequence ${found[0]}`);
    throw this.#guard.refusal(
      `The migration calls setval in a SECURITY DEFINER function. That may set the sequence ${found[0]}, which this role could not put back.`,
      "Grant the role SELECT and UPDATE on that sequence",
    );
  }

  async #mark(buffer: QueryBuffer, risk: Risk): Promise<void> {
    this.#unchecked = true;
    const unreadable = await this.#watch.mark(buffer, risk);
    if (!unreadable) return;
    throw this.#guard.refusal(
      `The migration may call setval. This role may set the sequence ${unreadable} but not read it, and so could not put it back.`,
      "Grant the role SELECT on that sequence or revoke its UPDATE",
    );
  }

  async #check(buffer: QueryBuffer): Promise<void> {
    this.#checksAtOnce = false;
    // Each puts back what it finds, so both run before either refuses.
    const set = await this.#watch.check(buffer);
    const unread = await this.#watch.unwatched(buffer);
    this.#unchecked = false;
    if (set) throw this.#guard.refuse(`set the sequence ${set}`);
    if (unread) throw this.#guard.refuse(`use, and may have set, the sequence ${unread}`);
  }
}

/** A condition on a catalogue row, for matches of a schema and a name. To look those up would need rights on the schema. */
function isAmong(matches: Iterable<RegExpMatchArray>, name: string, namespace: string, isVisible: string): string {
  const tests = [...matches].map(([, schema, object = ""]) => {
    const place = schema ? `${namespace}::regnamespace::text = ${quoteText(schema.toLowerCase())}` : isVisible;
    return `${name} = ${quoteText(object.toLowerCase())} AND ${place}`;
  });
  return `(${[...new Set(tests)].join(" OR ") || false})`;
}

/** `unnamed`: it also mentions setval in a way that does not tell the sequence. */
export function setvalCallsIn(sql: string): { named: string[]; unnamed: boolean } {
  const calls = sql.match(SETVAL_CALLS)?.length ?? 0;
  const named = calls > 0 ? namedSequences(sql) : [];
  return { named, unnamed: calls > named.length };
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
