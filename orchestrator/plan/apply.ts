import type { Step } from "../../protocol/model.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { type Migration, refOf } from "../migrations/migration.ts";
import { compare, standstill } from "./compare.ts";
import type { Planner, Problem } from "./plan.ts";

export interface Tolerance {
  readonly ignoreOrder?: boolean;
  readonly ignoreChecksum?: boolean;
  readonly ignoreMissing?: boolean;
}

const WAIVERS: Readonly<Partial<Record<Problem["code"], readonly [keyof Tolerance, string]>>> = {
  out_of_order: ["ignoreOrder", "--ignore-order"],
  changed: ["ignoreChecksum", "--ignore-checksum"],
  ahead: ["ignoreMissing", "--ignore-missing"],
  missing_file: ["ignoreMissing", "--ignore-missing"],
};

/** Plans the first `through` versioned migrations and, if those are all of them, the repeatable ones. */
export function applyPlanner(catalog: Catalog, tolerance: Tolerance = {}, through = catalog.versioned.length): Planner {
  const ranks = new Map(catalog.versioned.map(({ id }, index) => [id, index]));
  const rankOf = (id: string | null): number => (id === null ? -1 : (ranks.get(id) ?? Infinity));

  return (history, engine) => {
    const found = compare(catalog, history);
    const waiverOf = ({ code }: Problem): string | undefined => {
      const waiver = WAIVERS[code];
      return waiver && tolerance[waiver[0]] ? waiver[1] : undefined;
    };
    const problems = found.problems.filter((problem) => !waiverOf(problem));
    const waived = found.problems
      .filter(waiverOf)
      .map((problem) => `${problem.message} IGNORED because of ${waiverOf(problem)}.`);
    const halfReverted = history.entries.find(
      ({ state, checkpoint }) => state === "partial" && checkpoint?.direction === "down",
    );
    if (halfReverted)
      problems.push({
        code: "interrupted",
        message: `Migration ${halfReverted.id} is half reverted.`,
        migration: halfReverted.id,
        unfinished: true,
      });
    const still = standstill({ ...found, problems, warnings: [...found.warnings, ...waived] });
    if (problems.length > 0) return still;

    const pending = new Set(found.pending);
    const runsHere = ({ engines }: Migration): boolean => engines?.includes(engine) ?? true;
    const versioned = catalog.versioned.slice(0, through).filter((migration) => pending.has(migration));
    const repeatable = catalog.repeatable.filter(
      (migration) =>
        through === catalog.versioned.length &&
        (pending.has(migration) || (migration.repeat === "always" && runsHere(migration))),
    );
    const due = new Set([...versioned, ...repeatable]);
    const last = versioned.at(-1)?.id ?? null;
    return {
      ...still,
      goal: rankOf(last) > rankOf(found.version) ? last : found.version,
      remaining: found.pending.filter((migration) => !due.has(migration)).map(({ id }) => id),
      steps: [...due].map(
        (migration): Step =>
          runsHere(migration)
            ? { action: "up", migration: refOf(migration), script: migration.up.hash }
            : { action: "record", migration: refOf(migration), state: "skipped" },
      ),
    };
  };
}
