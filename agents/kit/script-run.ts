import type { MigrationContext, MigrationFunction } from "../../protocol/code.ts";
import { FlotillaError, failureOf, fault } from "../../protocol/errors.ts";
import type { Checkpoint, Entry, Failure, Step, StepOutcome } from "../../protocol/model.ts";
import type { ModuleLoader } from "./code.ts";
import { callCode } from "./code-call.ts";
import type { Dialect } from "./dialect.ts";
import { type Access, type Sql, type Task, UnsentError, type Work } from "./driver.ts";
import type { Journal } from "./journal.ts";
import type { Change } from "./ledger.ts";
import { fillPlaceholders } from "./placeholders.ts";
import type { Program, Unit } from "./program.ts";
import { checkResumable, StatementDigests, settingsBefore } from "./resume.ts";
import { ScriptSql } from "./script-sql.ts";
import { statementAt } from "./statement-list.ts";
import { throwIfCancelled } from "./waiting.ts";

export interface RunContext {
  readonly journal: Journal;
  readonly task: Task;
  readonly dialect: Dialect;
  readonly modules: ModuleLoader;
  readonly target: MigrationContext["target"];
}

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
  /** The checks for resuming are under way. Their refusals are about an earlier attempt. */
  #resuming = false;

  constructor(context: RunContext, step: Extract<Step, { script: string }>, program: Program) {
    this.#context = context;
    this.#step = step;
    this.#program = program;
    this.#digests = new StatementDigests(program.statements);
    this.#sql = new ScriptSql(program, context.dialect.lexicon, context.target.placeholders, async (access) => {
      const module = await context.modules(program);
      return this.#call(module[program.options.module?.entry ?? "up"] as MigrationFunction, access, program.atomic);
    });
    this.#before = context.journal.ledger.get(step.migration.id);
  }

  async run(commit: Work["commit"]): Promise<void> {
    try {
      await this.#run(commit);
    } catch (error) {
      const failure = { ...failureOf(error), ...this.#sql.placeOf(error), migration: this.#step.migration.id };
      const escaped = failure.code === "interrupted" && this.#program.atomic && !this.#resuming;
      throw escaped ? new EscapedWork(failure, this.#inDoubt) : new FlotillaError(failure);
    }
  }

  async #run(commit: Work["commit"]): Promise<void> {
    const { journal, task } = this.#context;
    const { units, atomic } = this.#program;
    if (!atomic) await journal.commit();
    await journal.session.enter(this.#program, this.#step.migration.id);
    if (await this.#skipped(commit)) return;

    this.#resuming = true;
    const done = await this.#resume(commit);
    this.#resuming = false;
    const remaining = units.filter((unit) => unit.to > done);
    if (remaining.length === 0) return this.#finish([], commit);
    for (const { kind, from, to } of remaining) {
      throwIfCancelled(task);
      const unit = { kind, from: Math.max(from, done), to };
      if (kind === "transaction" || (kind === "lone" && journal.session.wraps(this.#sql.at(from)))) {
        await this.#runInside(unit, atomic ? commit : "now");
      } else {
        await this.#runOutside(unit);
      }
    }
  }

  async #isNeedless(): Promise<boolean> {
    const { journal, target, dialect, modules } = this.#context;
    const { skipIf, module } = this.#program.options;
    const condition = module?.entry === "up" ? (await modules(this.#program)).skipIf : undefined;
    if (skipIf === undefined && !condition) return false;
    await journal.hold();
    if (condition && (await journal.session.probe?.((access) => this.#call(condition, access, true)))) return true;
    if (skipIf === undefined) return false;
    try {
      return (
        (await journal.session.query(fillPlaceholders(skipIf, target.placeholders, dialect.lexicon))).rows.length > 0
      );
    } catch (error) {
      const failure = failureOf(error);
      if (failure.code !== "database_error") throw error;
      throw new FlotillaError({ ...failure, code: "migration_failed", message: `skip-if: ${failure.message}` });
    }
  }

  #call(code: MigrationFunction, access: Access, enclosed: boolean): Promise<unknown> {
    return callCode(code, access, { ...this.#context, path: this.#program.options.module?.path ?? "", enclosed });
  }

  async #skipped(commit: Work["commit"]): Promise<boolean> {
    const { journal } = this.#context;
    const { skipIf, module } = this.#program.options;
    if ((skipIf === undefined && !module) || this.#before?.checkpoint || !(await this.#isNeedless())) return false;
    const change = journal.ledger.append({ ...this.#step.migration, state: "skipped" }, 0);
    await journal.write({ statements: [], change, last: true, commit }, () => this.#outcome("recorded"));
    return true;
  }

  /** Checks that an earlier attempt can be carried on, puts its settings back, and says how many statements are done. */
  async #resume(commit: Work["commit"]): Promise<number> {
    const checkpoint = this.#before?.checkpoint;
    if (!checkpoint) return 0;
    const { journal } = this.#context;
    const { statements } = this.#program;
    if (this.#before?.state === "running" || checkpoint.direction !== this.#step.action) {
      throw fault("interrupted", "An earlier run left this migration unfinished.");
    }
    checkResumable(statements, checkpoint, this.#digests, await journal.session.setByPrograms?.());
    if (commit === "never" && journal.staged.length > 0) {
      throw fault("unsupported", "It carries on from an earlier run, which needs the migrations before it committed.");
    }
    await journal.commit();
    for (const setting of settingsBefore(statements, checkpoint.done))
      await journal.session.execute(this.#sql.of(setting));
    const next = statementAt(statements, checkpoint.done);
    if (!checkpoint.started || !next) return checkpoint.done;
    return checkpoint.done + Number(await journal.session.isDone(this.#sql.of(next)));
  }

  /** A transaction needs no record beforehand, unless it may touch something that does not roll back. */
  async #runInside(unit: Unit, commit: Work["commit"]): Promise<void> {
    const { journal, task } = this.#context;
    if (!journal.session.mayLeak) return this.#advance(unit, this.#sql.within(unit), commit);
    const exposed = await journal.session.mayLeak(this.#sql.within(unit));
    const recordStart = (): Promise<void> =>
      this.#record(this.#checkpoint(unit.from, "running", this.#sql.at(unit.from)));
    if (exposed) task.report({ kind: "exposed", active: true });
    try {
      if (exposed) await recordStart();
      await this.#advance(unit, this.#sql.within(unit), "now").catch(async (error) => {
        const { code } = failureOf(error);
        if (exposed && !NO_ANSWER.has(code)) await this.#record(this.#retreat(unit.from)).catch(() => {});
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
    const { journal, task } = this.#context;
    const sql = this.#sql.at(unit.from);
    const { recovery, setting } = sql.traits;
    await journal.hold();
    await journal.commit();
    // An effect that is there beforehand would later pass for this statement's work. It is then a no-op or an error.
    const harmless = setting || recovery === "rerun" || (recovery === "inspect" && (await journal.session.isDone(sql)));
    task.report({ kind: "exposed", active: true });
    try {
      throwIfCancelled(task);
      if (!harmless)
        await this.#record(this.#checkpoint(unit.from, recovery === "inspect" ? "partial" : "running", sql));
      try {
        await journal.session.execute(sql);
      } catch (error) {
        const mayHaveCommitted = sql.traits.commits && !(error instanceof UnsentError);
        const known = !NO_ANSWER.has(failureOf(error).code) && !mayHaveCommitted;
        // If this write fails too, the record stays as it is, and errs on the side of doubt.
        if (known && !harmless) await this.#record(this.#retreat(unit.from)).catch(() => {});
        throw error;
      }
      // A setting needs no record. Some only work while the database is empty, which a history table would end.
      if (!setting || unit.to === this.#program.statements.length) await this.#advance(unit, [], "now");
    } finally {
      task.report({ kind: "exposed", active: false });
    }
  }

  #advance(unit: Unit, statements: Iterable<Sql>, commit: Work["commit"]): Promise<void> {
    if (unit.to === this.#program.statements.length) return this.#finish(statements, commit);
    return this.#context.journal.write({
      statements,
      change: this.#checkpoint(unit.to, "partial"),
      last: false,
      commit,
    });
  }

  #finish(statements: Iterable<Sql>, commit: Work["commit"]): Promise<void> {
    const { journal } = this.#context;
    const { action, state = action === "up" ? "applied" : undefined } = this.#step;
    const { id, name, checksum } = this.#step.migration;
    const change = state
      ? journal.ledger.append({ id, name, checksum, state }, this.#elapsed)
      : journal.ledger.remove(id);
    const outcome = (): StepOutcome => this.#outcome(action === "up" ? "applied" : "reverted");
    const { atomic, options } = this.#program;
    const ifEscaped = atomic && options.module ? journal.ledger.amend(this.#inDoubt) : undefined;
    return journal.write({ statements, change, ifEscaped, last: true, commit }, outcome);
  }

  #record(change: Change): Promise<void> {
    return this.#context.journal.write({ statements: [], change, last: false, commit: "now" });
  }

  #checkpoint(done: number, state: "partial" | "running", started?: Sql): Change {
    return this.#context.journal.ledger.amend(this.#entry(done, state, started));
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
  #retreat(done: number): Change {
    const { ledger } = this.#context.journal;
    if (done > 0 || this.#before?.checkpoint) return this.#checkpoint(done, "partial");
    return this.#before ? ledger.amend(this.#before) : ledger.remove(this.#step.migration.id);
  }

  #outcome(outcome: StepOutcome["outcome"]): StepOutcome {
    return { migration: this.#step.migration.id, outcome, durationMs: Math.round(this.#elapsed * 10) / 10 };
  }

  get #elapsed(): number {
    return performance.now() - this.#started;
  }
}
