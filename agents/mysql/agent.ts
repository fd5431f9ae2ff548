import { fault } from "../../protocol/errors.ts";
import { perform } from "../kit/perform.ts";
import type { Agent } from "../kit/serve.ts";
import { dialect } from "./dialect.ts";
import { driver } from "./driver.ts";

export const agent: Agent = {
  name: "mysql",
  capabilities: ["create", "query", "databases", "inspect", "erase", "code"],
  dialect,
  async perform(job, programs, task) {
    // Steps that only write the history can be one transaction.
    const needsRollback =
      job.type === "Apply" &&
      (job.mode === "rehearse" || (job.mode === "atomic" && job.steps.some((step) => "script" in step)));
    if (needsRollback) throw fault("unsupported", "MySQL cannot roll a migration back.");
    return perform(job, { driver, dialect, programs }, task);
  },
  // No connection outlives its job.
  close: async () => {},
};
