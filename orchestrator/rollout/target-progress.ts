import type { Progress } from "../../protocol/events.ts";
import type { Failure, History, Step, StepOutcome } from "../../protocol/model.ts";
import { redact } from "../../protocol/secrets.ts";
import type { Target } from "../fleet/target.ts";
import { secretsIn } from "../migrations/excerpt.ts";
import { isFinished, type Plan } from "../plan/plan.ts";
import { type Notice, type Rehearsal, reportOf, type Status, type TargetReport } from "../run/target-report.ts";
import { secretsOf } from "./batches.ts";
import type { RolloutContext } from "./context.ts";

const MAX_NOTICES = 50;

/** What a run has done to one target, over all attempts. It passes that on as events, and sums it up as a report. */
export class TargetProgress {
  /** The committed steps, by migration. */
  readonly done = new Map<string, StepOutcome["outcome"]>();
  /** The migration that the agent last said it had started. */
  current: string | undefined;
  rehearsal: Rehearsal | undefined;
  readonly #context: RolloutContext;
  readonly #target: Target;
  readonly #began = performance.now();
  readonly #notices = new Map<string, Notice>();

  constructor(context: RolloutContext, target: Target) {
    this.#context = context;
    this.#target = target;
  }

  note(progress: Progress): void {
    const { run, catalog } = this.#context;
    const target = this.#target.name;
    if (progress.kind === "committed") {
      for (const { migration, outcome } of progress.steps) this.done.set(migration, outcome);
      run.emit({ type: "committed", target, steps: progress.steps });
    } else if (progress.kind === "started") {
      this.current = progress.migration;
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

  /** A step may have been committed without our hearing of it. */
  reconcile(attempted: readonly Step[], history: History): void {
    const entries = new Map(history.entries.map((entry) => [entry.id, entry]));
    for (const { action, migration } of attempted) {
      const entry = entries.get(migration.id);
      if (action === "down" && (!entry || entry.state === "reverted")) {
        this.done.set(migration.id, "reverted");
      } else if (entry && isFinished(entry) && entry.audit?.runId === this.#context.run.id) {
        this.done.set(entry.id, action === "up" && entry.state !== "skipped" ? "applied" : "recorded");
      }
    }
  }

  /** With no history to read, what the agent said it had committed is the best that is known of the plan. */
  estimate(plan: Plan): Plan {
    const { version, pending } = plan;
    const newest = this.#context.catalog.versioned.findLast(
      ({ id }) => this.done.get(id) === "applied" || id === version,
    );
    return { ...plan, version: newest?.id ?? version, pending: pending.filter((id) => !this.done.has(id)) };
  }

  toReport(plan: Plan, error?: Failure): TargetReport {
    const base = reportOf(this.#target, plan, error);
    const having = (...outcomes: StepOutcome["outcome"][]): string[] =>
      [...this.done].filter(([, it]) => outcomes.includes(it)).map(([id]) => id);
    const [applied, reverted, recorded] = [having("applied"), having("reverted"), having("recorded", "forgotten")];
    return {
      ...base,
      status: statusAfter(base.status, applied, reverted),
      applied,
      reverted: unlessEmpty(reverted),
      recorded: unlessEmpty(recorded),
      notices: unlessEmpty([...(base.notices ?? []), ...this.#notices.values()]),
      rehearsal: this.rehearsal,
      durationMs: Math.round(performance.now() - this.#began),
    };
  }
}

function statusAfter(status: Status, applied: readonly string[], reverted: readonly string[]): Status {
  if (status !== "current" && status !== "pending") return status;
  if (reverted.length > 0) return "reverted";
  return applied.length > 0 ? "applied" : status;
}

function unlessEmpty<T>(items: T[]): T[] | undefined {
  return items.length > 0 ? items : undefined;
}
