import type { Token } from "../../kit/tokens.ts";
import { tokensOf } from "../../kit/tokens.ts";
import type { Connection } from "../connection.ts";
import { lexicon, quoteText } from "../dialect.ts";
import type { QueryBuffer } from "../query-buffer.ts";
import { CallGraph, isDynamic, type SideEffect } from "./call-graph.ts";
import type { Hooks } from "./hooks.ts";
import type { SchemaGuard } from "./schema-guard.ts";
import { SequenceWatch } from "./sequence-watch.ts";
import { nameOf, namespaceOf } from "./transaction-sql.ts";

export const SETVAL: SideEffect = { pattern: "setval(?![a-z0-9_$])", builtIn: "^setval$" };
const SETVAL_CALLS = new RegExp(SETVAL.pattern, "gi");
const DEFINES = /\b(create|alter)\s/i;
const IN_PUBLIC = `c.oid = ANY (ARRAY(
  SELECT objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = to_regnamespace('public')))`;

/** A condition on `c`, a row of pg_class: it lies in `public`, in `schema`, or in a schema that is no tenant's. */
export function isOwnOrShared(schema: string, historyTable: string): string {
  return `(c.relnamespace IN (${namespaceOf(schema)}, coalesce(to_regnamespace('public')::oid, 0))
    OR c.relnamespace NOT IN (SELECT relnamespace FROM pg_class WHERE relname = ${quoteText(historyTable)}))`;
}

const reaches = new WeakMap<Connection, CallGraph>();

/** The part of the schema guard that keeps setval away from sequences outside the tenant's schema. */
export class SharedSequences implements Hooks {
  readonly #connection: Connection;
  readonly #guard: SchemaGuard;
  readonly #home: string;
  readonly #watch: SequenceWatch;
  /** What the running statement leads to. */
  #suspect: "setval" | "dynamic SQL" | undefined;
  /** The script has defined something that calls setval. */
  #defines = false;

  constructor(connection: Connection, guard: SchemaGuard, schema: string, historyTable: string) {
    this.#connection = connection;
    this.#guard = guard;
    this.#home = namespaceOf(schema);
    this.#watch = new SequenceWatch(`c.relnamespace <> ${this.#home}`, isOwnOrShared(schema, historyTable));
  }

  async begin(buffer: QueryBuffer): Promise<void> {
    if (!reaches.has(this.#connection)) reaches.set(this.#connection, await CallGraph.load(SETVAL, buffer));
    if (this.#defines) await this.#watch.mark(buffer);
  }

  async before(sql: string, buffer: QueryBuffer): Promise<void> {
    const reach = reaches.get(this.#connection);
    const { named, unnamed } = setvalCallsIn(sql);
    if (named.length > 0) {
      const [outside] = await buffer.rows(
        `SELECT ${nameOf("c")} FROM pg_class c WHERE oid IN (${named.join()}) AND relnamespace <> ${this.#home} AND relpersistence <> 't'`,
      );
      if (outside) throw this.#guard.refuse(`set the sequence ${outside[0]}`);
    }
    const indirect = reach?.indirectlyIn(sql) !== undefined || (reach?.exists === true && isDynamic(sql));
    const sets = unnamed || indirect;
    this.#suspect = sets ? "setval" : isDynamic(sql) ? "dynamic SQL" : undefined;
    this.#defines ||= (sets || named.length > 0) && DEFINES.test(sql);
    if (sets || this.#defines) await this.#watch.mark(buffer);
    // Dynamic SQL is common and seldom spells a setval at run time, so the many sequences of other tenants are left out.
    else if (this.#suspect) await this.#watch.mark(buffer, IN_PUBLIC);
  }

  async after(_sql: string, buffer: QueryBuffer): Promise<void> {
    if (this.#suspect) await this.#check(buffer);
    const unread = this.#suspect === "setval" && (await this.#watch.unwatched(buffer));
    if (unread) throw this.#guard.refuse(`use, and may have set, the sequence ${unread}`);
    this.#suspect = undefined;
  }

  async end(buffer: QueryBuffer): Promise<void> {
    await this.#check(buffer);
    this.#watch.forget();
    if (this.#defines) reaches.delete(this.#connection);
  }

  recover(buffer: QueryBuffer): Promise<void> {
    return this.#watch.recover(buffer, this.#suspect !== undefined);
  }

  async #check(buffer: QueryBuffer): Promise<void> {
    const name = await this.#watch.check(buffer);
    if (name) throw this.#guard.refuse(`set the sequence ${name}`);
  }
}

/** For a script that is not guarded, and may define a function that calls setval for the scripts that are. */
export function noticeSetvalCallers(connection: Connection): Hooks {
  return {
    before(sql) {
      if (DEFINES.test(sql) && reaches.get(connection)?.foundIn(sql)) reaches.delete(connection);
    },
  };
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
