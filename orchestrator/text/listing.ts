import { groupsOf } from "../../protocol/collections.ts";
import { formatDuration } from "../config/duration.ts";
import type { GeneratedReport } from "../operations/generated-file.ts";
import type { HealthReport } from "../operations/health.ts";
import type { HistoryEntry, HistoryReport } from "../operations/history.ts";
import type { ScaffoldReport } from "../operations/scaffold.ts";
import type { TargetListing } from "../operations/targets.ts";
import { count, indent, number, someOf } from "../run/phrases.ts";
import type { Report } from "../run/report.ts";
import { troubleSections } from "./causes.ts";
import type { TextContext } from "./context.ts";
import { abridge, LISTED_SINGLY, someNames } from "./lists.ts";
import { table } from "./terminal.ts";

const TARGETS_SHOWN = 20;

export function historyText({ targets }: Report<HistoryReport>, textContext: TextContext): string[][] {
  const read = targets.filter(({ error }) => !error);
  const singly = textContext.verbose || read.length <= LISTED_SINGLY;
  const groups = groupsOf(read, ({ name, history }) =>
    singly ? name : history.map(({ id, state }) => `${id} ${state}`).join(),
  );
  const sections = groups.map((group) => {
    const [{ name, location, history }] = group;
    const title =
      group.length === 1 ? `${name} (${location})` : `${count(group.length, "target")}: ${someNames(group)}`;
    const rows = history.map((entry) => [
      entry.id,
      entry.name,
      stateOf(entry),
      ...(group.length === 1 ? auditOf(entry) : []),
    ]);
    return [title, ...indent(rows.length > 0 ? table(rows) : ["No migration has been applied."])];
  });
  const more = singly ? [] : ["For times and users, choose targets with --only, or add --verbose."];
  return [...sections, ...troubleSections(targets, textContext), more];
}

export function stateOf({ state, checkpoint }: HistoryEntry): string {
  return checkpoint ? `${state} (${count(checkpoint.done, "statement")} done)` : state;
}

function auditOf({ appliedAt = "", appliedBy = "", durationMs = 0 }: HistoryEntry): string[] {
  return [appliedAt.replace("T", " ").replace(/\.\d+Z$/, " UTC"), formatDuration(durationMs), appliedBy];
}

export function healthText({ targets, summary }: Report<HealthReport>, textContext: TextContext): string[][] {
  const healthy = targets.filter(({ reachable }) => reachable);
  const facts = ({ engine, serverVersion, writable }: HealthReport): string[] => [
    `${engine} ${serverVersion}`,
    writable ? "writable" : "read-only",
  ];
  const rows =
    textContext.verbose || targets.length <= LISTED_SINGLY
      ? healthy.map((target) => [target.name, ...facts(target), target.location])
      : groupsOf(healthy, (target) => facts(target).join()).map((group) => [
          number(group.length),
          ...facts(group[0]),
          someNames(group, 2),
        ]);
  return [
    table(rows),
    ...troubleSections(targets, textContext),
    [`${number(summary.healthy ?? 0)} of ${count(targets.length, "target")} healthy.`],
  ];
}

export function targetsText({ targets }: Report<TargetListing>, { verbose }: TextContext): string[][] {
  const [shown, more] = abridge(targets, TARGETS_SHOWN, verbose);
  const rows = shown.map(({ name, wave, location, labels, source }) => [
    name,
    `wave ${wave}`,
    location,
    source,
    Object.entries(labels)
      .map((pair) => pair.join("="))
      .join(" "),
  ]);
  // Rows of a list each have a line of their own. Tables of the config file are told apart by theirs.
  const sourceOf = ({ source }: TargetListing): string =>
    /\.toml:\d+$/.test(source) ? source : source.replace(/:\d+$/, "");
  const sources = groupsOf(targets, sourceOf).map((group) => `${number(group.length)} from ${sourceOf(group[0])}`);
  return [[...table(rows), ...more], [`${count(targets.length, "target")}: ${someOf(sources, 5)}.`]];
}

export function scaffoldText({ command, files, found }: ScaffoldReport): string[][] {
  const written = files.map((file) => `${file.endsWith(".json") ? "Updated" : "Created"} ${file}`);
  if (command !== "init") return [written];
  if (!found) return [written, ["To migrate the new database:", "  flotilla apply"]];
  const whose = found.layout === "flotilla" ? "" : `, in the layout of ${found.layout}`;
  return [
    [`Found migrations in ${found.directory}${whose}.`, ...written],
    ["Set DATABASE_URL, or list your targets there. Then see what has run on them:", "  flotilla adopt --dry-run"],
  ];
}

export function generatedText({ file, state, source }: GeneratedReport, { again }: TextContext): string[][] {
  const from = source ? `, from ${source}` : "";
  if (state === "stale")
    return [[`${file} is out of date. To write it again:`, `  ${again().replace(" --check", "")}`]];
  return [[state === "written" ? `Wrote ${file}${from}.` : `${file} is up to date.`]];
}
