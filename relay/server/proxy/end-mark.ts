/** How long bytes that may be the start of the mark wait for its rest, before they count as data. */
const holdMs = 1000;

/** Passes on a body from the edge, less the mark that follows its true end. */
export class EndMarkFilter {
  readonly #mark: Buffer;
  readonly #pass: (chunk: Buffer) => void;
  readonly #starved: () => boolean;
  #held: Buffer | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** `starved` tells whether the sender, and not our own backpressure, is why nothing comes. */
  constructor(endMark: string, pass: (chunk: Buffer) => void, starved: () => boolean) {
    this.#starved = starved;
    this.#mark = Buffer.from(endMark, "base64url");
    this.#pass = pass;
  }

  write(chunk: Buffer): void {
    clearTimeout(this.#timer);
    const bytes = this.#held ? Buffer.concat([this.#held, chunk]) : chunk;
    let kept = Math.min(bytes.length, this.#mark.length);
    while (kept > 0 && this.#mark.compare(bytes, bytes.length - kept, bytes.length, 0, kept) !== 0) kept--;
    this.#held = kept > 0 ? bytes.subarray(-kept) : undefined;
    if (kept > 0 && kept < this.#mark.length) this.#timer = setTimeout(() => this.#release(), holdMs).unref();
    if (kept < bytes.length) this.#pass(bytes.subarray(0, bytes.length - kept));
  }

  /** Returns whether the body was whole. */
  end(): boolean {
    clearTimeout(this.#timer);
    return this.#held?.length === this.#mark.length;
  }

  #release(): void {
    const held = this.#held;
    if (!held || !this.#starved()) return;
    this.#held = undefined;
    this.#pass(held);
  }
}
