import { type FlotillaError, failureOf, fault } from "../../protocol/errors.ts";
import { type Sql, StatementError } from "../kit/driver.ts";
import type { Program } from "../kit/program.ts";
import { checkBindings, LIST_KEYS, listBindings, MISBOUND } from "./bindings.ts";
import { quoteText } from "./dialect.ts";
import { askForDoubts, assertNoDoubt, DOUBT, KEEP_COUNTS, readDoubts } from "./doubts.ts";
import { isDynamic } from "./reach.ts";
import type { Outbox, Safeguard } from "./safeguard.ts";
import { subjectOf } from "./statement-names.ts";
import { KEEP_CATALOGUE, listFindings, type Search, searchFor, TRESPASS } from "./trespass-search.ts";

const BEFORE_DOT_OR_BRACKET = /(?:"((?:[^"]|""){1,63})"|\b([\p{L}_][\p{L}\p{N}_$]{0,62}))\s*([.(])/gu;
const MOST_WORDS = 1000;
/** The SQLSTATEs of a statement that commits inside a transaction, and of one that cannot run in one. */
const NEEDS_NO_TRANSACTION = /^(2D000|25001)$/;
const NO_CURSOR = "34000";
/** Statements that seldom leave doubts. A wrong guess costs two round trips, and a line in the server's log. */
const PLAIN =
  /^(create\s+(unique\s+)?(table|index)|alter\s+table\s+\S+\s+add|insert|update|delete|select|with|set)\s(?!.*\b(drop|references|partition|inherits?)\b)/is;

/** Scripts that have left doubts on one tenant, as they will on the next. */
const doubted = new WeakSet<Program>();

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
  readonly hopeful: boolean;
}

/**
 * Keeps a tenant's migration inside its schema by asking the server what each transaction did, before it commits. The
 * text of the migration only decides how many round trips that takes, and where to look in a very large catalogue.
 */
export class SchemaGuard implements Safeguard {
  readonly #script: GuardedScript;
  /** Words before a dot, some of which are schemas. */
  readonly #qualifiers = new Set<string>();
  /** Words before a bracket, some of which are functions. */
  readonly #called = new Set<string>();
  readonly #excused: string[] = [];
  #dynamic = false;
  #plain = true;
  #known: string[] = [];

  constructor(script: GuardedScript) {
    this.#script = script;
  }

  async begin(outbox: Outbox): Promise<void> {
    const { schema, earlier, bindings } = this.#script;
    if (earlier) {
      bindings.keys ??= (await outbox.rows(listBindings(schema))).map(([key]) => key ?? "");
      const results = await outbox.send([...listFindings(this.#search, earlier === "unguarded"), LIST_KEYS]);
      this.#known = [...bindings.keys, ...results.flatMap(({ rows }) => rows.map(([key]) => key ?? ""))];
    }
    outbox.push(...KEEP_COUNTS, KEEP_CATALOGUE);
  }

  before(sql: string): void {
    this.#dynamic ||= isDynamic(sql);
    this.#plain &&= PLAIN.test(sql);
    for (const [, quoted, bare, mark] of sql.matchAll(BEFORE_DOT_OR_BRACKET)) {
      if (this.#hasTooManyWords) break;
      (mark === "." ? this.#qualifiers : this.#called).add(quoted?.replaceAll('""', '"') ?? bare?.toLowerCase() ?? "");
    }
  }

  /**
   * Where doubts are unlikely, it only asserts that there are none, and whoever sends that must be ready for `isDoubt`.
   * Otherwise it asks, which takes a round trip.
   */
  async end(outbox: Outbox): Promise<void> {
    const { schema, program, hopeful } = this.#script;
    if (!hopeful || !this.#plain || doubted.has(program)) return this.#lookCloser(outbox);
    outbox.push("SAVEPOINT flotilla_guard", assertNoDoubt(schema), "RELEASE flotilla_guard");
    this.#finish(outbox, false);
  }

  /** Takes the closer look after all, when the assertion has failed. */
  async resolveDoubt(outbox: Outbox): Promise<void> {
    doubted.add(this.#script.program);
    outbox.push("ROLLBACK TO flotilla_guard", "RELEASE flotilla_guard");
    await this.#lookCloser(outbox);
  }

  async #lookCloser(outbox: Outbox): Promise<void> {
    const { schema, earlier } = this.#script;
    const [, answer] = await outbox.send(askForDoubts(schema, earlier !== undefined));
    const doubts = readDoubts(answer?.rows[0]?.[0] ?? "");
    const [deed] = doubts.deeds;
    if (deed) throw this.trespass(deed);
    const search = searchFor(this.#search, doubts);
    if (search) outbox.push(search);
    this.#finish(outbox, doubts.namesake || (doubts.locks && this.#qualifiers.size > 0));
  }

  #finish(outbox: Outbox, mayBeMisbound: boolean): void {
    if (mayBeMisbound || this.#dynamic || this.#hasTooManyWords || this.#qualifiers.has("public")) {
      outbox.push(checkBindings(this.#script.schema, this.#known));
      this.#script.bindings.keys = undefined;
    }
    outbox.push("CLOSE flotilla_counts", "CLOSE flotilla_before");
  }

  /** Flotilla itself has altered these sequences. */
  excuse(sequences: readonly string[]): void {
    this.#excused.push(...sequences);
  }

  /** A statement that cannot run in a transaction cannot be rolled back, so it is judged beforehand. */
  async checkOutside(sql: Pick<Sql, "text" | "traits">, outbox: Outbox): Promise<void> {
    const { tag, recovery } = sql.traits;
    const subject = subjectOf(sql);
    // VACUUM, CLUSTER and REINDEX change nothing that a query can see.
    if (recovery === "rerun" && tag !== "alters-system") return;
    if (subject === undefined) throw this.trespass("change the server or a database");
    const [found] = await outbox.rows(
      `SELECT n.nspname, c.relname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
       WHERE c.oid = to_regclass(${quoteText(subject)}) AND c.relpersistence <> 't'`,
    );
    if (found && found[0] !== this.#script.schema)
      throw this.trespass(`${tag === "drops-index" ? "drop" : "alter"} ${found.join(".")}`);
  }

  trespass(deed: string): FlotillaError {
    return this.#refusal(
      `The migration would ${deed}, which is outside the tenant's schema.`,
      "Name the object without a schema, or add the line `-- flotilla: shared on` if every tenant should do this.",
    );
  }

  /** Puts an error that the guard caused into words. Call it after the rollback, when what was dropped has a name again. */
  async explain(error: unknown, outbox: Outbox): Promise<unknown> {
    const { engineCode = "", message, detail } = failureOf(error);
    if (engineCode === TRESPASS) return this.trespass((await named(message, detail, outbox)) ?? message);
    if (engineCode === MISBOUND) {
      return this.#refusal(
        message,
        "Name the table without a schema, or add the line `-- flotilla: shared on` if that is meant.",
      );
    }
    if (engineCode === NO_CURSOR && message.includes("flotilla_")) return closedCursors();
    if (!this.#script.bare || !NEEDS_NO_TRANSACTION.test(engineCode)) return error;
    const refusal = this.#refusal(
      "The statement commits by itself, so it cannot be kept inside the tenant's schema. It was rolled back.",
      "Commit between statements instead, or add the line `-- flotilla: shared on` to run the file unguarded.",
    );
    return error instanceof StatementError ? new StatementError(refusal.failure, error.sql) : refusal;
  }

  #refusal(message: string, advice: string): FlotillaError {
    const setting = `shared = [${JSON.stringify(this.#script.migration)}]`;
    return fault("outside_schema", message, {
      hint: `${advice} For a file that is already applied elsewhere, set \`${setting}\` under [migrations].`,
    });
  }

  get #hasTooManyWords(): boolean {
    return this.#qualifiers.size + this.#called.size >= MOST_WORDS;
  }

  get #search(): Search {
    const near = this.#dynamic || this.#hasTooManyWords ? undefined : ["public", ...this.#qualifiers];
    return { schema: this.#script.schema, near, called: [...this.#called], known: this.#known, excused: this.#excused };
  }
}

export function isDoubt(error: unknown): boolean {
  return failureOf(error).engineCode === DOUBT;
}

export function closedCursors(): FlotillaError {
  return fault("migration_failed", "The migration cannot close all cursors, as Flotilla's own are among them.", {
    hint: "Close each cursor by its name.",
  });
}

/** The deed with its object's name, if the server gave the ids of one that is there again. */
async function named(deed: string, detail: string | undefined, outbox: Outbox): Promise<string | undefined> {
  const [, classid, objid] = /^(\d+) (\d+)/.exec(detail ?? "") ?? [];
  if (!objid) return undefined;
  const rows = await outbox
    .rows(
      `SELECT CASE WHEN name IS NULL AND type ~ 'function|procedure|aggregate' OR name IS NOT NULL AND schema IS NOT NULL
         THEN identity ELSE 'the ' || type || ' ' || identity END FROM pg_identify_object(${classid}, ${objid}, 0)`,
    )
    .catch(() => []);
  const name = rows[0]?.[0];
  return name ? `${deed.split(" ")[0]} ${name}` : undefined;
}
