import { groupsOf } from "../../protocol/collections.ts";
import type { StepOutcome, TableLock } from "../../protocol/model.ts";
import { formatDuration } from "../config/duration.ts";
import { indent } from "../run/phrases.ts";
import type { TargetReport } from "../run/target-report.ts";
import type { TextContext } from "./context.ts";
import { abridge, someNames } from "./lists.ts";

const MIGRATIONS_SHOWN = 8;
const HARMS: Readonly<Record<string, string>> = {
  AccessExclusiveLock: "blocks reads and writes",
  ExclusiveLock: "blocks writes",
  ShareRowExclusiveLock: "blocks writes",
  ShareLock: "blocks writes",
};

type Timed = StepOutcome & { readonly name: string };

/** For each migration, the slowest tenants and what it locked; then what could not be rehearsed. */
export function rehearsalRows(targets: readonly TargetReport[], { verbose }: TextContext): string[] {
  const steps = targets.flatMap(({ name, rehearsal }) =>
    (rehearsal?.steps ?? []).map((step): Timed => ({ ...step, name })),
  );
  const migrations = groupsOf(steps, ({ migration }) => migration).map((group) =>
    group.sort((a, b) => b.durationMs - a.durationMs),
  );
  const bySlowness = migrations.toSorted(([a], [b]) => b.durationMs - a.durationMs);
  const [shown, more] = abridge(bySlowness, MIGRATIONS_SHOWN, verbose, "faster migration");
  const stops = targets.flatMap(({ name, rehearsal }) =>
    rehearsal?.unrehearsed ? [{ name, ...rehearsal.unrehearsed }] : [],
  );
  return [
    ...migrations.filter((group) => shown.includes(group)).flatMap(migrationRows),
    ...more,
    ...groupsOf(stops, ({ migration, reason }) => migration + reason).flatMap((group) => [
      `Not rehearsed from ${group[0].migration} on, for ${someNames(group)}:`,
      `  ${group[0].reason}`,
    ]),
  ];
}

function migrationRows(group: readonly [Timed, ...Timed[]]): string[] {
  const slowest = group.slice(0, 2).map(({ name, durationMs }) => `${name} (${formatDuration(durationMs)})`);
  const locks = new Set(group.flatMap((step) => step.locks?.map(lockRow) ?? []));
  return [`${group[0].migration} was slowest on ${slowest.join(" and ")}`, ...indent([...locks])];
}

function lockRow({ table, mode, rewritten, inherited }: TableLock): string {
  const facts = [rewritten && "rewritten", mode, HARMS[mode], inherited && "held from an earlier migration"];
  return `${table}: ${facts.filter(Boolean).join(", ")}`;
}
