import { parentPort, workerData } from "node:worker_threads";
import { failureOf } from "../../protocol/errors.ts";
import { surviveLateQueries } from "../kit/code-call.ts";
import type { Task } from "../kit/driver.ts";
import { perform } from "../kit/perform.ts";
import type { Program } from "../kit/program.ts";
import { dialect } from "./dialect.ts";
import { driver } from "./driver.ts";
import type { FromWorker, ToWorker } from "./workers/messages.ts";
import { importSetup } from "./workers/setup-deadline.ts";

/** Shared memory, because this thread takes no messages while it works. */
const cancelFlag: Int32Array = workerData;
const programs = new Map<string, Program>();

function post(message: FromWorker): void {
  parentPort?.postMessage(message);
}

surviveLateQueries();

parentPort?.on("message", async ({ job, programs: added }: ToWorker) => {
  for (const program of added) programs.set(program.hash, program);
  const task: Task = {
    settings: job.settings,
    report: (progress) => post({ progress }),
    cancelled: () => Atomics.load(cancelFlag, 0) === 1,
    onCancel: () => () => {},
  };
  try {
    await importSetup(job.settings, (loading) => post({ loading }));
    post({ result: await perform(job, { driver, dialect, programs }, task) });
  } catch (error) {
    post({ failure: failureOf(error) });
  }
});
