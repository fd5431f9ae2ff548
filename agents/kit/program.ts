import { fault } from "../../protocol/errors.ts";
import type { Script, Settings } from "../../protocol/model.ts";
import { positionAt } from "../../protocol/position.ts";
import type { Dialect } from "./dialect.ts";
import { type Statement, scan } from "./scanner.ts";
import { type StatementList, StatementListBuilder } from "./statement-list.ts";

/** Statements `from` up to `to`, which succeed or fail as one. */
export interface Unit {
  /** `outside` cannot run in a transaction. `lone` is one statement of a script that asks for none. */
  readonly kind: "transaction" | "outside" | "lone";
  readonly from: number;
  readonly to: number;
}

/** A script, scanned and cut into units. It is plain data, so it can be posted to a worker thread. */
export interface Program extends Omit<Script, "text"> {
  /** Without the script's own transaction control. */
  readonly statements: StatementList;
  /** Never empty. */
  readonly units: readonly Unit[];
  readonly atomic: boolean;
}

/** The value would decide what the statement is, and could make it a COMMIT. */
const OPENS_WITH_PLACEHOLDER = /^\w*\$\{/;

/** Throws `invalid_migration`, with a position, for a script that cannot run safely. */
export function compile(script: Script, dialect: Dialect): Program {
  const statements = new StatementListBuilder(script.text);
  const units: Unit[] = [];
  let begin: Statement | undefined;
  let hasSavepoint = false;
  /** The open unit has more than settings. */
  let hasWork = false;

  const refuse = (statement: Statement, message: string): Error =>
    fault("invalid_migration", message, positionAt(script.text, statement.start));
  const closeUnit = (kind: Unit["kind"]): void => {
    const from = units.at(-1)?.to ?? 0;
    if (from < statements.length) units.push({ kind, from, to: statements.length });
    hasSavepoint = hasWork = false;
  };
  const add = (statement: Statement): void => {
    statements.add(statement);
    hasWork ||= !statement.traits.setting;
  };

  // A module is one opaque statement, which outside a transaction may commit any part of its work.
  const whole: Statement = { start: 0, end: script.text.length, traits: { commits: true } };
  const scanned = script.options.module ? [whole] : scan(script.text, dialect, script.options);
  for (const statement of dialect.arrange?.(scanned, script.text, script.options) ?? scanned) {
    const { control, refusal, outside, replacement, savepoint } = statement.traits;
    if (refusal) throw refuse(statement, refusal);
    if (OPENS_WITH_PLACEHOLDER.test(script.text.slice(statement.start, statement.end))) {
      throw refuse(statement, "A statement cannot begin with a placeholder.");
    }
    if (control === "ignored") continue;
    // By then, the work that the savepoint was to guard would have been committed.
    if (savepoint === "uses" && !hasSavepoint) {
      throw refuse(statement, "No savepoint was set in this transaction. Put BEGIN and COMMIT around its use.");
    }
    if (savepoint === "sets") hasSavepoint = true;
    if (control === "begin") {
      if (begin) throw refuse(statement, "This begins a transaction inside another.");
      // Settings before a BEGIN join its transaction, so that they do not cost the file its atomicity.
      if (hasWork) closeUnit("transaction");
      if (replacement) add(statement);
      begin = statement;
    } else if (control === "commit") {
      closeUnit("transaction");
      begin = undefined;
    } else if (outside) {
      if (dialect.implicitCommits) begin = undefined;
      if (begin) throw refuse(statement, "This cannot run in a transaction, but the file has begun one.");
      closeUnit("transaction");
      add(statement);
      closeUnit("outside");
    } else {
      add(statement);
      if ((script.options.transaction === false || dialect.implicitCommits) && !begin) closeUnit("lone");
    }
  }
  if (begin) throw refuse(begin, "The transaction that begins here is never committed.");
  closeUnit("transaction");
  if (units.length === 0) units.push({ kind: "transaction", from: 0, to: 0 });
  const atomic = units.length === 1 && units[0]?.kind === "transaction";
  return { hash: script.hash, options: script.options, statements: statements.finish(), units, atomic };
}

/** Whether a migration's file, or the config, says that it may change what is outside its target. */
export function isShared(program: Program | undefined, id: string | undefined, { options }: Settings): boolean {
  const listed = options.sharedMigrations;
  return program?.options.shared === true || (Array.isArray(listed) && listed.includes(id));
}
