import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import { initialStreamWindow } from "./frame.ts";

const smallestWindowBytes = 32 * 1024;
/** On a short link it is the two processes that take time, and this keeps both at work. */
const streakWindowBytes = 2 * 1024 * 1024;

/** What the windows of one session share. */
export interface WindowBudget {
  /** The shortest round trip seen lately; a loaded link's would count our own queue as distance. */
  readonly rttMs: number | undefined;
  /** Whether so much lies unread that windows should shrink. */
  readonly crowded: boolean;
  /** The sum of what the windows have above their first size. */
  grownBytes: number;
}

/**
 * How much the peer may send on one stream. It follows twice what the reader takes in a round trip:
 * enough to fill a long link, and little enough that other streams do not wait behind a deep queue.
 */
export class ReceiveWindow {
  size = initialStreamWindow;
  /** What the peer may still send. */
  credit = initialStreamWindow;
  readonly #budget: WindowBudget;
  /** Read and not yet granted again. Negative while the window shrinks. */
  #owed = 0;
  #lapBytes = 0;
  #lapStartMs: number | undefined;

  constructor(budget: WindowBudget) {
    this.#budget = budget;
  }

  /** Records that the reader took `bytes`. Returns the credit to send now, often 0. */
  consume(bytes: number, now: () => number, onStreak = false): number {
    this.#lapStartMs ??= now();
    this.#owed += bytes;
    this.#lapBytes += bytes;
    if (this.#lapBytes >= this.size) {
      const nowMs = now();
      this.#resize(this.#nextSize(nowMs - this.#lapStartMs, onStreak));
      this.#lapStartMs = nowMs;
      this.#lapBytes = 0;
    }
    if (this.#owed < this.size / 4) return 0;
    const grant = this.#owed;
    this.#owed = 0;
    this.credit += grant;
    return grant;
  }

  /** Gives its growth back to the session. */
  release(): void {
    if (this.size > initialStreamWindow) this.#resize(initialStreamWindow);
  }

  #nextSize(lapMs: number, onStreak: boolean): number {
    const { size } = this;
    const { rttMs, crowded, grownBytes } = this.#budget;
    if (crowded) return Math.max(smallestWindowBytes, size >> 1);
    if (!rttMs || size < initialStreamWindow) return initialStreamWindow;
    // A whole window in about one round trip means that only the window held the sender back.
    const forLink = lapMs < rttMs * 1.25 ? size * 4 : (2 * this.#lapBytes * rttMs) / lapMs;
    const wanted = Math.max(forLink, onStreak ? streakWindowBytes : 0);
    if (wanted <= size) return Math.floor(Math.max(initialStreamWindow, wanted, size / 2));
    // A share of what is left, because credit held by a stream that then idles cannot be taken back.
    const affordable = size + (tunnelLimits.windowGrowthBytes - grownBytes) / 4;
    return Math.floor(Math.min(wanted, size * 4, affordable, tunnelLimits.streamWindowBytes));
  }

  #resize(size: number): void {
    this.#budget.grownBytes += Math.max(size, initialStreamWindow) - Math.max(this.size, initialStreamWindow);
    this.#owed += size - this.size;
    this.size = size;
  }
}
