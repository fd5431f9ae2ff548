import type { Step } from "../../protocol/model.ts";
import { refOf } from "../migrations/migration.ts";
import type { Claim } from "../tools/tool.ts";
import { afterSteps, compare, emptyPlan, type Project, unadopted } from "./compare.ts";
import { type Planner, type Problem, type Tolerance, waive } from "./plan.ts";

/** Records what another tool's history says has run, where it agrees with the files. It runs nothing. */
export function adoptPlanner(project: Project, tolerance: Tolerance): Planner {
  const { catalog, otherTools } = project;
  const ranks = new Map(catalog.all.map(({ id }, index) => [id, index]));
  const rankOf = ({ migration, checkpoint }: Claim): number =>
    checkpoint ? -1 : (ranks.get(migration?.id ?? "") ?? -1);

  return (history) => {
    const unchanged = emptyPlan(compare(project, history));
    const testimony = otherTools.testimony(history);
    if (!testimony) return unchanged;
    const tool = testimony.tool.name;
    const blocked = (...problems: Problem[]): typeof unchanged => ({ ...unchanged, problems });
    if (testimony.rivals.length > 0) {
      const message = `It has the histories of ${[tool, ...testimony.rivals].join(" and ")}. Say which is true with --from.`;
      return blocked({ code: "foreign_history", message, remedy: "none" });
    }
    // An empty history beside the application's tables says nothing about where those came from.
    if (testimony.claims.length === 0 && history.kind === "untracked" && history.foreign?.populated) {
      return blocked({ code: "untracked", message: `The target has tables, but ${tool} has recorded no migration.` });
    }

    // A revert leaves no mark for a table that it could not see, which goes on listing what is gone.
    const isEmptied = history.kind === "tracked" && history.entries.length === 0 && !history.reverted?.length;
    const mayBeStale = otherTools.isFoundByName || !history.foreign?.populated;
    if (isEmptied && testimony.claims.length > 0 && mayBeStale) {
      const message = `${tool} lists migrations, but Flotilla's own history is empty, as after a revert. Apply them, or if the target has them, baseline it.`;
      return blocked({ code: "foreign_history", message, remedy: "none" });
    }

    const claims = unadopted(testimony, history, catalog).sort((a, b) => rankOf(a) - rankOf(b));
    const { problems, warnings } = waive(
      claims.flatMap((claim) => objectionTo(claim, tool)),
      tolerance,
    );
    if (problems.length > 0) return blocked(...problems);
    // A repeatable migration is simply due again if it has changed, or if our own history lacks it, as after a revert.
    const steps = claims
      .filter(({ migration, intact }) => !(migration?.repeat && (intact === false || history.kind === "tracked")))
      .map(stepFor);
    if (steps.length === 0 && history.kind === "tracked") return unchanged;
    const after = compare(project, afterSteps(history, steps));
    return {
      ...unchanged,
      steps,
      startsHistory: history.kind !== "tracked",
      goal: after.version,
      remaining: after.pending.map(({ id }) => id),
      problems: [],
      lasting: after.problems,
      warnings: [...after.warnings, ...warnings],
    };
  };
}

function objectionTo({ key, migration, failed, intact }: Claim, tool: string): Problem[] {
  const about = { migration: migration?.id ?? key, file: migration?.up.file, remedy: "adopt" } as const;
  if (failed)
    return [{ ...about, code: "interrupted", message: `${tool} has marked migration ${key} as failed or dirty.` }];
  if (!migration)
    return [{ ...about, code: "missing_file", message: `${tool} applied migration ${key}, which has no file here.` }];
  if (intact === false && !migration.repeat) {
    return [
      { ...about, code: "changed", message: `${migration.up.file} does not fit the checksum that ${tool} recorded.` },
    ];
  }
  return [];
}

function stepFor({ key, migration, checkpoint }: Claim): Step {
  if (!migration) return { action: "record", migration: { id: key, name: "", checksum: "" }, state: "retired" };
  return { action: "record", migration: refOf(migration), state: checkpoint ? "squashed" : "adopted" };
}
