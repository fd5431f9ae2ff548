/** Lets commands through together, or one alone. First come, first served, so that neither kind starves. */
export class Turnstile {
  readonly #waiting: { alone: boolean; admit: () => void }[] = [];
  #inside = 0;
  #closed = false;

  async pass<T>(alone: boolean, action: () => Promise<T>): Promise<T> {
    await new Promise<void>((admit) => {
      this.#waiting.push({ alone, admit });
      this.#admit();
    });
    try {
      return await action();
    } finally {
      this.#inside -= 1;
      if (alone) this.#closed = false;
      this.#admit();
    }
  }

  #admit(): void {
    for (
      let next = this.#waiting[0];
      next && !this.#closed && !(next.alone && this.#inside > 0);
      next = this.#waiting[0]
    ) {
      this.#waiting.shift();
      this.#inside += 1;
      this.#closed = next.alone;
      next.admit();
    }
  }
}
