import { fault } from "../../protocol/errors.ts";
import type { Settings, Step } from "../../protocol/model.ts";
import { perform } from "../kit/perform.ts";
import type { Program } from "../kit/program.ts";
import { isShared } from "../kit/program.ts";
import type { Agent } from "../kit/serve.ts";
import { dialect } from "./dialect.ts";
import { driver } from "./driver.ts";
import { precheck } from "./guard/precheck.ts";
import { endLeases } from "./scratch/leases.ts";

export const agent: Agent = {
  name: "mysql",
  capabilities: ["create", "query", "databases", "inspect", "erase", "preview-erase", "code", "precheck"],
  dialect,
  async perform(job, loaded, task) {
    const programs = "steps" in job ? withShared(loaded, job.steps, job.settings) : loaded;
    if (job.type === "Precheck") return { refused: await precheck(job, programs, task) };
    // Steps that only write the history can be one transaction.
    const needsRollback =
      job.type === "Apply" &&
      (job.mode === "rehearse" || (job.mode === "atomic" && job.steps.some((step) => "script" in step)));
    if (needsRollback) throw fault("unsupported", "MySQL cannot roll a migration back.");
    return perform(job, { driver, dialect, programs }, task);
  },
  // No other connection outlives its job.
  close: endLeases,
};

type Programs = ReadonlyMap<string, Program>;

/** The migrations that the config lists count as if they said `shared on`. */
function withShared(programs: Programs, steps: readonly Step[], settings: Settings): Programs {
  const shared = steps.flatMap((step) => {
    const program =
      "script" in step && isShared(undefined, step.migration.id, settings) ? programs.get(step.script) : undefined;
    return program ? [[program.hash, { ...program, options: { ...program.options, shared: true } }] as const] : [];
  });
  return shared.length === 0 ? programs : new Map([...programs, ...shared]);
}
