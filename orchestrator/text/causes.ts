import { groupsOf } from "../../protocol/collections.ts";
import type { Failure } from "../../protocol/model.ts";
import { count, indent, someOf } from "../run/phrases.ts";
import type { TargetReport } from "../run/target-report.ts";
import { causeOf } from "./cause.ts";
import type { TextContext } from "./context.ts";
import { faultLines } from "./failure.ts";
import { remedyFor } from "./remedies.ts";

type Troubled = Pick<TargetReport, "name" | "schema" | "error"> &
  Partial<Pick<TargetReport, "location" | "problems">> & { status: string };

export interface TroubleGroup {
  readonly status: string;
  readonly names: readonly string[];
  /** The cause, and what to do about it. */
  readonly lines: readonly string[];
}

const GROUPS_SHOWN = 5;

/** The most common causes of trouble, with a few names for each. */
export function troubleSections(targets: readonly Troubled[], textContext: TextContext): string[][] {
  const sections = troubleGroups(targets, textContext).map(({ status, names, lines }) => [
    `${count(names.length, "target")} ${status}: ${someOf(names, textContext.verbose ? Infinity : undefined)}`,
    ...indent(lines),
  ]);
  if (textContext.verbose || sections.length <= GROUPS_SHOWN) return sections;
  return [
    ...sections.slice(0, GROUPS_SHOWN),
    [`and ${count(sections.length - GROUPS_SHOWN, "more cause")}; --verbose shows all`],
  ];
}

/** Failures and problems, grouped by cause. */
export function troubleGroups(targets: readonly Troubled[], textContext: TextContext): TroubleGroup[] {
  const failures = targets.filter(({ error }) => error && error.code !== "cancelled");
  const problems = targets.flatMap((target) => (target.problems ?? []).map((problem) => ({ target, problem })));
  const all = [...new Set(problems.map(({ problem }) => problem))];
  const namesOf = (group: readonly Troubled[]): string[] => [...new Set(group.map(({ name }) => name))];
  return [
    ...groupsOf(failures, troubleOf).map((group) => {
      const { error, status } = group[0];
      const remedy =
        status === "missing"
          ? [
              "Check the name. If it is new, create it and apply all that is pending:",
              `  ${textContext.command("apply --create")}`,
            ]
          : [];
      return { status, names: namesOf(group), lines: [...faultLines(error as Failure), ...remedy] };
    }),
    ...groupsOf(
      problems,
      ({ problem }) =>
        `${problem.code} ${problem.remedy} ${problem.code === "interrupted" || problem.remedy === "restore" ? problem.message : ""}`,
    ).map((group) => {
      const { target } = group[0];
      // Where migrations have moved along by an id, the newest must be settled first.
      const { problem } = group.findLast((each) => each.target === target) ?? group[0];
      const distinct = [...new Map(group.map((each) => [each.problem.message, each.problem])).values()];
      const shown = distinct.slice(0, textContext.verbose ? Infinity : 3).flatMap(faultLines);
      const more = distinct.length > shown.length ? [`and ${distinct.length - shown.length} more like these`] : [];
      const remedy = remedyFor(problem, target.name, all, textContext);
      const names = namesOf(group.map((each) => each.target));
      return { status: target.status, names, lines: [...shown, ...more, ...remedy] };
    }),
  ];
}

function troubleOf({ status, name, location, schema, error }: Troubled): string {
  const own = [location, location?.split("/").at(-1), schema, name].filter((text) => text !== undefined);
  return `${status} ${error && causeOf(error, own)}`;
}
