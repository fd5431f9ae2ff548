import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { cancelled, FlotillaError, fault, messageOf } from "../../../protocol/errors.ts";
import type { Task } from "../../kit/driver.ts";
import type { Job, JobResult } from "../../kit/perform.ts";
import type { Program } from "../../kit/program.ts";
import type { FromWorker, ToWorker } from "./messages.ts";
import { overdueSetup, setupDeadline } from "./setup-deadline.ts";

/** When no job has ended for this long, the threads are taken to be stuck or waiting, and another is started. */
const STALL_MS = 100;
/** Every job in flight may come to need a thread. Past this many they queue. */
const MAX_THREADS = 64;
/** More than this would only wait for the orchestrator, or for each other at the disk. */
const MAX_BUSY_THREADS = 8;

interface QueuedJob {
  readonly job: Job;
  readonly programs: ReadonlyMap<string, Program>;
  readonly task: Task;
  resolve(result: JobResult): void;
  reject(error: Error): void;
}

/** One worker thread, and the job that it is doing. */
class Thread {
  readonly #cancelFlag = new Int32Array(new SharedArrayBuffer(4));
  readonly #worker: Worker;
  readonly #known = new Set<string>();
  #queued: QueuedJob | undefined;
  #stopListening = (): void => {};

  constructor(onIdle: (thread: Thread) => void, onExit: (thread: Thread) => void) {
    this.#worker = new Worker(new URL("./sqlite-worker.js", import.meta.url), {
      workerData: this.#cancelFlag,
      stdout: true,
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    // Users' code runs here, and stdout belongs to the protocol.
    this.#worker.stdout.on("data", (chunk: Buffer) => process.stderr.write(chunk));
    const onLoading = setupDeadline((error) => {
      this.#release()?.reject(error);
      void this.#worker.terminate();
    });
    this.#worker.on("message", (message: FromWorker) => {
      if ("loading" in message) return onLoading(message.loading);
      if ("progress" in message) return this.#queued?.task.report(message.progress);
      if ("result" in message) this.#release()?.resolve(message.result);
      else this.#release()?.reject(new FlotillaError(message.failure));
      onIdle(this);
    });
    let cause = "it exited";
    this.#worker.on("error", (error) => {
      cause = messageOf(error);
    });
    this.#worker.on("exit", () => {
      this.#release()?.reject(fault("agent_crashed", `The thread that worked on this target ended: ${cause}`));
      onExit(this);
    });
  }

  take(queued: QueuedJob): void {
    const { job, programs, task } = queued;
    this.#queued = queued;
    Atomics.store(this.#cancelFlag, 0, 0);
    this.#stopListening = task.onCancel(() => Atomics.store(this.#cancelFlag, 0, 1));
    const added: Program[] = [];
    for (const step of job.type === "Apply" ? job.steps : []) {
      const program = "script" in step && !this.#known.has(step.script) ? programs.get(step.script) : undefined;
      if (program) added.push(program);
      if (program) this.#known.add(program.hash);
    }
    this.#worker.postMessage({ job, programs: added } satisfies ToWorker);
  }

  #release(): QueuedJob | undefined {
    const queued = this.#queued;
    this.#queued = undefined;
    this.#stopListening();
    return queued;
  }
}

/** The driver blocks its thread, so jobs run in workers: a few, and more when those are held up. */
export class WorkerPool {
  readonly #threads = new Set<Thread>();
  readonly #idle: Thread[] = [];
  readonly #queue: QueuedJob[] = [];
  /** A thread spends much of its time waiting for the disk, so there is one more than there are cores. */
  #size = Math.min(availableParallelism() + 1, MAX_BUSY_THREADS);
  #stallTimer: NodeJS.Timeout | undefined;

  /** A thread takes a while to start, so the first does so while the agent is still loading. */
  constructor() {
    this.#idle.push(this.#spawn());
  }

  perform(job: Job, programs: ReadonlyMap<string, Program>, task: Task): Promise<JobResult> {
    return new Promise((resolve, reject) => {
      const overdue = overdueSetup(job.settings);
      if (overdue) return reject(overdue);
      const queued = { job, programs, task, resolve, reject };
      this.#queue.push(queued);
      // A cancelled job that waited on for a thread would pass for a stuck one, and get the agent killed.
      task.onCancel(() => {
        if (!this.#queue.includes(queued)) return;
        this.#queue.splice(this.#queue.indexOf(queued), 1);
        reject(cancelled());
      });
      this.#dispatch();
    });
  }

  #dispatch(): void {
    for (let queued = this.#queue[0]; queued; queued = this.#queue[0]) {
      const thread = this.#idle.pop() ?? (this.#threads.size < this.#size ? this.#spawn() : undefined);
      if (!thread) break;
      this.#queue.shift();
      thread.take(queued);
    }
    if (this.#queue.length > 0) this.#stallTimer ??= setTimeout(() => this.#grow(), STALL_MS);
  }

  #grow(): void {
    this.#stallTimer = undefined;
    if (this.#queue.length > 0) this.#size = Math.min(this.#size + 1, MAX_THREADS);
    this.#dispatch();
  }

  #spawn(): Thread {
    const thread = new Thread(
      (idle) => {
        this.#idle.push(idle);
        this.#stallTimer?.refresh();
        this.#dispatch();
      },
      (dead) => {
        this.#threads.delete(dead);
        if (this.#idle.includes(dead)) this.#idle.splice(this.#idle.indexOf(dead), 1);
        this.#dispatch();
      },
    );
    this.#threads.add(thread);
    return thread;
  }
}
