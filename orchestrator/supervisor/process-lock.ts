/** How long the first in the queue waits for those inside, before it may have a process without them. */
const STALL_MS = 2000;

/** The commands that share one agent process. */
interface Group {
  size: number;
  exclusive: boolean;
  onEmpty?: () => void;
}

/**
 * Lets commands through together, or one alone. First come, first served, so that neither kind starves. Commands that
 * keep the queue waiting are left to finish by themselves, so that one that hangs holds up no other.
 */
export class ProcessLock {
  readonly #waiting: { alone: boolean; admit: (group: Group) => void }[] = [];
  readonly #setAside: () => (() => void) | undefined;
  #group: Group = { size: 0, exclusive: false };
  #stallTimer: NodeJS.Timeout | undefined;

  /** `setAside` leaves the present process to the commands inside, if it can, and gives what to call when they end. */
  constructor(setAside: () => (() => void) | undefined) {
    this.#setAside = setAside;
  }

  async pass<T>(alone: boolean, action: () => Promise<T>): Promise<T> {
    const group = await new Promise<Group>((admit) => {
      this.#waiting.push({ alone, admit });
      this.#admit();
    });
    try {
      return await action();
    } finally {
      group.size -= 1;
      if (group.size === 0) group.onEmpty?.();
      this.#admit();
    }
  }

  #admit(): void {
    const group = this.#group;
    for (let next = this.#waiting[0]; next; next = this.#waiting[0]) {
      if (group.size > 0 && (group.exclusive || next.alone)) {
        this.#stallTimer ??= setTimeout(() => this.#stalled(), STALL_MS);
        return;
      }
      clearTimeout(this.#stallTimer);
      this.#stallTimer = undefined;
      this.#waiting.shift();
      group.size += 1;
      group.exclusive = next.alone;
      next.admit(group);
    }
  }

  #stalled(): void {
    this.#stallTimer = undefined;
    this.#group.onEmpty = this.#setAside();
    if (this.#group.onEmpty) this.#group = { size: 0, exclusive: false };
    this.#admit();
  }
}
