import type { Failure } from "../../protocol/model.ts";
import type { Problem } from "../plan/plan.ts";
import type { TargetReport } from "../rollout/outcome.ts";
import { causeOf } from "./cause.ts";
import { faultLines } from "./failure-text.ts";
import { count, groupsOf, indent, shellWord, someOf } from "./words.ts";

/** How a report speaks of the command line that the user could type next. */
export interface Voice {
  /** A command for the same targets and files as this run. */
  command(words: string): string;
  /** This run's own command, with more flags. */
  again(flags?: string): string;
  readonly verbose: boolean;
}

type Troubled = Pick<TargetReport, "name" | "schema" | "error"> &
  Partial<Pick<TargetReport, "location" | "problems">> & { status: string };

export interface TroubleGroup {
  readonly status: string;
  readonly names: readonly string[];
  /** The cause, and what to do about it. */
  readonly lines: readonly string[];
}

const GROUPS_SHOWN = 5;

const REMEDIES: Readonly<Record<Problem["code"], (id: string, voice: Voice, name: string) => string[]>> = {
  changed: (id, { command }) => [
    "Restore the file, and put the change in a new migration. If the edit is harmless:",
    command(`resolve ${id} --as accepted`),
  ],
  missing_file: (id, { command }) => [
    "Restore the file. If that was on purpose:",
    command(`resolve ${id} --as accepted`),
  ],
  ahead: (id, { command }) => [
    "Use the newer files, or go on with --ignore-missing. If it is gone for good:",
    command(`resolve ${id} --as accepted`),
  ],
  out_of_order: (_, { command }) => ["Give it a newer id, or run it late:", command("apply --ignore-order")],
  untracked: (_, { command }) => [
    "Say which is the last one that it has had, or none:",
    command("baseline --through ID"),
  ],
  drift: (_, { command }) => ["Mend it, or list it in `ignore` under [drift]. To see all of it:", command("drift")],
  foreign_history: (_, { command }) => ["Take that history over:", command("adopt")],
  interrupted: (id, { command }, name) => [
    "Look at the database. Then say whether it is done or undone:",
    command(`resolve ${id} --as done --only ${shellWord(name)}`),
  ],
};

function remedyFor({ code, remedy, migration = "ID" }: Problem, voice: Voice, name: string): string[] {
  const id = shellWord(migration);
  if (remedy === "none") return [];
  if (remedy === "by-hand") {
    const command = voice.command(`resolve ${id} --as applied --only ${shellWord(name)}`);
    return ["Finish it by hand, or undo it by hand. Then say applied or reverted:", command];
  }
  if (remedy !== "adopt") return REMEDIES[code](id, voice, name);
  if (code === "interrupted") return ["Repair it with that tool, then:", voice.command("adopt")];
  return [
    "Restore the file. Or, if the database is right as it is:",
    voice.command(`adopt --ignore-${code === "changed" ? "checksum" : "missing"}`),
  ];
}

/** The most common causes of trouble, with a few names for each. */
export function troubleSections(targets: readonly Troubled[], voice: Voice): string[][] {
  const sections = troubleGroups(targets, voice).map(({ status, names, lines }) => [
    `${count(names.length, "target")} ${status}: ${someOf(names, voice.verbose ? Infinity : undefined)}`,
    ...indent(lines),
  ]);
  if (voice.verbose || sections.length <= GROUPS_SHOWN) return sections;
  return [
    ...sections.slice(0, GROUPS_SHOWN),
    [`and ${count(sections.length - GROUPS_SHOWN, "more cause")}; --verbose shows all`],
  ];
}

/** Failures and problems, grouped by cause. */
export function troubleGroups(targets: readonly Troubled[], voice: Voice): TroubleGroup[] {
  const failures = targets.filter(({ error }) => error && error.code !== "cancelled");
  const problems = targets.flatMap((target) => (target.problems ?? []).map((problem) => ({ target, problem })));
  const namesOf = (group: readonly Troubled[]): string[] => [...new Set(group.map(({ name }) => name))];
  return [
    ...groupsOf(failures, troubleOf).map((group) => {
      const { error, status } = group[0];
      const remedy =
        status === "missing" ? ["Check the name. To create it:", `  ${voice.command("apply --create")}`] : [];
      return { status, names: namesOf(group), lines: [...faultLines(error as Failure), ...remedy] };
    }),
    ...groupsOf(
      problems,
      ({ problem }) => `${problem.code} ${problem.remedy} ${problem.code === "interrupted" ? problem.message : ""}`,
    ).map((group) => {
      const { target, problem } = group[0];
      const distinct = [...new Map(group.map((each) => [each.problem.message, each.problem])).values()];
      const shown = distinct.slice(0, voice.verbose ? Infinity : 3).flatMap(faultLines);
      const more = distinct.length > shown.length ? [`and ${distinct.length - shown.length} more like these`] : [];
      const remedy = remedyFor(problem, voice, target.name).map((line, index) => (index > 0 ? `  ${line}` : line));
      const names = namesOf(group.map((each) => each.target));
      return { status: target.status, names, lines: [...shown, ...more, ...remedy] };
    }),
  ];
}

function troubleOf({ status, name, location, schema, error }: Troubled): string {
  const own = [location, location?.split("/").at(-1), schema, name].filter((text) => text !== undefined);
  return `${status} ${error && causeOf(error, own)}`;
}
