import { FlotillaError, failureOf, fault } from "../../../protocol/errors.ts";
import { type Sql, StatementError } from "../../kit/driver.ts";
import type { Program } from "../../kit/program.ts";
import type { QueryBuffer } from "../connection/query-buffer.ts";
import { quoteText } from "../dialect.ts";
import { subjectOf } from "../sql/statement-names.ts";
import { checkBindings, LIST_KEYS, listBindings, MISBOUND } from "./bindings.ts";
import { isDynamic } from "./call-graph.ts";
import type { Hooks } from "./hooks.ts";
import { KEEP_CATALOG, listFindings, OUTSIDE_CHANGE, type Search, searchFor } from "./outside-changes.ts";
import { askForUnexplained, KEEP_COUNTS, type QuickCheck, readUnexplained } from "./write-counts.ts";

const BEFORE_DOT_OR_BRACKET = /(?:"((?:[^"]|""){1,63})"|\b([\p{L}_][\p{L}\p{N}_$]{0,62}))\s*([.(])/gu;
const WRITTEN_TABLE =
  /\b(?:into|update|delete\s+from|copy|truncate(?:\s+table)?)\s+(?:only\s+)?(?:[^\s.(;]+\.)?(?:"([^"]+)"|([\p{L}\p{N}_$]+))/giu;
const DEFINITION = /^(create|alter|drop|comment|grant|revoke|set)\s(?!.*\b(truncate|select|call|do)\b)/is;
const MOST_WORDS = 1000;
/** The SQLSTATEs of a statement that commits inside a transaction, and of one that cannot run in one. */
const NEEDS_NO_TRANSACTION = /^(2D000|25001)$/;
const NO_CURSOR = "34000";
/** Statements that seldom need a search. A wrong guess costs two round trips, and a line in the server's log. */
const PLAIN =
  /^(create\s+(unique\s+)?(table|index)|alter\s+table\s+\S+\s+add|insert|update|delete|select|with|set)\s(?!.*\b(drop|references|partition|inherits?)\b)/is;

/** Scripts that have needed a search on one tenant, as they will on the next. */
const searched = new WeakSet<Program>();

export interface GuardedScript {
  readonly schema: string;
  readonly migration: string;
  readonly program: Program;
  /** It says `transaction off`, and gets transactions only so that it can be guarded. */
  readonly bare: boolean;
  /** The work of earlier scripts that the transaction holds, if any. */
  readonly earlier: "guarded" | "unguarded" | undefined;
  /** What `listBindings` gave for that work, while no script may have added to it. */
  readonly bindings: { keys?: readonly string[] };
  /** Its transactions commit as they end, in the round trip that carries its statements. */
  readonly pipelined: boolean;
  readonly quickCheck: QuickCheck;
}

/**
 * Keeps a tenant's migration inside its schema by asking the server what each transaction did, before it commits. The
 * text of the migration only decides how many round trips that takes, and where to look in a very large catalogue.
 */
export class SchemaGuard implements Hooks {
  readonly #script: GuardedScript;
  /** Words before a dot, some of which are schemas. */
  readonly #qualifiers = new Set<string>();
  /** Words before a bracket, some of which are functions. */
  readonly #called = new Set<string>();
  readonly #excused: string[] = [];
  readonly #written = new Set<string>();
  #onlyDefines = true;
  #dynamic = false;
  #plain = true;
  #asserted = false;
  #known: string[] = [];

  constructor(script: GuardedScript) {
    this.#script = script;
  }

  async begin(buffer: QueryBuffer): Promise<void> {
    const { schema, earlier, bindings } = this.#script;
    if (earlier) {
      bindings.keys ??= (await buffer.rows(listBindings(schema))).map(([key]) => key ?? "");
      const results = await buffer.send([...listFindings(this.#search, earlier === "unguarded"), LIST_KEYS]);
      this.#known = [...bindings.keys, ...results.flatMap(({ rows }) => rows.map(([key]) => key ?? ""))];
    }
    buffer.push(...KEEP_COUNTS, KEEP_CATALOG);
  }

  before(sql: string): void {
    this.#dynamic ||= isDynamic(sql);
    this.#plain &&= PLAIN.test(sql);
    this.#onlyDefines &&= DEFINITION.test(sql);
    if (this.#script.earlier === "unguarded") {
      for (const [, quoted, bare = ""] of sql.matchAll(WRITTEN_TABLE))
        this.#written.add((quoted ?? bare).toLowerCase());
    }
    for (const [, quoted, bare, mark] of sql.matchAll(BEFORE_DOT_OR_BRACKET)) {
      if (this.#hasTooManyWords) break;
      (mark === "." ? this.#qualifiers : this.#called).add(quoted?.replaceAll('""', '"') ?? bare?.toLowerCase() ?? "");
    }
  }

  /**
   * Where a search is unlikely, it only asserts that none is needed, and whoever sends that must be ready for
   * `isUnexplained`. Otherwise it asks, which takes a round trip.
   */
  async end(buffer: QueryBuffer): Promise<void> {
    const { program, pipelined, quickCheck } = this.#script;
    if (!pipelined || !this.#plain || searched.has(program)) return this.#check(buffer);
    buffer.push("SAVEPOINT flotilla_guard", ...quickCheck.statements(), "RELEASE flotilla_guard");
    this.#asserted = true;
    this.#finish(buffer, false);
  }

  /** The assertion has covered all that the script did, unless it is yet to fail. */
  get passedQuickCheck(): boolean {
    return this.#asserted && this.#plain;
  }

  /** Searches after all, when the assertion has failed. */
  async searchAfterAll(buffer: QueryBuffer): Promise<void> {
    searched.add(this.#script.program);
    buffer.push("ROLLBACK TO flotilla_guard", "RELEASE flotilla_guard");
    await this.#check(buffer);
  }

  async #check(buffer: QueryBuffer): Promise<void> {
    const { schema, earlier } = this.#script;
    this.#asserted = false;
    const unexplained = readUnexplained(await buffer.send(askForUnexplained(schema, earlier !== undefined)));
    if (!unexplained) {
      throw this.refusal(
        "With track_counts off, the server cannot tell whether the migration stays inside the tenant's schema.",
        "Have a superuser run `ALTER ROLE ... SET track_counts = on` for this login",
      );
    }
    const [change] = unexplained.changes;
    if (change) throw this.refuse(change);
    const search = searchFor(this.#search, unexplained);
    if (search) buffer.push(search);
    this.#finish(buffer, unexplained.namesake || (unexplained.locks && this.#qualifiers.size > 0));
  }

  #finish(buffer: QueryBuffer, mayBeMisbound: boolean): void {
    if (mayBeMisbound || this.#mayReachAnywhere || this.#qualifiers.has("public")) {
      buffer.push(checkBindings(this.#script.schema, this.#known));
      this.#script.bindings.keys = undefined;
    }
    buffer.push("CLOSE flotilla_counts", "CLOSE flotilla_before");
  }

  /** Flotilla itself has altered these sequences. */
  excuse(sequences: readonly string[]): void {
    this.#excused.push(...sequences);
  }

  /** A statement that cannot run in a transaction cannot be rolled back, so it is judged beforehand. */
  async checkOutside(sql: Pick<Sql, "text" | "traits">, buffer: QueryBuffer): Promise<void> {
    const { tag, recovery } = sql.traits;
    const subject = subjectOf(sql);
    // VACUUM, CLUSTER and REINDEX change nothing that a query can see.
    if (recovery === "rerun" && tag !== "alters-system") return;
    if (subject === undefined) throw this.refuse("change the server or a database");
    const [found] = await buffer.rows(
      `SELECT n.nspname, c.relname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
       WHERE c.oid = to_regclass(${quoteText(subject)}) AND c.relpersistence <> 't'`,
    );
    if (found && found[0] !== this.#script.schema)
      throw this.refuse(`${tag === "drops-index" ? "drop" : "alter"} ${found.join(".")}`);
  }

  refuse(change: string): FlotillaError {
    return this.refusal(
      `The migration would ${change}, which is outside the tenant's schema.`,
      "Keep to the tenant's own objects: a name that the tenant lacks leads to the shared one. Change the statement",
    );
  }

  /** Puts an error that the guard caused into words. Call it after the rollback, when what was dropped has a name again. */
  async explain(error: unknown, buffer: QueryBuffer): Promise<unknown> {
    const { engineCode = "", message, detail } = failureOf(error);
    if (engineCode === OUTSIDE_CHANGE) {
      const { failure } = this.refuse((await named(message, detail, buffer)) ?? message);
      return new FlotillaError({ ...failure, detail: await eventTriggerNote(buffer) });
    }
    if (engineCode === MISBOUND) return this.refusal(message, "Name the table without a schema");
    if (engineCode === NO_CURSOR && message.includes("flotilla_")) return closedCursors();
    if (!this.#script.bare || !NEEDS_NO_TRANSACTION.test(engineCode)) return error;
    const refusal = this.refusal(
      "The statement commits by itself, so it cannot be kept inside the tenant's schema. It was rolled back.",
      "Commit between statements instead",
    );
    return error instanceof StatementError ? new StatementError(refusal.failure, error.sql) : refusal;
  }

  /** `advice` is the way that keeps the guard. */
  refusal(message: string, advice: string): FlotillaError {
    const setting = `shared = [${JSON.stringify(this.#script.migration)}]`;
    return fault("outside_schema", message, {
      hint:
        `${advice}, or add the line \`-- flotilla: shared on\` if the file is meant to run unguarded on every tenant. ` +
        `For a file that is already applied elsewhere, set \`${setting}\` under [migrations].`,
    });
  }

  get #hasTooManyWords(): boolean {
    return this.#qualifiers.size + this.#called.size >= MOST_WORDS;
  }

  get #mayReachAnywhere(): boolean {
    return this.#dynamic || this.#hasTooManyWords;
  }

  get #search(): Search {
    const near = this.#mayReachAnywhere ? undefined : ["public", ...this.#qualifiers];
    return {
      schema: this.#script.schema,
      near,
      called: [...this.#called],
      known: this.#known,
      excused: this.#excused,
      written: [...this.#written],
      onlyDefines: this.#onlyDefines,
    };
  }
}

export function closedCursors(): FlotillaError {
  return fault("migration_failed", "The migration cannot close all cursors, as Flotilla's own are among them.", {
    hint: "Close each cursor by its name.",
  });
}

/** An event trigger's work counts as the migration's, though the file shows nothing of it. */
async function eventTriggerNote(buffer: QueryBuffer): Promise<string | undefined> {
  const rows = await buffer
    .rows("SELECT evtname FROM pg_event_trigger WHERE evtenabled IN ('O', 'A') ORDER BY 1")
    .catch(() => []);
  return rows.length > 0 ? `An event trigger may have done it: ${rows.join(", ")}.` : undefined;
}

/** The change with its object's name, if the server gave the ids of one that is there again. */
async function named(change: string, detail: string | undefined, buffer: QueryBuffer): Promise<string | undefined> {
  const [, classid, objid] = /^(\d+) (\d+)/.exec(detail ?? "") ?? [];
  if (!objid) return undefined;
  const rows = await buffer
    .rows(
      `SELECT CASE WHEN name IS NULL AND type ~ 'function|procedure|aggregate' OR name IS NOT NULL AND schema IS NOT NULL
         THEN identity ELSE 'the ' || type || ' ' || identity END FROM pg_identify_object(${classid}, ${objid}, 0)`,
    )
    .catch(() => []);
  const name = rows[0]?.[0];
  return name ? `${change.split(" ")[0]} ${name}` : undefined;
}
