/** At 40 MiB/s, the largest message takes 13 ms to cross. */
const lapBytes = 2 * 1024 * 1024;
const lapMs = 50;

/**
 * Notices when one stream has one direction of a fast connection to itself. Nobody then waits behind its data,
 * so it may move in larger and cheaper steps. Any other stream's data ends that at once.
 */
export class Streak {
  /** The stream that is on one, or 0. */
  streamId = 0;
  #lastId = 0;
  #bytes = 0;
  #startMs = 0;

  note(streamId: number, bytes: number, now: () => number = () => performance.now()): void {
    if (streamId !== this.#lastId) {
      this.#lastId = streamId;
      this.streamId = this.#bytes = 0;
      return;
    }
    if (this.#bytes === 0) this.#startMs = now();
    this.#bytes += bytes;
    if (this.#bytes < lapBytes) return;
    this.#bytes = 0;
    this.streamId = now() - this.#startMs < lapMs ? streamId : 0;
  }
}
