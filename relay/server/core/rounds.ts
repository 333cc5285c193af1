/** Runs a job one round at a time. However often it is asked for during a round, one more follows. */
export class Rounds {
  readonly #round: () => Promise<number | undefined>;
  #timer: NodeJS.Timeout | undefined;
  #running = false;
  #due = false;
  #stopped = false;

  /** `round` never rejects. It resolves to the milliseconds after which to run again unasked, if it should. */
  constructor(round: () => Promise<number | undefined>) {
    this.#round = round;
  }

  ask(): void {
    this.#due = true;
    if (!this.#running) void this.#run();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #run(): Promise<void> {
    this.#running = true;
    clearTimeout(this.#timer);
    let waitMs: number | undefined;
    while (this.#due && !this.#stopped) {
      this.#due = false;
      waitMs = await this.#round();
    }
    if (waitMs !== undefined && !this.#stopped) this.#timer = setTimeout(() => this.ask(), waitMs).unref();
    this.#running = false;
  }
}
