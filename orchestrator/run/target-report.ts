import { getOrInsert } from "../../protocol/collections.ts";
import type { ErrorCode } from "../../protocol/errors.ts";
import type { Failure, StepOutcome } from "../../protocol/model.ts";
import type { Target } from "../fleet/target.ts";
import type { Plan, Problem } from "../plan/plan.ts";

export type Status =
  "current" | "pending" | "applied" | "reverted" | "failed" | "blocked" | "missing" | "unreachable" | "skipped";

export interface Notice {
  readonly level: "info" | "warning";
  readonly message: string;
  readonly migration?: string;
}

export interface Rehearsal {
  readonly steps: readonly StepOutcome[];
  /** Where the rehearsal had to stop. That is not a failure. */
  readonly unrehearsed?: { readonly migration: string; readonly reason: string };
}

export interface TargetReport {
  readonly name: string;
  readonly engine: string;
  /** Its path, or its URL without secrets. */
  readonly location: string;
  readonly schema?: string;
  readonly labels?: Target["labels"];
  readonly status: Status;
  /** The newest versioned migration that it has. */
  readonly version: string | null;
  /** What this run applied. */
  readonly applied: readonly string[];
  readonly reverted?: readonly string[];
  /** What this run wrote into the history without running it. */
  readonly recorded?: readonly string[];
  readonly pending: readonly string[];
  /** What a dry run would do. */
  readonly planned?: readonly string[];
  /** The version that it would then have. */
  readonly goal?: string | null;
  readonly problems: readonly Problem[];
  readonly notices?: readonly Notice[];
  readonly error?: Failure;
  readonly rehearsal?: Rehearsal;
  readonly backup?: string;
  readonly wave?: number;
  readonly durationMs?: number;
}

const NOTHING: readonly never[] = [];
const STATUS_BY_CODE: Readonly<Partial<Record<ErrorCode, Status>>> = {
  missing: "missing",
  unreachable: "unreachable",
  access_denied: "unreachable",
  ambiguous_history: "blocked",
  cancelled: "skipped",
};
const noticesByPlan = new WeakMap<Plan, readonly Notice[]>();

/** These count against the failure budget, and make a run end with status 1. */
export function isTrouble({ status }: { readonly status: Status }): boolean {
  return status === "failed" || status === "blocked" || status === "missing" || status === "unreachable";
}

/** A target as it stands, untouched. Ten thousand of these share their plan's lists. */
export function reportOf(target: Target, plan: Plan | undefined, error?: Failure): TargetReport {
  return {
    name: target.name,
    engine: target.engine,
    location: target.location,
    schema: target.address.schema,
    labels: Object.keys(target.labels).length > 0 ? target.labels : undefined,
    status: statusOf(plan, error),
    version: plan?.version ?? null,
    applied: NOTHING,
    pending: plan?.pending ?? NOTHING,
    problems: plan?.problems ?? NOTHING,
    notices: plan?.warnings.length ? noticesOf(plan) : undefined,
    error,
  };
}

function statusOf(plan: Plan | undefined, error: Failure | undefined): Status {
  if (plan?.problems.length) return "blocked";
  if (!error) return plan?.pending.length ? "pending" : "current";
  // A refused login is unreachable. A write that is refused after the history was read is failed.
  return error.code === "access_denied" && plan ? "failed" : (STATUS_BY_CODE[error.code] ?? "failed");
}

function noticesOf(plan: Plan): readonly Notice[] {
  return getOrInsert(noticesByPlan, plan, () =>
    plan.warnings.map((message): Notice => ({ level: "warning", message })),
  );
}
