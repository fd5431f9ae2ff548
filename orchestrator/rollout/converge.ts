import type { Request } from "../../protocol/commands.ts";
import { failureOf } from "../../protocol/errors.ts";
import type { Progress } from "../../protocol/events.ts";
import type { Failure, History, Step, StepOutcome } from "../../protocol/model.ts";
import { redact } from "../../protocol/secrets.ts";
import type { Target } from "../fleet/target.ts";
import { placeInFile, secretsIn } from "../migrations/excerpt.ts";
import { hasWork, isFinished, NO_HISTORY, type Plan } from "../plan/plan.ts";
import { pause } from "../run/run.ts";
import { type Notice, type Rehearsal, reportOf, type TargetReport } from "../run/target-report.ts";
import { AgentLost } from "../supervisor/agent-process.ts";
import { STRIKES } from "../supervisor/supervisor.ts";
import { secretsOf } from "./batches.ts";
import { type RolloutContext, scriptsOf } from "./context.ts";
import { isHistory, readHistory } from "./histories.ts";
import { retryPause } from "./retries.ts";

/** Each time that the history moves, another runner has made progress. This only bounds an agent that is wrong. */
const MAX_REPLANS = 10_000;
const LAST_LOOK_WAIT_MS = 1000;
const MAX_NOTICES = 50;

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
  readonly #began = performance.now();
  readonly #done = new Map<string, StepOutcome["outcome"]>();
  readonly #notices = new Map<string, Notice>();
  #history: History;
  #plan: Plan;
  #rehearsal: Rehearsal | undefined;
  /** The migration that the agent last said it had started. */
  #current: string | undefined;
  #spentMs = 0;
  /** It was in flight when an agent died, so it runs alone. */
  #suspect = false;
  /** It commits each migration by itself, so that a crash or a failed commit has one to blame. */
  #stepwise = false;
  #strikes = 0;
  #retries = 0;
  #replans = 0;

  constructor(context: RolloutContext, target: Target, history: History) {
    this.#context = context;
    this.#target = target;
    this.#history = history;
    this.#plan = context.planner(history, target.engine);
  }

  async run(): Promise<TargetReport> {
    while (this.#unfinished) {
      try {
        await this.#apply(this.#steps);
        const { goal, remaining, lasting = [] } = this.#plan;
        return this.#report({ ...this.#plan, version: goal, pending: remaining, problems: lasting });
      } catch (error) {
        const failure = await this.#recover(error);
        if (failure) return this.#fail(failure);
      }
    }
    return this.#report(this.#plan);
  }

  get #unfinished(): boolean {
    return hasWork({ ...this.#plan, steps: this.#steps });
  }

  /** A migration that repeats on every run is planned every time, but once in a run is enough. */
  get #steps(): readonly Step[] {
    const { steps, pending } = this.#plan;
    if (this.#done.size === 0) return steps;
    return steps.filter(
      ({ action, migration }) => action !== "up" || !this.#done.has(migration.id) || pending.includes(migration.id),
    );
  }

  async #apply(steps: readonly Step[]): Promise<void> {
    const { run, catalog, mode, create, adopting, otherTools } = this.#context;
    const { name, engine, address, labels, placeholders } = this.#target;
    const { timeoutMs } = run.config.rollout;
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
      stepwise: this.#stepwise,
      foreign: adopting ? otherTools.locksFor(this.#history, this.#target) : undefined,
      run: { id: run.id, user: run.user },
      settings: run.agents.settingsFor(engine),
    };
    let started: number | undefined;
    try {
      const { rehearsed, unrehearsed } = await run.agents.of(this.#target.agent).request(request, {
        scripts,
        alone: this.#suspect,
        signal: run.signal,
        timeoutMs: timeoutMs && Math.max(timeoutMs - this.#spentMs, 1),
        onProgress: (progress) => {
          started ??= performance.now();
          this.#hear(progress);
        },
      });
      this.#rehearsal = rehearsed && { steps: rehearsed, unrehearsed };
    } catch (error) {
      // Time lost to an agent's death is not the target's own.
      if (started && !(error instanceof AgentLost)) this.#spentMs += performance.now() - started;
      throw error;
    }
  }

  /** Gets ready for another attempt, or says why there will be none. */
  async #recover(error: unknown): Promise<Failure | undefined> {
    const lost = error instanceof AgentLost ? error : undefined;
    const crashedAlone = lost && !lost.deliberate && this.#suspect;
    if (lost && !lost.deliberate) this.#suspect = this.#stepwise = true;
    let failure = lost ? undefined : failureOf(error);
    if (failure?.code === "history_moved" && ++this.#replans < MAX_REPLANS) failure = undefined;
    if (failure && this.#spoiledSharedCommit(failure)) {
      this.#stepwise = true;
      failure = undefined;
    }

    const cause = failure;
    const before = this.#history.digest;
    do {
      if (failure && !(await this.#retry(failure))) return failure;
      failure = await this.#reread();
    } while (failure);
    // The failure has left the target blocked, so there is no next attempt to report on.
    if (cause && this.#plan.problems.some(({ code }) => code === "interrupted")) return cause;

    const moved = this.#history.digest !== before;
    if (moved) this.#retries = 0;
    if (crashedAlone) this.#strikes = moved ? 1 : this.#strikes + 1;
    if (!lost || this.#strikes < STRIKES) return undefined;
    return {
      ...this.#context.run.agents.of(this.#target.agent).blame(lost).failure,
      migration: this.#steps[0]?.migration.id,
    };
  }

  /** A full disk or a dead thread can spoil a commit that several migrations share, and say nothing of which is at fault. */
  #spoiledSharedCommit({ code, migration }: Failure): boolean {
    if ((code !== "database_error" && code !== "agent_crashed") || this.#stepwise || this.#context.mode !== "commit")
      return false;
    const [first, second] = this.#steps.filter((step) => !this.#done.has(step.migration.id));
    return second !== undefined && migration !== first?.migration.id;
  }

  async #retry({ code, message, detail }: Failure): Promise<boolean> {
    const { run } = this.#context;
    const { retries } = run.config.rollout;
    const ms = retryPause(code, this.#retries);
    if (ms === undefined || this.#retries >= retries || run.signal.aborted) return false;
    this.#retries += 1;
    this.#hear({
      kind: "retrying",
      message: `retry ${this.#retries} of ${retries}: ${message}${detail ? `. ${detail}` : ""}`,
    });
    this.#spentMs += ms;
    await pause(run, ms);
    return true;
  }

  async #reread(run = this.#context.run, lockWaitMs?: number): Promise<Failure | undefined> {
    const { planner, create } = this.#context;
    const reading = await readHistory(run, this.#target, {
      audit: true,
      lockWaitMs,
      foreign: this.#context.otherTools.tables,
    });
    if (!isHistory(reading) && !(create && reading.code === "missing")) return reading;
    const attempted = this.#plan.steps;
    this.#history = isHistory(reading) ? reading : NO_HISTORY;
    this.#plan = planner(this.#history, this.#target.engine);

    // A step may have been committed without our hearing of it.
    const entries = new Map(this.#history.entries.map((entry) => [entry.id, entry]));
    for (const { action, migration } of attempted) {
      const entry = entries.get(migration.id);
      if (entry && isFinished(entry) && entry.audit?.runId === run.id)
        this.#done.set(entry.id, action === "up" && entry.state !== "skipped" ? "applied" : "recorded");
      if ((!entry || entry.state === "reverted") && action === "down") this.#done.set(migration.id, "reverted");
    }
    return undefined;
  }

  async #fail(cause: Failure): Promise<TargetReport> {
    const { run, catalog, mode } = this.#context;
    const failure = { ...cause, migration: cause.migration ?? (cause.code === "timeout" ? this.#current : undefined) };
    const lastLook = (): Promise<Failure | undefined> =>
      this.#reread({ ...run, signal: new AbortController().signal }, LAST_LOOK_WAIT_MS);
    const wrote = mode !== "rehearse" && failure.code !== "agent_unavailable" && failure.code !== "unreachable";
    let seen = wrote && !(await lastLook());

    // On an engine that shares one commit between migrations, a kill or a rollback takes the earlier ones with it.
    const earlier = this.#steps.slice(
      0,
      Math.max(
        0,
        this.#steps.findIndex(({ migration }) => migration.id === failure.migration),
      ),
    );
    if (seen && mode === "commit" && earlier.length > 0 && !run.signal.aborted) {
      this.#spentMs = 0;
      await this.#apply(earlier).catch(() => {});
      seen = !(await lastLook());
    }
    if (seen && !this.#unfinished && this.#plan.problems.length === 0) return this.#report(this.#plan);

    const error = placeInFile(failure, catalog, secretsOf(run, this.#target));
    const { code, message, migration, file, line } = error;
    const blocks = (code === "changed" || code === "interrupted") && this.#plan.problems.length === 0;
    const plan = seen ? this.#plan : this.#planAsHeard();
    return blocks
      ? this.#report({ ...plan, problems: [{ code, message, migration, file, line, remedy: "by-hand" }] })
      : this.#report(plan, error);
  }

  /** With no history to read, what the agent said it had committed is the best that is known. */
  #planAsHeard(): Plan {
    const { version, pending } = this.#plan;
    const newest = this.#context.catalog.versioned.findLast(
      ({ id }) => this.#done.get(id) === "applied" || id === version,
    );
    return { ...this.#plan, version: newest?.id ?? version, pending: pending.filter((id) => !this.#done.has(id)) };
  }

  #hear(progress: Progress): void {
    const { run, catalog } = this.#context;
    const target = this.#target.name;
    if (progress.kind === "committed") {
      for (const { migration, outcome } of progress.steps) this.#done.set(migration, outcome);
      run.emit({ type: "committed", target, steps: progress.steps });
    } else if (progress.kind === "started") {
      this.#current = progress.migration;
      run.emit({ type: "migration_started", target, migration: progress.migration });
    } else if (progress.kind === "notice") {
      const { level, migration } = progress;
      const { up, down } = catalog.get(migration ?? "") ?? {};
      const message = redact(progress.message, [...secretsOf(run, this.#target), ...secretsIn(up), ...secretsIn(down)]);
      if (this.#notices.size < MAX_NOTICES) this.#notices.set(`${migration} ${message}`, { level, message, migration });
      run.emit({ type: "notice", target, level, message, migration });
    } else if (progress.kind !== "exposed") {
      run.emit({ type: progress.kind, target, message: redact(progress.message, secretsOf(run, this.#target)) });
    }
  }

  #report(plan: Plan, error?: Failure): TargetReport {
    const rehearsing = this.#context.mode === "rehearse";
    const base = reportOf(this.#target, rehearsing ? this.#plan : plan, error);
    const having = (...outcomes: StepOutcome["outcome"][]): string[] =>
      [...this.#done].filter(([, it]) => outcomes.includes(it)).map(([id]) => id);
    const [applied, reverted, recorded] = [having("applied"), having("reverted"), having("recorded", "forgotten")];
    const notices = [...(base.notices ?? []), ...this.#notices.values()];
    const settled = base.status === "current" || base.status === "pending";
    return {
      ...base,
      status: settled && reverted.length > 0 ? "reverted" : settled && applied.length > 0 ? "applied" : base.status,
      applied,
      reverted: reverted.length > 0 ? reverted : undefined,
      recorded: recorded.length > 0 ? recorded : undefined,
      notices: notices.length > 0 ? notices : undefined,
      rehearsal: this.#rehearsal,
      durationMs: Math.round(performance.now() - this.#began),
    };
  }
}
