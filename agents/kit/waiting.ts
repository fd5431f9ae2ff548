import { setTimeout as sleep } from "node:timers/promises";
import { cancelled, fault } from "../../protocol/errors.ts";
import type { Target } from "../../protocol/model.ts";
import type { Task } from "./driver.ts";

const REPORT_AFTER_MS = 500;
const LONGEST_PAUSE_MS = 200;

export function throwIfCancelled(task: Task): void {
  if (task.cancelled()) throw cancelled();
}

/**
 * Repeats an attempt until it returns something. The wait is ours and not the server's, so it can be cancelled, and
 * it holds no snapshot that the lock's owner might in turn wait for.
 */
export async function waitForLock<T>(
  task: Task,
  attempt: () => T | undefined | Promise<T | undefined>,
  holder: () => string | Promise<string>,
): Promise<T> {
  const started = performance.now();
  let reported = false;
  for (let pause = 5; ; pause = Math.min(pause * 2, LONGEST_PAUSE_MS)) {
    const result = await attempt();
    if (result !== undefined) return result;
    throwIfCancelled(task);
    const waited = performance.now() - started;
    if (waited >= task.settings.lockWaitMs) {
      throw fault("locked", `The target is locked by ${await holder()}.`, {
        hint: "Run the command again when that has finished, or wait longer with --lock-wait.",
      });
    }
    if (waited >= REPORT_AFTER_MS && !reported) {
      task.report({ kind: "waiting", message: `waiting for ${await holder()}` });
      reported = true;
    }
    await sleep(pause * (0.5 + Math.random()));
  }
}

/** Reads one target after another, until the task is cancelled. */
export async function readEach<T>(
  targets: readonly Target[],
  task: Task,
  read: (target: Target) => Promise<T>,
): Promise<T[]> {
  const results: T[] = [];
  for (const target of targets) {
    throwIfCancelled(task);
    results.push(await read(target));
  }
  return results;
}
