import { setTimeout as sleep } from "node:timers/promises";
import type { StepOutcome } from "../../protocol/model.ts";
import type { Config } from "../config/config.ts";
import type { Target } from "../fleet/target.ts";
import type { Agents } from "../supervisor/agents.ts";
import type { Notice, Status, TargetReport } from "./target-report.ts";

/** Why a rollout stopped before its last target. */
export interface Halt {
  readonly reason: "preflight" | "budget" | "gate" | "declined" | "interrupted";
  readonly message: string;
  /** The targets that failed a check. */
  readonly targets?: readonly string[];
}

export interface PlannedTarget {
  readonly name: string;
  readonly status: Status;
  readonly version: string | null;
  readonly wave?: number;
  /** Why it cannot be migrated. */
  readonly error?: TargetReport["error"];
  readonly problems?: TargetReport["problems"];
}

/** What happens during a run, free of secrets. The live display, `--events` and the run log all read these. */
export type RunEvent =
  | { readonly type: "reviewed"; readonly done: number; readonly total: number }
  | { readonly type: "planned"; readonly targets: readonly PlannedTarget[] }
  | { readonly type: "wave_started"; readonly wave: number; readonly waves: number; readonly targets: number }
  | {
      readonly type: "wave_finished";
      readonly wave: number;
      readonly done: number;
      readonly failed: number;
      readonly durationMs: number;
    }
  | { readonly type: "gate"; readonly wave: number; readonly message: string }
  | { readonly type: "target_started"; readonly target: string }
  | { readonly type: "migration_started"; readonly target: string; readonly migration: string }
  | { readonly type: "committed"; readonly target: string; readonly steps: readonly StepOutcome[] }
  | { readonly type: "waiting" | "retrying"; readonly target: string; readonly message: string }
  | ({ readonly type: "notice"; readonly target: string } & Notice)
  | { readonly type: "target_finished"; readonly target: string; readonly report: TargetReport }
  | { readonly type: "agent_restarted"; readonly agent: string; readonly reason: string }
  | ({ readonly type: "halted" } & Halt);

/** The ways to change a target, each named as its operation. */
export type Permission = "apply" | "revert" | "adopt" | "baseline" | "resolve" | "seed" | "clean";

/** One operation under way. */
export interface Run {
  readonly id: string;
  readonly user: string;
  readonly config: Config;
  readonly agents: Agents;
  readonly signal: AbortSignal;
  readonly allowed: "all" | readonly Permission[];
  /** Given the targets that the config selects, says which of them to keep. So it can never add one. */
  readonly narrow: ((selected: readonly Target[]) => (target: Target) => boolean) | undefined;
  /** Somebody wants `migration_started`, which costs a message for every step of every target. */
  readonly detailed: boolean;
  emit(event: RunEvent): void;
  /** Asks the user a question, if there is one to ask. */
  readonly confirm: ((question: string) => Promise<boolean>) | undefined;
}

/** Waits, but not past the run's interruption. */
export function pause(run: Run, ms: number): Promise<void> {
  return sleep(ms, undefined, { signal: run.signal }).catch(() => {});
}

export function withConfig(run: Run, config: Config): Run {
  return { ...run, config, agents: run.agents.under(config) };
}
