/**
 * Counts requests in this window and the last, and assumes that the last one's were evenly spread.
 * Refused requests do not count.
 */
export class SlidingWindow {
  #startMs: number;
  #current = 0;
  #previous = 0;

  constructor(nowMs: number) {
    this.#startMs = nowMs;
  }

  /** Counts a request and returns 0, or returns the milliseconds until there is room for one. */
  take(capacity: number, windowMs: number, nowMs: number): number {
    const passed = Math.floor((nowMs - this.#startMs) / windowMs);
    if (passed > 0) {
      this.#previous = passed === 1 ? this.#current : 0;
      this.#current = 0;
      this.#startMs = passed === 1 ? this.#startMs + windowMs : nowMs;
    }
    const elapsedMs = Math.max(0, nowMs - this.#startMs);
    // The first moment in a window at which `earlier` requests weigh less than `room`.
    const roomAtMs = (earlier: number, room: number): number =>
      earlier < room ? 0 : Math.floor((windowMs * (earlier - room)) / earlier) + 1;
    const room = capacity - this.#current;
    const readyMs = room > 0 ? roomAtMs(this.#previous, room) : windowMs + roomAtMs(this.#current, capacity);
    if (readyMs > elapsedMs) return readyMs - elapsedMs;
    this.#current++;
    return 0;
  }
}
