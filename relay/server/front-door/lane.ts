/** Runs so many jobs at once, and keeps so many more waiting in order. */
export class Lane {
  readonly #waiting: (() => void)[] = [];
  readonly #mostWaiting: number;
  #free: number;

  constructor(mostRunning: number, mostWaiting: number) {
    this.#free = mostRunning;
    this.#mostWaiting = mostWaiting;
  }

  /** Resolves to undefined at once if there is no room to wait. */
  async run<Result>(job: () => Promise<Result>): Promise<Result | undefined> {
    if (this.#free > 0) this.#free--;
    else if (this.#waiting.length >= this.#mostWaiting) return undefined;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await job();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}
