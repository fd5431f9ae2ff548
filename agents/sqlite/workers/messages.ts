import type { Progress } from "../../../protocol/events.ts";
import type { Failure } from "../../../protocol/model.ts";
import type { Job, JobResult } from "../../kit/perform.ts";
import type { Program } from "../../kit/program.ts";

/** A worker does one job at a time. `programs` are those that the job needs and the worker has not been sent. */
export interface ToWorker {
  readonly job: Job;
  readonly programs: readonly Program[];
}

export type FromWorker =
  /** The setup module that the worker is importing, or null when that has ended. */
  | { readonly loading: string | null }
  | { readonly progress: Progress }
  | { readonly result: JobResult }
  | { readonly failure: Failure };
