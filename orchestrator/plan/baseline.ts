import { compare, emptyPlan, type Project } from "./compare.ts";
import { type Planner, record } from "./plan.ts";

/**
 * Records the first `through` migrations as run, on targets that have tables and no history. Anywhere else that would
 * be untrue: a history knows better, and an empty target has had none.
 */
export function baselinePlanner(project: Project, through: number): Planner {
  const covered = project.catalog.versioned.slice(0, through);
  return (history) => {
    const unchanged = emptyPlan(compare(project, history));
    if (history.entries.length > 0) {
      const behind = covered.some(({ id }) => unchanged.pending.includes(id));
      return behind
        ? { ...unchanged, warnings: [...unchanged.warnings, "Left as it is, because it has a history already."] }
        : unchanged;
    }
    if (history.kind === "empty" && through > 0) {
      const warning = "Left as it is, because it has no tables. `apply` will run every migration on it.";
      return { ...unchanged, warnings: [warning] };
    }
    return {
      ...unchanged,
      problems: [],
      goal: covered.at(-1)?.id ?? null,
      remaining: unchanged.pending.slice(through),
      steps: covered.map((migration) => record(migration, "baseline")),
      startsHistory: history.kind !== "tracked",
    };
  };
}
