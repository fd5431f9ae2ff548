import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { DEADLINES } from "../../protocol/deadlines.ts";

/** What a server says of our session, when it is asked by another road. */
export type Liveness =
  | {
      /** `unknown`: the server is there but will not say, as when it is full. `silent`: nothing answered. */
      readonly state: "working" | "unknown" | "silent";
    }
  | {
      /** The session waits for its client, or is not there. */
      readonly state: "idle";
      /** Changes whenever the session receives something. */
      readonly activity: string;
    };

export const GONE: Liveness = { state: "idle", activity: "" };

/** One engine's side of a `LivenessWatch`. */
export interface Watched {
  socket(): Socket | undefined;
  /** It is the server's turn: an answer is due, and we are ready to read it. */
  awaitsAnswer(): boolean;
  /**
   * Ends within a bounded time, and never throws. With `evict` it also ends the session if that is idle and certainly
   * ours, and `idle` then means that nothing is left to do.
   */
  ask(evict: boolean): Promise<Liveness>;
  /** Fails whatever waits on the connection. */
  cut(reason: Error): void;
  onWait?(message: string): void;
}

/** Less than this between two looks is a ping or a new statement, and no sign that the other end reads. */
const UPLOAD_STEP_BYTES = 4096;
const SLOWEST_BYTES_PER_MS = 10;
const EVICTION_TRIES = 20;
/** A cancelled command has little time, so closing waits only this long for the old session to be ended. */
const EVICTION_WAIT_MS = 300;
const CANNOT_ASK =
  "the server cannot be asked over a second connection. The statement may still be running, so it is not cut off; --timeout sets a limit";

/** The time since a connection last had traffic, and what the server has said since. */
interface Silence {
  ms: number;
  askAtMs: number;
  provenAtMs: number;
  activity?: string;
  /** When the user was last told that the server cannot be asked. */
  announcedAtMs?: number;
}

/**
 * Ends a wait on a connection that has gone silent, and never one for a statement that the server is still running.
 * It only samples the socket on a timer, so a statement costs nothing, whoever sends it. It counts ticks and not the
 * clock, so that a pause of our own process is not taken for the network's.
 */
export class LivenessWatch {
  readonly #watched: Watched;
  readonly #timer = setInterval(() => this.#tick(), DEADLINES.tickMs).unref();
  #silence: Silence | undefined;
  #asking = false;
  #stopped = false;
  #eviction: Promise<Liveness> | undefined;
  #traffic: Traffic;
  /** What had been sent before the last answer. */
  #answeredBytes: number;

  constructor(watched: Watched) {
    this.#watched = watched;
    this.#traffic = trafficOn(watched.socket());
    this.#answeredBytes = this.#traffic.sent;
  }

  /** The connection ended without the server's word, so its session may live on there, with its locks. */
  orphaned(): void {
    if (this.#stopped) return;
    this.#stop();
    this.#eviction = this.#watched.ask(true);
    void this.#eviction.then((first) => this.#keepEvicting(first));
  }

  async close(): Promise<void> {
    this.#stop();
    if (this.#eviction) await Promise.race([this.#eviction, sleep(EVICTION_WAIT_MS)]);
  }

  #stop(): void {
    this.#stopped = true;
    clearInterval(this.#timer);
  }

  #tick(): void {
    const silence = this.#look();
    if (!silence) return;
    silence.ms += DEADLINES.tickMs;
    if (this.#asking || silence.ms < silence.askAtMs) return;
    this.#asking = true;
    void this.#watched.ask(false).then(async (liveness) => {
      if (!this.#stopped && this.#look() === silence) await this.#judge(liveness, silence);
      this.#asking = false;
    });
  }

  /** Gives the present stretch of quiet, if there is one. */
  #look(): Silence | undefined {
    const [before, now] = [this.#traffic, trafficOn(this.#watched.socket())];
    this.#traffic = now;
    if (now.received !== before.received) this.#answeredBytes = before.sent;
    const moved = now.received !== before.received || now.sent - before.sent >= UPLOAD_STEP_BYTES;
    if (moved || !this.#watched.awaitsAnswer()) this.#silence = undefined;
    else this.#silence ??= { ms: 0, askAtMs: DEADLINES.quietMs, provenAtMs: 0 };
    return this.#silence;
  }

  async #judge(liveness: Liveness, silence: Silence): Promise<void> {
    const { state } = liveness;
    const seconds = Math.round(silence.ms / 1000);
    const earlier = silence.activity;
    silence.activity = liveness.state === "idle" ? liveness.activity : undefined;
    if (state === "unknown" && silence.ms >= 2 * (silence.announcedAtMs ?? 0)) {
      silence.announcedAtMs = silence.ms;
      this.#watched.onWait?.(`no answer for ${seconds} s; ${CANNOT_ASK}`);
    }
    const received = earlier !== undefined && silence.activity !== undefined && earlier !== silence.activity;
    if (state === "working" || state === "unknown" || received) {
      silence.provenAtMs = silence.ms;
      silence.askAtMs = silence.ms + DEADLINES.quietMs;
      return;
    }
    silence.askAtMs = silence.ms + DEADLINES.confirmMs;
    const unprovenMs = silence.ms - silence.provenAtMs;
    const drainMs = Math.min((this.#traffic.sent - this.#answeredBytes) / SLOWEST_BYTES_PER_MS, DEADLINES.drainMs);
    if (unprovenMs < drainMs) return;
    if (state === "idle" && earlier !== undefined) {
      this.#watched.cut(new Error(`nothing came for ${seconds} s, and the server is not working on the statement`));
      this.orphaned();
    } else if (state === "silent" && unprovenMs >= DEADLINES.silentMs) {
      this.#watched.cut(new Error(`nothing came for ${seconds} s, and the server does not answer`));
      this.orphaned();
    }
  }

  /** The network may come back, or the session finish its statement, while a retry waits for its lock. */
  async #keepEvicting(first: Liveness): Promise<void> {
    for (let tries = 1, liveness = first; liveness.state !== "idle" && tries < EVICTION_TRIES; ) {
      await sleep(DEADLINES.confirmMs, undefined, { ref: false });
      liveness = await this.#watched.ask(true);
      if (liveness.state !== "working") tries += 1;
    }
  }
}

interface Traffic {
  readonly received: number;
  readonly sent: number;
}

/** Node's own counts move only when a whole write ends. Those of the TCP handle, which lies under TLS, move with it. */
interface Handle {
  readonly _parent?: Handle;
  readonly bytesRead?: number;
  readonly bytesWritten?: number;
  readonly writeQueueSize?: number;
}

function trafficOn(socket: Socket | undefined): Traffic {
  const outer = (socket as { _handle?: Handle | null } | undefined)?._handle;
  const handle = outer?._parent ?? outer;
  return {
    received: handle?.bytesRead ?? socket?.bytesRead ?? 0,
    sent: (handle?.bytesWritten ?? socket?.bytesWritten ?? 0) - (handle?.writeQueueSize ?? 0),
  };
}

/** Gives the server its time for one question. `giveUp` must make the question fail. */
export async function withinAskTime<T>(question: Promise<T>, giveUp: () => void): Promise<T> {
  const timer = setTimeout(giveUp, DEADLINES.askMs);
  return question.finally(() => clearTimeout(timer));
}
