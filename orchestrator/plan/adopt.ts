import type { Step } from "../../protocol/model.ts";
import type { ForeignEntry } from "../tools/tool.ts";
import { compare, emptyPlan, type Project, planAfter, unadopted } from "./compare.ts";
import { type Plan, type Planner, type Problem, record, type Tolerance, waive } from "./plan.ts";

/** Records what another tool's history says has run, where it agrees with the files. It runs nothing. */
export function adoptPlanner(project: Project, tolerance: Tolerance): Planner {
  const { catalog, otherTools } = project;
  const ranks = new Map(catalog.all.map(({ id }, index) => [id, index]));
  const rankOf = ({ migration, checkpoint }: ForeignEntry): number =>
    checkpoint ? -1 : (ranks.get(migration?.id ?? "") ?? -1);

  return (history) => {
    const unchanged = emptyPlan(compare(project, history));
    const foreign = otherTools.historyIn(history);
    if (!foreign) return unchanged;
    const tool = foreign.tool.name;
    const blocked = (...problems: Problem[]): Plan => ({ ...unchanged, problems });
    if (foreign.conflicting.length > 0) {
      const message = `It has the histories of ${[tool, ...foreign.conflicting].join(" and ")}. Say which is true with --from.`;
      return blocked({ code: "foreign_history", message, remedy: "none" });
    }
    // An empty history beside the application's tables says nothing about where those came from.
    const hasUntrackedTables = history.kind === "untracked" && history.foreign?.populated;
    if (foreign.entries.length === 0 && hasUntrackedTables) {
      return blocked({ code: "untracked", message: `The target has tables, but ${tool} has recorded no migration.` });
    }

    // A revert leaves no mark for a table that it could not see, which goes on listing what is gone.
    const isEmptied = history.kind === "tracked" && history.entries.length === 0 && !history.reverted?.length;
    const mayBeStale = otherTools.isFoundByName || !history.foreign?.populated;
    if (isEmptied && foreign.entries.length > 0 && mayBeStale) {
      const message = `${tool} lists migrations, but Flotilla's own history is empty, as after a revert. Apply them, or if the target has them, baseline it.`;
      return blocked({ code: "foreign_history", message, remedy: "none" });
    }

    const entries = unadopted(foreign, history, catalog).sort((a, b) => rankOf(a) - rankOf(b));
    const { problems, warnings } = waive(
      entries.flatMap((entry) => problemsOf(entry, tool)),
      tolerance,
    );
    if (problems.length > 0) return blocked(...problems);
    // A repeatable migration is simply due again if it has changed, or if our own history lacks it, as after a revert.
    const isDueAgain = ({ migration, intact }: ForeignEntry): boolean =>
      migration?.repeat !== undefined && (intact === false || history.kind === "tracked");
    const steps = entries.filter((entry) => !isDueAgain(entry)).map(stepFor);
    if (steps.length === 0 && history.kind === "tracked") return unchanged;
    const after = planAfter(project, history, steps);
    return {
      ...unchanged,
      steps,
      startsHistory: history.kind !== "tracked",
      goal: after.version,
      remaining: after.pending,
      problems: [],
      lasting: after.problems,
      warnings: [...after.warnings, ...warnings],
    };
  };
}

function problemsOf({ key, migration, failed, intact }: ForeignEntry, tool: string): Problem[] {
  const problem = (code: Problem["code"], message: string): Problem[] => [
    { migration: migration?.id ?? key, file: migration?.up.file, remedy: "adopt", code, message },
  ];
  if (failed) return problem("interrupted", `${tool} has marked migration ${key} as failed or dirty.`);
  if (!migration) return problem("missing_file", `${tool} applied migration ${key}, which has no file here.`);
  if (intact === false && !migration.repeat)
    return problem("changed", `${migration.up.file} does not fit the checksum that ${tool} recorded.`);
  return [];
}

function stepFor({ key, migration, checkpoint }: ForeignEntry): Step {
  if (!migration) return record({ id: key, name: "", checksum: "" }, "retired");
  return record(migration, checkpoint ? "squashed" : "adopted");
}
