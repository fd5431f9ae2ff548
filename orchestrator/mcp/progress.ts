import { number } from "../run/phrases.ts";
import type { RunEvent } from "../run/run.ts";

export type Notify = (progress: { progress: number; total?: number; message: string }) => void;

const TICK_MS = 250;
/** Clients give up on a silent call, and a long migration or a bake has no news. */
const IDLE_TICKS = 20;

/** Turns a run's events into a few notifications a second. A target counts once when read, and once when changed. */
export class Progress {
  readonly #notify: Notify;
  readonly #changes: boolean;
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  #targets: number | undefined;
  #reviewed = 0;
  #finished = 0;
  #message = "starting";
  #sent = { message: this.#message, ticksAgo: 0, count: 0 };

  constructor(notify: Notify, changes: boolean) {
    this.#notify = notify;
    this.#changes = changes;
  }

  note(event: RunEvent): void {
    switch (event.type) {
      case "reviewed":
        // Gates and drift read some targets again.
        if (this.#reviewed === this.#targets) break;
        this.#targets ??= event.total;
        this.#reviewed = Math.max(this.#reviewed, event.done);
        this.#message = `reviewed ${number(event.done)} of ${number(event.total)}`;
        break;
      case "wave_started":
        this.#message = `wave ${event.wave} of ${event.waves}: ${number(this.#finished)} finished`;
        break;
      case "target_finished":
        this.#finished += 1;
        this.#message = this.#message.replace(/[\d,]+ finished$/, `${number(this.#finished)} finished`);
        break;
      case "gate":
        this.#message = `after wave ${event.wave}: ${event.message}`;
    }
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #tick(): void {
    this.#sent.ticksAgo += 1;
    if (this.#message === this.#sent.message && this.#sent.ticksAgo < IDLE_TICKS) return;
    const count = this.#sent.count + 1;
    this.#sent = { message: this.#message, ticksAgo: 0, count };
    // The protocol wants a greater number each time, so a fraction that grows towards 1 is added.
    const progress = this.#reviewed + this.#finished + count / (count + 1000);
    // Putting the result together is the last step.
    const total = this.#targets && this.#targets * (this.#changes ? 2 : 1) + 1;
    this.#notify({ progress, total, message: this.#message });
  }
}
