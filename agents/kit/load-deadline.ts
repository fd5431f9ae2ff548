import { runInNewContext } from "node:vm";
import { DEADLINES } from "../../protocol/deadlines.ts";
import { importModule, type ModuleLoader } from "./code.ts";

/** For the library, where no supervisor can give up on the process that imports. */
export const importWithinDeadline: ModuleLoader = (program) => {
  const overdue = new Error(`its import did not end within ${DEADLINES.loadMs / 1000} s.`);
  // Only this can end a loop that never lets a timer fire.
  const interruptible = <T>(evaluate: () => T): T => {
    try {
      return runInNewContext("evaluate()", { evaluate }, { timeout: DEADLINES.loadMs });
    } catch (error) {
      throw (error as { code?: string } | undefined)?.code === "ERR_SCRIPT_EXECUTION_TIMEOUT" ? overdue : error;
    }
  };
  return new Promise((resolve, reject) => {
    const timer = setTimeout(reject, DEADLINES.loadMs, overdue);
    importModule(program, interruptible)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
};
