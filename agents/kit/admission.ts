import { setTimeout as sleep } from "node:timers/promises";
import { getOrInsert } from "../../protocol/collections.ts";
import { DEADLINES } from "../../protocol/deadlines.ts";
import { FlotillaError, failureOf, messageOf } from "../../protocol/errors.ts";
import type { Task } from "./driver.ts";
import { throwIfCancelled } from "./waiting.ts";

/** Why an attempt failed: there is no room, the server may be starting, or the network gave no answer. */
export type Refusal = "full" | "restarting" | "refused" | "silent";

/** One of our connections to a server. */
export interface Slot {
  /** The task that it serves. */
  task?: Task | undefined;
  /** `turnedAway` says that a pooler found no backend for it, so its end makes room for nobody. */
  release(turnedAway?: boolean): void;
}

const RESTART_PAUSES_MS = [50, 200, 600];
const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 800;
const ANNOUNCE_AFTER_MS = 500;
const FULL_HINT = "The server or its pooler had no room. Lower --per-server, or raise its limit on connections.";

const servers = new Map<string, Admission>();

export function admissionTo(server: string): Admission {
  return getOrInsert(servers, server, () => new Admission());
}

/** How one server has been receiving this process, so that a thousand targets need not each find that out. */
export class Admission {
  readonly #open = new Set<Slot & { readonly since: number }>();
  /** Tasks that wait for room. The connections that they already hold will make none. */
  readonly #waiting = new Set<Task>();
  /** Since when it has been full with none of our work getting through. */
  #stuckSince = 0;
  #refusedAt = -Infinity;
  #down: { readonly until: number; readonly error: unknown } | undefined;

  occupy(): Slot {
    const slot = {
      since: performance.now(),
      release: (turnedAway?: boolean): void => {
        if (this.#open.delete(slot) && !turnedAway) this.#stuckSince = performance.now();
      },
    };
    this.#open.add(slot);
    return slot;
  }

  /** Like `retry`, for opening a connection. A server that was just found down is not tried. */
  connect<T>(task: Task | undefined, attempt: () => Promise<T>, classify: Classifier): Promise<T> {
    const down = this.#down;
    return down && performance.now() < down.until ? Promise.reject(down.error) : this.retry(task, attempt, classify);
  }

  /**
   * Repeats an attempt that the server refuses. A full one is tried for as long as our other connections are at work
   * on it, since each makes room when it ends, and then for `fullMs`.
   */
  retry<T>(task: Task | undefined, attempt: () => Promise<T>, classify: Classifier): Promise<T> {
    return this.#retry(task, attempt, classify).finally(() => task && this.#waiting.delete(task));
  }

  async #retry<T>(task: Task | undefined, attempt: () => Promise<T>, classify: Classifier): Promise<T> {
    const started = performance.now();
    let announceAt = started + ANNOUNCE_AFTER_MS;
    for (let tries = 0, restarts = 0; ; tries += 1) {
      const began = performance.now();
      try {
        return await attempt();
      } catch (error) {
        const refusal = classify(error);
        if (!refusal) throw error;
        if (task) throwIfCancelled(task);
        const now = performance.now();
        let pause: number | undefined;
        if (refusal === "full") {
          if (task) this.#waiting.add(task);
          if (!this.#mayMakeRoom(began)) throw withoutRoom(error);
          pause = Math.min(FIRST_PAUSE_MS * 2 ** tries, LONGEST_PAUSE_MS);
        } else if (refusal !== "silent") pause = RESTART_PAUSES_MS[restarts++];
        if (pause === undefined) {
          // The server's other targets get this answer at once, for as long as it took to find out.
          if (refusal !== "restarting") this.#down = { until: 2 * now - started, error };
          throw error;
        }
        if (refusal !== "full") task?.report({ kind: "retrying", message: `connecting again: ${messageOf(error)}` });
        else if (now >= announceAt) {
          announceAt = now + DEADLINES.announceMs;
          task?.report({ kind: "waiting", message: `waiting for a connection: ${messageOf(error)}` });
        }
        await sleep(pause * (0.5 + Math.random()));
        if (task) throwIfCancelled(task);
      }
    }
  }

  #mayMakeRoom(began: number): boolean {
    const now = performance.now();
    if (began - this.#refusedAt > DEADLINES.fullMs) this.#stuckSince = Math.max(this.#stuckSince, began);
    this.#refusedAt = now;
    // A connection no older than this attempt may be standing in the same queue.
    const oldest = [...this.#open].find(({ task }) => !task || !this.#waiting.has(task));
    if (oldest && now - oldest.since > 2 * (now - began)) this.#stuckSince = now;
    return now - this.#stuckSince < DEADLINES.fullMs;
  }
}

type Classifier = (error: unknown) => Refusal | undefined;

function withoutRoom(error: unknown): FlotillaError {
  return new FlotillaError({ ...failureOf(error), code: "unreachable", hint: FULL_HINT });
}

/** What the system's code for a failure to connect says about trying again. */
export function networkRefusal(code: string): Refusal | undefined {
  if (code === "ECONNREFUSED") return "refused";
  if (/^(ECONNRESET|EPIPE|EAI_AGAIN|ENOENT)$/.test(code)) return "restarting";
  // A Unix socket's queue of connections is full.
  if (code === "EAGAIN") return "full";
  return /^(ENOTFOUND|EHOSTUNREACH|ENETUNREACH|ETIMEDOUT)$/.test(code) ? "silent" : undefined;
}

/** A failure to connect, with what it says about trying again. */
export class ConnectError extends FlotillaError {
  readonly refusal: Refusal | undefined;

  constructor(failure: FlotillaError["failure"], refusal: Refusal | undefined) {
    super(failure);
    this.refusal = refusal;
  }
}

export function refusalOf(error: unknown): Refusal | undefined {
  return error instanceof ConnectError ? error.refusal : undefined;
}
