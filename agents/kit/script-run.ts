import type { MigrationFunction } from "../../protocol/code.ts";
import { FlotillaError, failureOf } from "../../protocol/errors.ts";
import type { Checkpoint, Entry, Failure, Step, StepOutcome } from "../../protocol/model.ts";
import { callCode } from "./code-call.ts";
import { type Sql, UnsentError, type Work } from "./driver.ts";
import type { Change } from "./ledger.ts";
import type { Program, Unit } from "./program.ts";
import { resume, StatementDigests } from "./resume.ts";
import type { RunContext } from "./run-context.ts";
import { ScriptSql } from "./script-sql.ts";
import { shouldSkip } from "./skip-if.ts";
import { throwIfCancelled } from "./waiting.ts";

/** Some of an atomic script's work may have been committed. `entry` blocks the target, and is yet to be recorded. */
export class EscapedWork extends FlotillaError {
  readonly entry: Entry;

  constructor(failure: Failure, entry: Entry) {
    super(failure);
    this.entry = entry;
  }
}

/** Errors after which nobody knows whether the server finished the statement. */
const NO_ANSWER: ReadonlySet<string> = new Set(["connection_lost", "internal", "interrupted"]);

/** Runs one script on one target. If it is not atomic, each unit leaves a checkpoint that a later run resumes from. */
export class ScriptRun {
  readonly #context: RunContext;
  readonly #step: Extract<Step, { script: string }>;
  readonly #program: Program;
  readonly #started = performance.now();
  /** The entry as it was before this run. */
  readonly #before: Entry | undefined;
  readonly #digests: StatementDigests;
  readonly #sql: ScriptSql;

  constructor(context: RunContext, step: Extract<Step, { script: string }>, program: Program) {
    this.#context = context;
    this.#step = step;
    this.#program = program;
    this.#digests = new StatementDigests(program.statements);
    this.#sql = new ScriptSql(program, context.dialect.lexicon, context.target.placeholders, async (access) => {
      const { entry = "up", path = "" } = program.options.module ?? {};
      const code = (await context.modules(program))[entry] as MigrationFunction;
      return callCode(code, access, { ...context, path, inTransaction: program.atomic });
    });
    this.#before = context.writer.ledger.get(step.migration.id);
  }

  async run(commit: Work["commit"]): Promise<void> {
    const { writer } = this.#context;
    const script = {
      action: this.#step.action,
      statements: this.#program.statements,
      digests: this.#digests,
      sql: this.#sql,
    };
    const skipped = await this.#enterOrSkip(commit).catch((error) => this.#fail(error));
    if (skipped) return;
    const done = await resume(writer, script, this.#before, commit).catch((error) => {
      // A refusal to resume is about an earlier attempt, so no work of this one has escaped.
      throw new FlotillaError(this.#locate(error));
    });
    await this.#runFrom(done, commit).catch((error) => this.#fail(error));
  }

  /** Says whether the script was recorded as skipped. One that has begun in an earlier run never is. */
  async #enterOrSkip(commit: Work["commit"]): Promise<boolean> {
    const { writer } = this.#context;
    if (!this.#program.atomic) await writer.commit();
    await writer.session.enter(this.#program, this.#step.migration.id);
    if (this.#before?.checkpoint || !(await shouldSkip(this.#context, this.#program))) return false;
    const change = writer.ledger.append({ ...this.#step.migration, state: "skipped" }, 0);
    await writer.write({ statements: [], change, last: true, commit }, () => this.#outcome("recorded"));
    return true;
  }

  /** Runs all but the first `done` statements. */
  async #runFrom(done: number, commit: Work["commit"]): Promise<void> {
    const { writer, task } = this.#context;
    const { units, atomic } = this.#program;
    const remaining = units.filter((unit) => unit.to > done);
    if (remaining.length === 0) return this.#finish([], commit);
    for (const { kind, from, to } of remaining) {
      throwIfCancelled(task);
      const unit = { kind, from: Math.max(from, done), to };
      const inTransaction = kind === "transaction" || (kind === "lone" && writer.session.wraps(this.#sql.at(from)));
      if (inTransaction) await this.#runInside(unit, atomic ? commit : "now");
      else await this.#runOutside(unit);
    }
  }

  /** A transaction needs no record beforehand, unless it may touch something that does not roll back. */
  async #runInside(unit: Unit, commit: Work["commit"]): Promise<void> {
    const { writer, task } = this.#context;
    if (!writer.session.mayLeak) return this.#advance(unit, this.#sql.within(unit), commit);
    const exposed = await writer.session.mayLeak(this.#sql.within(unit));
    const recordStart = (): Promise<void> =>
      this.#record(this.#checkpoint(unit.from, "running", this.#sql.at(unit.from)));
    if (exposed) task.report({ kind: "exposed", active: true });
    try {
      if (exposed) await recordStart();
      await this.#advance(unit, this.#sql.within(unit), "now").catch(async (error) => {
        const { code } = failureOf(error);
        if (exposed && !NO_ANSWER.has(code)) await this.#record(this.#withoutStart(unit.from)).catch(() => {});
        // It has leaked where nobody foresaw it, through a trigger say.
        if (!exposed && code === "interrupted") await recordStart().catch(() => {});
        throw error;
      });
    } finally {
      if (exposed) task.report({ kind: "exposed", active: false });
    }
  }

  /** A statement outside a transaction is recorded before and after, so that a later run knows what is in doubt. */
  async #runOutside(unit: Unit): Promise<void> {
    const { writer, task } = this.#context;
    const sql = this.#sql.at(unit.from);
    const { recovery, setting } = sql.traits;
    await writer.hold();
    await writer.commit();
    // An effect that is there beforehand would later pass for this statement's work. It is then a no-op or an error.
    const isThere = async (): Promise<boolean> => recovery === "inspect" && writer.session.isDone(sql);
    const repeatable = setting || recovery === "rerun" || (await isThere());
    const stateMeanwhile = recovery === "inspect" ? "partial" : "running";
    task.report({ kind: "exposed", active: true });
    try {
      throwIfCancelled(task);
      if (!repeatable) await this.#record(this.#checkpoint(unit.from, stateMeanwhile, sql));
      try {
        await writer.session.execute(sql);
      } catch (error) {
        const mayHaveCommitted = sql.traits.commits && !(error instanceof UnsentError);
        const failedForCertain = !NO_ANSWER.has(failureOf(error).code) && !mayHaveCommitted;
        // If this write fails too, the record stays as it is, and errs on the side of doubt.
        if (failedForCertain && !repeatable) await this.#record(this.#withoutStart(unit.from)).catch(() => {});
        throw error;
      }
      // A setting needs no record. Some only work while the database is empty, which a history table would end.
      if (!setting || this.#isLast(unit)) await this.#advance(unit, [], "now");
    } finally {
      task.report({ kind: "exposed", active: false });
    }
  }

  /** Writes the statements together with the record that the unit is done. */
  #advance(unit: Unit, statements: Iterable<Sql>, commit: Work["commit"]): Promise<void> {
    if (this.#isLast(unit)) return this.#finish(statements, commit);
    const change = this.#checkpoint(unit.to, "partial");
    return this.#context.writer.write({ statements, change, last: false, commit });
  }

  #isLast(unit: Unit): boolean {
    return unit.to === this.#program.statements.length;
  }

  #finish(statements: Iterable<Sql>, commit: Work["commit"]): Promise<void> {
    const { writer } = this.#context;
    const { action, state = action === "up" ? "applied" : undefined } = this.#step;
    const { id, name, checksum } = this.#step.migration;
    const change = state
      ? writer.ledger.append({ id, name, checksum, state }, this.#elapsed)
      : writer.ledger.remove(id);
    const outcome = (): StepOutcome => this.#outcome(action === "up" ? "applied" : "reverted");
    const { atomic, options } = this.#program;
    const ifEscaped = atomic && options.module ? writer.ledger.amend(this.#inDoubt) : undefined;
    return writer.write({ statements, change, ifEscaped, last: true, commit }, outcome);
  }

  #record(change: Change): Promise<void> {
    return this.#context.writer.write({ statements: [], change, last: false, commit: "now" });
  }

  #checkpoint(done: number, state: "partial" | "running", started?: Sql): Change {
    return this.#context.writer.ledger.amend(this.#entry(done, state, started));
  }

  get #inDoubt(): Entry {
    return this.#entry(0, "running", this.#sql.at(0));
  }

  #entry(done: number, state: "partial" | "running", started?: Sql): Entry {
    const checkpoint: Checkpoint = { direction: this.#step.action, done, digest: this.#digests.of(done) };
    if (started) {
      const { line } = this.#sql.positionOf(started);
      checkpoint.started = { line, digest: this.#digests.of(done + 1) };
    }
    return { ...this.#step.migration, state, checkpoint };
  }

  /** The record after a statement has failed for certain. If it was the first, nothing has happened. */
  #withoutStart(done: number): Change {
    const { ledger } = this.#context.writer;
    if (done > 0 || this.#before?.checkpoint) return this.#checkpoint(done, "partial");
    return this.#before ? ledger.amend(this.#before) : ledger.remove(this.#step.migration.id);
  }

  #fail(error: unknown): never {
    const failure = this.#locate(error);
    const escaped = failure.code === "interrupted" && this.#program.atomic;
    throw escaped ? new EscapedWork(failure, this.#inDoubt) : new FlotillaError(failure);
  }

  #locate(error: unknown): Failure {
    return { ...failureOf(error), ...this.#sql.placeOf(error), migration: this.#step.migration.id };
  }

  #outcome(outcome: StepOutcome["outcome"]): StepOutcome {
    return { migration: this.#step.migration.id, outcome, durationMs: Math.round(this.#elapsed * 10) / 10 };
  }

  get #elapsed(): number {
    return performance.now() - this.#started;
  }
}
