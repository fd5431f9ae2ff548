import { groupsOf } from "../../protocol/collections.ts";
import type { DriftReport, TargetDrift } from "../operations/drift.ts";
import { count, indent, number, someOf } from "../run/phrases.ts";
import { type Difference, nameOf } from "../schema/diff.ts";
import type { Reference } from "../schema/drift.ts";
import { troubleSections } from "./causes.ts";
import type { TextContext } from "./context.ts";
import { abridge, type TargetGroup } from "./lists.ts";

const DIFFERENCES_SHOWN = 12;
const REFERENCES_SHOWN = 5;
const BASES: Readonly<Record<Reference["basis"], string>> = {
  replay: "compared with a replay of the migrations",
  majority: "compared with the majority",
  peer: "compared with each other, and there is no majority",
  none: "compared with nothing",
};

export function driftText({ targets, references }: DriftReport, textContext: TextContext): string[][] {
  const { verbose } = textContext;
  const [versions, moreVersions] = abridge(references, REFERENCES_SHOWN, verbose, "more version");
  const bases = versions.flatMap(({ engine, version, targets: size, basis, reason }) => [
    `${count(size, `${engine} target`)} at ${version ?? "no version"}: ${BASES[basis]}`,
    ...indent(reason ? [`Not with a replay, because ${reason.replace(/\.$/, "")}.`] : []),
  ]);
  const [groups, moreGroups] = abridge(driftGroups(targets), DIFFERENCES_SHOWN, verbose, "more difference");
  const rows = groups.flatMap(({ heading, lines, names }) => [
    heading,
    ...indent([...lines, someOf(names, verbose ? Infinity : undefined)]),
  ]);
  return [
    [...bases, ...moreVersions],
    [...rows, ...moreGroups],
    ...troubleSections(targets, textContext),
    [driftVerdict(targets)],
  ];
}

export function driftVerdict(targets: readonly TargetDrift[]): string {
  const drifted = targets.filter(({ status }) => status === "drifted").length;
  const checked = drifted + targets.filter(({ status }) => status === "matching").length;
  if (checked === 0) return "No target was checked.";
  const others = targets.length - checked;
  const rest = others > 0 ? ` ${number(others)} more ${others > 1 ? "were" : "was"} not checked.` : "";
  return `${drifted ? `Drift in ${number(drifted)} of` : "No drift in"} ${count(checked, "target")}.${rest}`;
}

/** The targets that share each difference, the most common first. */
export function driftGroups(targets: readonly Pick<TargetDrift, "name" | "differences">[]): TargetGroup[] {
  const found = targets.flatMap(({ name, differences = [] }) =>
    differences.map((difference) => ({ name, difference })),
  );
  return groupsOf(found, ({ difference }) => JSON.stringify(difference)).map((group) => {
    const [{ difference }] = group;
    return {
      heading: `${count(group.length, "target")} ${predicate(difference, group.length > 1)} ${nameOf(difference)}`,
      lines: difference.traits.map(
        ({ trait, expected = "not set", actual = "not set" }) => `${trait} is ${actual}, not ${expected}`,
      ),
      names: group.map(({ name }) => name),
    };
  });
}

function predicate({ change }: Difference, plural: boolean): string {
  if (change === "missing") return plural ? "lack" : "lacks";
  return `${plural ? "have" : "has"} ${change === "extra" ? "an extra" : "a different"}`;
}
