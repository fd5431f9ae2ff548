import { groupBy, groupsOf } from "../../protocol/collections.ts";
import { formatDuration } from "../config/duration.ts";
import { isSeedName } from "../migrations/seeds.ts";
import { count, indent, number, someOf } from "../run/phrases.ts";
import type { Report } from "../run/report.ts";
import { isTrouble, type Status, type TargetReport } from "../run/target-report.ts";
import { troubleSections } from "./causes.ts";
import type { TextContext } from "./context.ts";
import { abridge, LISTED_SINGLY, someNames } from "./lists.ts";
import { rehearsalRows } from "./rehearsal.ts";
import { table } from "./terminal.ts";

const ROWS_SHOWN = 8;
const VERBS: Readonly<Record<string, "applied" | "reverted">> = {
  apply: "applied",
  seed: "applied",
  revert: "reverted",
};
const STATUS_ORDER: readonly Status[] = [
  "applied",
  "reverted",
  "current",
  "pending",
  "skipped",
  "failed",
  "blocked",
  "missing",
  "unreachable",
];

/** A report for a person with ten thousand targets: counts first, then causes, then what to run next. */
export function fleetText(report: Report, textContext: TextContext, elapsedMs: number): string[][] {
  const { targets, halted, backupDirectory } = report;
  return [
    statusRows(targets, textContext),
    report.command === "review" || report.mode === "dry-run" ? pendingRows(report, textContext) : [],
    report.command === "adopt" && report.mode ? adoptionRows(targets) : [],
    report.mode === "rehearsal" ? rehearsalRows(targets, textContext) : [],
    noticeRows(targets, textContext),
    ...troubleSections(targets, textContext),
    [
      ...(halted
        ? [`Halted. ${halted.message}`, ...indent(halted.targets ? [`On ${someOf(halted.targets)}.`] : [])]
        : []),
      ...(backupDirectory ? [`Backups are in ${backupDirectory}`] : []),
      headline(report, elapsedMs),
      ...nextStep(report, textContext),
    ],
  ];
}

function statusRows(targets: readonly TargetReport[], { verbose }: TextContext): string[] {
  const versionOf = ({ version, error, pending }: TargetReport): string => {
    if (version) return `at ${version}`;
    return error && pending.length === 0 ? "" : "no version";
  };
  if (verbose || targets.length <= LISTED_SINGLY) {
    return table(targets.map((target) => [target.name, target.status, versionOf(target), target.location]));
  }
  const groups = groupsOf(targets, (target) => `${target.status} ${versionOf(target)}`);
  const shown = groups.length > ROWS_SHOWN + 1 ? groups.slice(0, ROWS_SHOWN) : groups;
  const rest = groups.slice(shown.length).flat();
  shown.sort(([a], [b]) => STATUS_ORDER.indexOf(a.status) - STATUS_ORDER.indexOf(b.status));
  return table([
    ...shown.map((group) => [number(group.length), group[0].status, versionOf(group[0]), someNames(group, 2)]),
    ...(rest.length > 0
      ? [[number(rest.length), "others", "", `in ${groups.length - shown.length} smaller groups; --verbose lists all`]]
      : []),
  ]);
}

function pendingRows({ command, targets, migrations = [], mode }: Report, { verbose }: TextContext): string[] {
  const ids = targets.flatMap(({ planned, status, pending }) => planned ?? (status === "pending" ? pending : []));
  const waiting = groupBy(ids, (id) => id);
  const due = migrations.filter(({ id }) => waiting.has(id));
  if (command === "revert") due.reverse();
  if (due.length === 0) return [];
  const limit = verbose || mode ? Infinity : 5;
  const shown = due.filter(({ atomic }, index) => index >= due.length - limit || !atomic);
  const rows = shown.map(({ id, file, atomic }) => [
    file,
    count(waiting.get(id)?.length ?? 0, "target"),
    atomic ? "" : "not atomic",
  ]);
  const earlier = due.length > shown.length ? [`${count(due.length - shown.length, "earlier migration")}, and`] : [];
  return [mode ? `Would ${command}:` : "Pending:", ...indent([...earlier, ...table(rows)])];
}

function adoptionRows(targets: readonly TargetReport[]): string[] {
  const adopted = targets.filter(({ planned }) => planned?.length);
  const groups = groupsOf(adopted, ({ planned = [] }) => planned.join());
  const rows = groups.map((group) => [
    count(group[0].planned?.length ?? 0, "migration"),
    `through ${group[0].goal}`,
    someNames(group),
  ]);
  return rows.length > 0 ? ["Would record:", ...indent(table(rows))] : [];
}

function noticeRows(targets: readonly TargetReport[], { verbose }: TextContext): string[] {
  const notices = targets.flatMap(({ name, notices = [] }) => notices.map((notice) => ({ name, ...notice })));
  const groups = groupsOf(notices, ({ migration, message }) => `${migration} ${message}`);
  groups.sort(([a], [b]) => Number(b.level === "warning") - Number(a.level === "warning"));
  const [shown, more] = abridge(groups, ROWS_SHOWN, verbose, "more notice");
  const rows = shown.map((group) => {
    const { level, migration, message } = group[0];
    const where = [migration, targets.length > 1 && someNames(group, 2)].filter(Boolean).join(" on ");
    return `${level === "warning" ? "warning" : "notice"}: ${message}${where && ` (${where})`}`;
  });
  return [...rows, ...more];
}

function headline({ command, mode, targets, summary }: Report, elapsedMs: number): string {
  const having = (test: (target: TargetReport) => unknown): number => targets.filter(test).length;
  const all = count(targets.length, "target");
  const troubled = having(isTrouble);
  if (mode === "dry-run")
    return `Dry run: ${number(having(({ planned }) => planned?.length))} of ${all} would change. Nothing was changed.`;
  if (mode === "rehearsal") {
    const partly = having(({ rehearsal }) => rehearsal?.unrehearsed);
    const parts = [`${number(having(({ rehearsal }) => rehearsal) - partly)} passed`, `${number(troubled)} would fail`];
    return `Rehearsal: ${parts.join(", ")}${partly ? `, ${number(partly)} not fully rehearsed` : ""}. Everything was rolled back.`;
  }
  if (command === "review") {
    if (summary.current === targets.length)
      return targets.length === 1 ? "It is up to date." : `All ${all} are up to date.`;
    return `${number(summary.pending ?? 0)} of ${all} pending${troubled ? `, ${number(troubled)} in trouble` : ""}.`;
  }
  const verb = VERBS[command] ?? "recorded";
  const noun = command === "seed" ? "seed" : "migration";
  const changed = targets.filter((target) => target[verb]?.length);
  const migrations = new Set(changed.flatMap((target) => target[verb] ?? [])).size;
  if (changed.length === 0) {
    const touched = having(
      ({ durationMs, status }) =>
        durationMs !== undefined && (status === "current" || status === "pending" || status === "applied"),
    );
    if (touched > 0 && verb === "recorded") return `Started a history on ${count(touched, "target")}.`;
    return troubled || summary.skipped || touched ? `No ${noun} was ${verb}.` : "Nothing to do.";
  }
  const action = verb.charAt(0).toUpperCase() + verb.slice(1);
  return `${action} ${count(migrations, noun)} on ${count(changed.length, "target")} in ${formatDuration(elapsedMs)}.`;
}

function nextStep({ command, mode, targets, summary, halted }: Report, textContext: TextContext): string[] {
  const troubled = targets.filter(isTrouble);
  const run = (advice: string, line: string): string[] => [advice, `  ${line}`];
  if (halted?.reason === "preflight") {
    const advice = "Mend those, leave them out with --except, or go on without them:";
    return run(advice, textContext.again(`--max-failures ${troubled.length}`));
  }
  if (mode === "rehearsal")
    return troubled.length > 0 ? run("Mend those, and rehearse again:", textContext.again()) : [];
  if (halted || (command === "apply" && !mode && summary.failed)) {
    const carryOn = halted?.reason === "interrupted" || halted?.reason === "declined";
    const advice = carryOn ? "To carry on:" : "Mend the cause, then carry on from where this stopped:";
    return run(advice, textContext.again());
  }
  if (command === "apply" || command === "revert" || mode || !summary.pending || troubled.length > 0) return [];
  const aboutSeeds = command === "resolve" && targets.some(({ pending }) => pending.some(isSeedName));
  return aboutSeeds
    ? run("To run the seeds:", textContext.command("seed"))
    : run("To apply what is pending:", textContext.command("apply"));
}
