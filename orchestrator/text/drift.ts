import { groupsOf } from "../../protocol/collections.ts";
import type { DriftReport, TargetDrift } from "../operations/drift.ts";
import { count, indent, number, someOf } from "../run/phrases.ts";
import { type Difference, nameOf } from "../schema/diff.ts";
import type { Reference } from "../schema/drift.ts";
import { troubleSections } from "./causes.ts";
import type { TextContext } from "./context.ts";

const DIFFERENCES_SHOWN = 12;
const REFERENCES_SHOWN = 5;
const BASES: Readonly<Record<Reference["basis"], string>> = {
  replay: "compared with a replay of the migrations",
  majority: "compared with the majority",
  peer: "compared with each other, and there is no majority",
  none: "compared with nothing",
};

export function driftText({ targets, references }: DriftReport, textContext: TextContext): string[][] {
  const limit = (shown: number): number => (textContext.verbose ? Infinity : shown);
  const bases = references
    .slice(0, limit(REFERENCES_SHOWN))
    .flatMap(({ engine, version, targets: size, basis, reason }) => [
      `${count(size, `${engine} target`)} at ${version ?? "no version"}: ${BASES[basis]}`,
      ...indent(reason ? [`Not with a replay, because ${reason.replace(/\.$/, "")}.`] : []),
    ]);
  const groups = driftGroups(targets);
  const rows = groups
    .slice(0, limit(DIFFERENCES_SHOWN))
    .flatMap(({ sentence, details, names }) => [sentence, ...indent([...details, someOf(names, limit(3))])]);
  const more = (hidden: number, noun: string): string[] =>
    hidden > 0 ? [`and ${count(hidden, noun)}; --verbose shows all`] : [];
  return [
    [...bases, ...more(references.length - limit(REFERENCES_SHOWN), "more version")],
    [...rows, ...more(groups.length - limit(DIFFERENCES_SHOWN), "more difference")],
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

export interface DriftGroup {
  /** Such as "3 targets lack index orders_by_day on orders". */
  readonly sentence: string;
  readonly details: readonly string[];
  readonly names: readonly string[];
}

/** The targets that share each difference, the most common first. */
export function driftGroups(targets: readonly Pick<TargetDrift, "name" | "differences">[]): DriftGroup[] {
  const found = targets.flatMap(({ name, differences = [] }) =>
    differences.map((difference) => ({ name, difference })),
  );
  return groupsOf(found, ({ difference }) => JSON.stringify(difference)).map((group) => {
    const [{ difference }] = group;
    return {
      sentence: `${count(group.length, "target")} ${predicate(difference, group.length > 1)} ${nameOf(difference)}`,
      details: difference.traits.map(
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
