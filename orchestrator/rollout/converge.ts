import type { Request } from "../../protocol/commands.ts";
import { failureOf } from "../../protocol/errors.ts";
import type { Failure, History, Step } from "../../protocol/model.ts";
import type { Target } from "../fleet/target.ts";
import { placeInFile } from "../migrations/excerpt.ts";
import { hasWork, NO_HISTORY, type Plan } from "../plan/plan.ts";
import { pause } from "../run/run.ts";
import type { TargetReport } from "../run/target-report.ts";
import { AgentLost } from "../supervisor/agent-process.ts";
import { STRIKES } from "../supervisor/supervisor.ts";
import { secretsOf } from "./batches.ts";
import { type RolloutContext, scriptsOf } from "./context.ts";
import { historyToPlanOn, readHistory } from "./histories.ts";
import { afterFailure, afterReread, backoffMs, NO_ATTEMPTS, retryOrGiveUp, type Setback } from "./recovery.ts";
import { TargetProgress } from "./target-progress.ts";

/** Each time that the history moves, another runner has made progress. This only bounds an agent that is wrong. */
const MAX_REPLANS = 10_000;
const FINAL_READ_WAIT_MS = 1000;

/**
 * Brings one target to its plan's goal. Whenever an attempt ends badly, for whatever reason, it trusts nothing but the
 * database: it reads the history again, and plans again from that.
 */
export function converge(context: RolloutContext, target: Target, history: History): Promise<TargetReport> {
  return new Convergence(context, target, history).run();
}

class Convergence {
  readonly #context: RolloutContext;
  readonly #target: Target;
  readonly #progress: TargetProgress;
  /** The history as it was last read, and the plan that was made from it. */
  #history: History;
  #plan: Plan;
  #attempts = NO_ATTEMPTS;
  /** How much of the target's time limit is used up. */
  #spentMs = 0;

  constructor(context: RolloutContext, target: Target, history: History) {
    this.#context = context;
    this.#target = target;
    this.#progress = new TargetProgress(context, target);
    this.#history = history;
    this.#plan = context.planner(history, target.engine);
  }

  async run(): Promise<TargetReport> {
    while (this.#unfinished) {
      try {
        await this.#apply(this.#steps);
        const { goal, remaining, lasting = [] } = this.#plan;
        return this.#result({ ...this.#plan, version: goal, pending: remaining, problems: lasting });
      } catch (error) {
        const failure = await this.#recover(error);
        if (failure) return this.#fail(failure);
      }
    }
    return this.#result(this.#plan);
  }

  get #unfinished(): boolean {
    return hasWork({ ...this.#plan, steps: this.#steps });
  }

  /** A migration that repeats on every run is planned every time, but once in a run is enough. */
  get #steps(): readonly Step[] {
    const { steps, pending } = this.#plan;
    const { done } = this.#progress;
    if (done.size === 0) return steps;
    const isRepeat = ({ action, migration: { id } }: Step): boolean =>
      action === "up" && done.has(id) && !pending.includes(id);
    return steps.filter((step) => !isRepeat(step));
  }

  async #apply(steps: readonly Step[]): Promise<void> {
    const { run, catalog, mode, create, adopting, otherTools } = this.#context;
    const { name, engine, address, labels, placeholders } = this.#target;
    const { timeoutMs } = run.config.rollout;
    const { isolation } = this.#attempts;
    const scripts = scriptsOf(steps, catalog);
    const request: Request<"Apply"> = {
      type: "Apply",
      target: address,
      digest: this.#history === NO_HISTORY ? null : this.#history.digest,
      steps: steps as Step[],
      placeholders,
      subject: scripts.some(({ options }) => options.module) ? { name, labels } : undefined,
      mode,
      create: create && this.#history === NO_HISTORY,
      announce: run.detailed || timeoutMs !== undefined,
      stepwise: isolation !== "none",
      foreign: adopting ? otherTools.locksFor(this.#history, this.#target) : undefined,
      run: { id: run.id, user: run.user },
      settings: run.agents.settingsFor(engine),
    };
    let started: number | undefined;
    try {
      const { rehearsed, unrehearsed } = await run.agents.of(this.#target.agent).request(request, {
        scripts,
        alone: isolation === "alone",
        signal: run.signal,
        timeoutMs: timeoutMs && Math.max(timeoutMs - this.#spentMs, 1),
        onProgress: (progress) => {
          started ??= performance.now();
          this.#progress.note(progress);
        },
      });
      this.#progress.rehearsal = rehearsed && { steps: rehearsed, unrehearsed };
    } catch (error) {
      // Time lost to an agent's death is not the target's own.
      if (started && !(error instanceof AgentLost)) this.#spentMs += performance.now() - started;
      throw error;
    }
  }

  /** Gets ready for another attempt, or says why there will be none. */
  async #recover(error: unknown): Promise<Failure | undefined> {
    const { run, mode } = this.#context;
    const { digest } = this.#history;
    const unfinished = this.#steps.map(({ migration }) => migration.id).filter((id) => !this.#progress.done.has(id));
    const { action, attempts } = afterFailure(setbackOf(error), this.#attempts, {
      maxRetries: this.#maxRetries,
      maxReplans: MAX_REPLANS,
      sharingCommit: mode === "commit" ? unfinished : [],
    });
    const crashedAlone = action === "run-alone" && this.#attempts.isolation === "alone";
    this.#attempts = attempts;
    if (action === "give-up") return failureOf(error);
    if (action === "retry") await this.#backOff(failureOf(error));

    const unreadable = await this.#rereadWithRetries();
    if (unreadable) return unreadable;
    // The failure has left the target blocked, so there is no next attempt to report on.
    if (action === "retry" && this.#plan.problems.some(({ code }) => code === "interrupted")) return failureOf(error);

    this.#attempts = afterReread(this.#attempts, { moved: this.#history.digest !== digest, crashedAlone });
    if (!(error instanceof AgentLost) || this.#attempts.crashes < STRIKES) return undefined;
    return { ...run.agents.of(this.#target.agent).blame(error).failure, migration: this.#steps[0]?.migration.id };
  }

  get #maxRetries(): number {
    const { signal, config } = this.#context.run;
    return signal.aborted ? 0 : config.rollout.retries;
  }

  async #backOff({ message, detail }: Failure): Promise<void> {
    const { run } = this.#context;
    const { retries } = this.#attempts;
    const cause = detail ? `${message}. ${detail}` : message;
    this.#progress.note({ kind: "retrying", message: `retry ${retries} of ${run.config.rollout.retries}: ${cause}` });
    const ms = backoffMs(retries);
    this.#spentMs += ms;
    await pause(run, ms);
  }

  async #rereadWithRetries(): Promise<Failure | undefined> {
    for (let failure = await this.#reread(); failure; failure = await this.#reread()) {
      const { action, attempts } = retryOrGiveUp(failure.code, this.#attempts, this.#maxRetries);
      if (action === "give-up") return failure;
      this.#attempts = attempts;
      await this.#backOff(failure);
    }
    return undefined;
  }

  /** Reads the history and plans again, or says why it could not. */
  async #reread(run = this.#context.run, lockWaitMs?: number): Promise<Failure | undefined> {
    const { planner, create, otherTools } = this.#context;
    const reading = await readHistory(run, this.#target, { audit: true, lockWaitMs, foreign: otherTools.tables });
    const history = historyToPlanOn(reading, create);
    if (!history) return reading as Failure;
    this.#progress.reconcile(this.#plan.steps, history);
    this.#history = history;
    this.#plan = planner(history, this.#target.engine);
    return undefined;
  }

  async #fail(cause: Failure): Promise<TargetReport> {
    const { run, catalog } = this.#context;
    const timedOutIn = cause.code === "timeout" ? this.#progress.current : undefined;
    const failure = { ...cause, migration: cause.migration ?? timedOutIn };
    const confirmed = await this.#settle(failure);
    const hasProblems = this.#plan.problems.length > 0;
    if (confirmed && !this.#unfinished && !hasProblems) return this.#result(this.#plan);

    const error = placeInFile(failure, catalog, secretsOf(run, this.#target));
    const { code, message, migration, file, line } = error;
    const plan = confirmed ? this.#plan : this.#progress.estimate(this.#plan);
    const blocks = (code === "changed" || code === "interrupted") && !hasProblems;
    if (!blocks) return this.#result(plan, error);
    return this.#result({ ...plan, problems: [{ code, message, migration, file, line, remedy: "by-hand" }] });
  }

  /** Leaves the target just before the migration that failed. Says whether its history could then be read. */
  async #settle({ code, migration }: Failure): Promise<boolean> {
    const { run, mode } = this.#context;
    const readEvenIfCancelled = async (): Promise<boolean> =>
      !(await this.#reread({ ...run, signal: new AbortController().signal }, FINAL_READ_WAIT_MS));
    const mayHaveWritten = mode !== "rehearse" && code !== "agent_unavailable" && code !== "unreachable";
    if (!mayHaveWritten || !(await readEvenIfCancelled())) return false;

    // On an engine that shares one commit between migrations, a kill or a rollback takes the earlier ones with it.
    const failedAt = this.#steps.findIndex((step) => step.migration.id === migration);
    if (failedAt <= 0 || mode !== "commit" || run.signal.aborted) return true;
    this.#spentMs = 0;
    await this.#apply(this.#steps.slice(0, failedAt)).catch(() => {});
    return readEvenIfCancelled();
  }

  /** A rehearsal leaves the target where it was, whatever its steps have reached. */
  #result(reached: Plan, error?: Failure): TargetReport {
    return this.#progress.toReport(this.#context.mode === "rehearse" ? this.#plan : reached, error);
  }
}

function setbackOf(error: unknown): Setback {
  if (!(error instanceof AgentLost)) return failureOf(error);
  return error.deliberate ? "agent-killed" : "agent-died";
}
