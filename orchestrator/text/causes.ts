import { groupsOf } from "../../protocol/collections.ts";
import type { Failure } from "../../protocol/model.ts";
import type { Problem } from "../plan/plan.ts";
import { count, indent, someOf } from "../run/phrases.ts";
import type { TargetReport } from "../run/target-report.ts";
import { causeOf } from "./cause.ts";
import type { TextContext } from "./context.ts";
import { faultLines } from "./failure.ts";
import { abridge, type TargetGroup } from "./lists.ts";
import { remedyFor } from "./remedies.ts";

type Troubled = Pick<TargetReport, "name" | "schema" | "error"> &
  Partial<Pick<TargetReport, "location" | "problems">> & { status: string };

const GROUPS_SHOWN = 5;

/** The most common causes of trouble, with a few names for each. */
export function troubleSections(targets: readonly Troubled[], textContext: TextContext): string[][] {
  const { verbose } = textContext;
  const [shown, more] = abridge(troubleGroups(targets, textContext), GROUPS_SHOWN, verbose, "more cause");
  const sections = shown.map(({ heading, names, lines }) => [
    `${heading}: ${someOf(names, verbose ? Infinity : undefined)}`,
    ...indent(lines),
  ]);
  return [...sections, more];
}

/** Failures and problems, grouped by cause. */
export function troubleGroups(targets: readonly Troubled[], textContext: TextContext): TargetGroup[] {
  const failures = targets.filter(({ error }) => error && error.code !== "cancelled");
  const problems = targets.flatMap((target) => (target.problems ?? []).map((problem) => ({ target, problem })));
  const all = [...new Set(problems.map(({ problem }) => problem))];
  const creation = [
    "Check the name. If it is new, create it and apply all that is pending:",
    `  ${textContext.command("apply --create")}`,
  ];
  return [
    ...groupsOf(failures, troubleOf).map((group) => {
      const [{ error, status }] = group;
      return groupOf(status, group, [...faultLines(error as Failure), ...(status === "missing" ? creation : [])]);
    }),
    ...groupsOf(problems, ({ problem }) => kindOf(problem)).map((group) => {
      const { target } = group[0];
      // Where migrations have moved along by an id, the newest must be settled first.
      const { problem } = group.findLast((each) => each.target === target) ?? group[0];
      const distinct = [...new Map(group.map((each) => [each.problem.message, each.problem])).values()];
      const shown = distinct.slice(0, textContext.verbose ? Infinity : 3).flatMap(faultLines);
      const more = distinct.length > shown.length ? [`and ${distinct.length - shown.length} more like these`] : [];
      const remedy = remedyFor(problem, target.name, all, textContext);
      const affected = group.map((each) => each.target);
      return groupOf(target.status, affected, [...shown, ...more, ...remedy]);
    }),
  ];
}

function groupOf(status: string, targets: readonly Troubled[], lines: readonly string[]): TargetGroup {
  const names = [...new Set(targets.map(({ name }) => name))];
  return { heading: `${count(names.length, "target")} ${status}`, names, lines };
}

function kindOf({ code, remedy, message }: Problem): string {
  return `${code} ${remedy} ${code === "interrupted" || remedy === "restore" ? message : ""}`;
}

function troubleOf({ status, name, location, schema, error }: Troubled): string {
  const own = [location, location?.split("/").at(-1), schema, name].filter((text) => text !== undefined);
  return `${status} ${error && causeOf(error, own)}`;
}
