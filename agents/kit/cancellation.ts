import type { Task } from "./driver.ts";

/** The cancelling side of a task. Unlike an AbortSignal it can fire twice: a request, and then force. */
export class Cancellation implements Pick<Task, "cancelled" | "onCancel"> {
  readonly #listeners = new Set<(force: boolean) => void>();
  #force: boolean | undefined;

  cancel(force: boolean): void {
    this.#force ||= force;
    for (const listener of [...this.#listeners]) listener(this.#force);
  }

  readonly cancelled = (): boolean => this.#force !== undefined;

  readonly onCancel = (listener: (force: boolean) => void): (() => void) => {
    this.#listeners.add(listener);
    if (this.#force !== undefined) listener(this.#force);
    return () => this.#listeners.delete(listener);
  };
}
