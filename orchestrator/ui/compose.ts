import { basename } from "node:path";
import { groupsOf } from "../../protocol/collections.ts";
import type { Config } from "../config/config.ts";
import type { TargetDrift } from "../operations/drift.ts";
import { count, number, someOf } from "../run/phrases.ts";
import { describeDifference } from "../schema/diff.ts";
import { troubleGroups } from "../text/causes.ts";
import type { TextContext } from "../text/context.ts";
import { driftGroups, driftVerdict } from "../text/drift.ts";
import { errorText, faultLines, faultsOf } from "../text/failure.ts";
import type { Mark, TargetView, VersionView, View } from "./view.ts";

/** A target as a report or a run log has it. */
export type TargetSnapshot = Pick<TargetDrift, "name" | "version"> &
  Partial<Omit<TargetDrift, "status">> & { readonly status: TargetDrift["status"] | "migrating" };

export interface Facts extends Pick<View, "basis">, Partial<Pick<View, "time" | "notes" | "rollouts" | "runs">> {
  readonly targets: readonly TargetSnapshot[];
  /** The result of a drift check, or why there is none. */
  readonly drift?: readonly TargetDrift[] | string;
  /** The headline, if there are no targets. */
  readonly absence?: Pick<View, "headline" | "mark">;
}

const MARKS: Readonly<Record<TargetSnapshot["status"], Mark>> = {
  current: "good",
  applied: "good",
  reverted: "good",
  matching: "good",
  migrating: "busy",
  pending: "pending",
  skipped: "pending",
  unchecked: "pending",
  drifted: "drifted",
  failed: "bad",
  blocked: "bad",
  missing: "bad",
  unreachable: "bad",
};
const STATUSES = Object.keys(MARKS);
const NO_TARGETS = { headline: "There are no targets.", mark: "pending" } as const;
export const COULD_NOT_READ = { headline: "The fleet could not be read.", mark: "bad" } as const;

/** Turns facts into what the page shows. */
export function compose({ root }: Config, textContext: TextContext, facts: Facts): View {
  const { basis, time, notes = [], rollouts = [], runs = [], drift, absence = NO_TARGETS } = facts;
  const targets = withDrift(facts.targets, typeof drift === "object" ? drift : []);
  const counts = groupsOf(targets, ({ status }) => status)
    .map((group) => ({ status: group[0].status, mark: MARKS[group[0].status], targets: group.length }))
    .sort((a, b) => STATUSES.indexOf(a.status) - STATUSES.indexOf(b.status));
  return {
    project: basename(root),
    ...(targets.length > 0 ? verdictOf(targets) : absence),
    basis,
    time,
    notes,
    counts,
    versions: versionsOf(targets),
    rollouts,
    troubles: troubleGroups(targets, { ...textContext, verbose: true }),
    drift: drift === undefined ? undefined : driftOf(drift),
    runs,
  };
}

export function notesOn(error: unknown): string[] {
  return errorText(faultsOf(error));
}

/** A check counts for as long as the target stays at the version that was checked. */
function withDrift(targets: readonly TargetSnapshot[], checked: readonly TargetDrift[]): TargetSnapshot[] {
  const drifted = new Map(checked.filter(({ status }) => status === "drifted").map((each) => [each.name, each]));
  return targets.map((target) => {
    const found = drifted.get(target.name);
    if (!found || found.version !== target.version) return target;
    const calm = target.status === "current" || target.status === "pending";
    return { ...target, differences: found.differences, status: calm ? "drifted" : target.status };
  });
}

function driftOf(drift: readonly TargetDrift[] | string): View["drift"] {
  if (typeof drift === "string") return { verdict: drift, findings: [] };
  return { verdict: driftVerdict(drift), findings: driftGroups(drift) };
}

function verdictOf(targets: readonly TargetSnapshot[]): Pick<View, "headline" | "mark"> {
  const total = targets.length;
  const some = (mark: Mark): number => targets.filter(({ status }) => MARKS[status] === mark).length;
  const sentence = (mark: Mark, one: string, many: string): Pick<View, "headline" | "mark"> => {
    const all = total > 1 ? "All" : "";
    const subject = some(mark) < total ? `${number(some(mark))} of` : all;
    return { mark, headline: `${subject} ${count(total, "target")} ${some(mark) === 1 ? one : many}.`.trim() };
  };
  const has = (status: string): boolean => targets.some((each) => each.status === status);
  if (some("bad")) return sentence("bad", "is in trouble", "are in trouble");
  if (some("busy")) return sentence("busy", "is being migrated", "are being migrated");
  if (some("drifted")) return sentence("drifted", "has drifted", "have drifted");
  if (has("unchecked")) return sentence("pending", "was not checked", "were not checked");
  if (some("pending")) return sentence("pending", "has migrations pending", "have migrations pending");
  if (has("matching")) return sentence("good", "has no drift", "have no drift");
  if (targets.some(({ pending, status }) => pending?.length || status === "reverted"))
    return sentence("good", "is at the goal version", "are at the goal version");
  return sentence("good", "is up to date", "are up to date");
}

function versionsOf(targets: readonly TargetSnapshot[]): VersionView[] {
  const { compare } = new Intl.Collator("en", { numeric: true });
  return groupsOf(targets, ({ version }) => version ?? "")
    .sort(([a], [b]) => compare(b.version ?? "", a.version ?? ""))
    .map((group) => ({ version: group[0].version ?? "no version", targets: group.map(targetView) }));
}

function targetView(target: TargetSnapshot): TargetView {
  const { name, status, labels, location, schema, error, problems = [], differences = [] } = target;
  const listed = (word: string, ids: readonly string[] = []): string[] =>
    ids.length > 0 ? [`${word}: ${someOf(ids, 5)}`] : [];
  return {
    name,
    status,
    mark: MARKS[status],
    labels: labels && Object.entries(labels).map(([key, value]) => `${key}=${value}`),
    location: schema ? `${location}, schema ${schema}` : location,
    lines: [
      ...listed("Applied", target.applied),
      ...listed("Reverted", target.reverted),
      ...listed("Pending", target.pending),
      ...[...(error ? [error] : []), ...problems].flatMap(faultLines),
      ...differences.map(describeDifference),
    ],
  };
}
