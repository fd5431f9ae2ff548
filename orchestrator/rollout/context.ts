import { getOrInsert } from "../../protocol/collections.ts";
import type { Script, Step } from "../../protocol/model.ts";
import type { Catalog } from "../migrations/catalog.ts";
import type { Project } from "../plan/compare.ts";
import type { Planner } from "../plan/plan.ts";
import type { Run } from "../run/run.ts";

/** What is to be done to every target of a run. */
export interface RolloutContext extends Project {
  readonly run: Run;
  readonly planner: Planner;
  readonly mode: "commit" | "atomic" | "rehearse";
  readonly create: boolean;
  /** The steps rest on another tool's history, which must hold still while they are recorded. */
  readonly adopting?: boolean;
}

const scriptsByPlan = new WeakMap<readonly Step[], readonly Script[]>();

/** The scripts that the steps run. Many targets share a plan, so they share the list too. */
export function scriptsOf(steps: readonly Step[], catalog: Catalog): readonly Script[] {
  return getOrInsert(scriptsByPlan, steps, () =>
    steps.flatMap((step) => ("script" in step && catalog.script(step.script)) || []),
  );
}
