import { groupsOf } from "../../protocol/collections.ts";
import type { DriftReport, TargetDrift } from "../operations/drift.ts";
import type { HealthReport } from "../operations/health.ts";
import type { HistoryReport } from "../operations/history.ts";
import type { LintReport } from "../operations/lint.ts";
import type { Report } from "../run/report.ts";
import { describeDifference } from "../schema/diff.ts";
import { causeOf } from "../text/cause.ts";
import type { Redactor, SafeFailure } from "./redactor.ts";

type AnyTarget = { readonly name: string; readonly status: string } & Partial<
  Omit<TargetDrift, "status"> & Pick<HealthReport, "writable" | "serverVersion">
>;
export type AnyReport = Report<AnyTarget>;

/** A report, made short and safe. Fields are picked by name, so one that reports gain later does not leak. */
export interface Digest {
  /** Its size does not grow with the fleet. */
  readonly overview: Readonly<Record<string, unknown>>;
  /** What is paged, and the key that it stands under. */
  readonly list: string;
  readonly items: readonly object[];
}

interface Finding<T = AnyTarget> {
  readonly target: T;
  readonly faults: readonly SafeFailure[];
}

const SHOWN = 20;
const CAUSES_SHOWN = 10;
const NAMES_SHOWN = 5;

export function digestFleet(report: AnyReport, redactor: Redactor): Digest {
  return digest(report, redactor, () => ({}));
}

export function digestHistory(report: Report<HistoryReport>, redactor: Redactor, last: number): Digest {
  return digest(report, redactor, ({ history }) => ({
    entries: history.length,
    history: history.slice(-last).map(({ id, name, state, appliedAt, appliedBy, durationMs }) => {
      return { id, name, state, appliedAt, appliedBy, durationMs };
    }),
  }));
}

export function digestDrift(report: DriftReport, redactor: Redactor): Digest {
  return digest(report, redactor, ({ status, comparedWith, notices }) => ({
    comparedWith,
    reason: status === "unchecked" ? notices?.[0]?.message : undefined,
  }));
}

export function digestLint(report: LintReport, redactor: Redactor): Digest {
  const { engines, checked, allowed, findings } = report;
  const summary = Object.fromEntries(groupsOf(findings, ({ rule }) => rule).map((all) => [all[0].rule, all.length]));
  return {
    overview: { ...headOf(report, redactor), summary, engines, checked, allowed },
    list: "findings",
    items: findings.map(({ rule, engine, migration, file, line, excerpt, harm, rewrite, sql }) => {
      return {
        rule,
        engine,
        migration,
        file: redactor.file(file),
        line,
        sql: excerpt?.text,
        harm,
        rewrite,
        instead: sql,
      };
    }),
  };
}

function digest<T extends AnyTarget>(report: Report<T>, redactor: Redactor, more: (target: T) => object): Digest {
  const findings = report.targets.map((target): Finding<T> => ({ target, faults: faultsOf(target, redactor) }));
  const versioned = report.targets.filter(({ version, error }) => version || (version === null && !error));
  const versions = groupsOf(versioned, ({ version }) => version ?? "none").map((group) => {
    return { version: group[0].version, targets: group.length };
  });
  const migrations = (report.migrations ?? []).map(({ id, name, atomic }) => ({ id, name, atomic }));
  return {
    overview: {
      ...headOf(report, redactor),
      ...some("versions", versions),
      ...some("migrations", migrations),
      ...some("causes", causesOf(findings), CAUSES_SHOWN),
    },
    list: "targets",
    // Those in trouble come first, so that the first page is the one worth reading.
    items: findings
      .toSorted((a, b) => Math.sign(b.faults.length) - Math.sign(a.faults.length))
      .map(({ target, faults }) => ({ ...rowOf(target, redactor), ...more(target), ...some("faults", faults) })),
  };
}

function headOf({ command, ok, runId, mode, summary, halted, warnings }: Report<unknown>, redactor: Redactor): object {
  const safeWarnings = warnings.map((warning) => redactor.text(warning));
  return {
    command,
    ok,
    runId,
    mode,
    summary,
    halted: halted && { ...redactor.halt(halted), ...some("names", halted.targets ?? [], NAMES_SHOWN) },
    ...some("warnings", safeWarnings),
  };
}

/** Lists of migrations become counts. A server's notices are left out, since they can quote rows. */
function rowOf(target: AnyTarget, redactor: Redactor): object {
  const { name, engine, status, version, goal, wave, writable, serverVersion, durationMs, rehearsal } = target;
  const lists = ["pending", "planned", "applied", "recorded", "reverted"] as const;
  const counts = Object.fromEntries(lists.map((key) => [key, target[key]?.length || undefined]));
  const stop = rehearsal?.unrehearsed;
  return {
    ...{ name, engine, status, version, goal, wave, writable, serverVersion, durationMs },
    ...counts,
    rehearsed: rehearsal?.steps.length,
    unrehearsed: stop && { migration: stop.migration, reason: redactor.text(stop.reason) },
  };
}

function faultsOf({ error, problems = [], differences = [] }: AnyTarget, redactor: Redactor): SafeFailure[] {
  return [
    ...(error && error.code !== "cancelled" ? [error] : []),
    ...problems,
    ...differences.map((difference) => ({ code: "drift" as const, message: describeDifference(difference) })),
  ].map((each) => redactor.failure(each));
}

/** The most common first. Of a target's own words, only its schema is left in what a caller is told. */
function causesOf(findings: readonly Finding[]): object[] {
  const all = findings.flatMap(({ target, faults }) => faults.map((fault) => ({ target, fault })));
  const groups = groupsOf(all, ({ target: { schema }, fault }) => causeOf(fault, schema ? [`${schema}.`] : []));
  return groups.map((group) => ({
    ...group[0].fault,
    targets: group.length,
    names: group.slice(0, NAMES_SHOWN).map(({ target }) => target.name),
  }));
}

/** The first of a list under `key`, and how many were left out. Nothing, for an empty list. */
function some(key: string, items: readonly unknown[], most = SHOWN): object {
  if (items.length === 0) return {};
  return { [key]: items.slice(0, most), [`${key}Omitted`]: items.length > most ? items.length - most : undefined };
}
