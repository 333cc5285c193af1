import { BoundedMap } from "../../../shared/cache/bounded-map.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";

/** Remembers which endpoints have just lost their last upstream, and holds requests until one is back. */
export class WaitingRoom {
  readonly waitMs: number;
  /** Oldest first. */
  readonly #lostAtMs = new BoundedMap<string, number>(relayLimits.lostEndpoints);
  readonly #waiting = new Map<string, Set<() => void>>();
  #size = 0;

  constructor(waitMs: number) {
    this.waitMs = waitMs;
  }

  noteLoss(endpoint: string): void {
    const nowMs = performance.now();
    for (const [oldest, atMs] of this.#lostAtMs) {
      if (nowMs - atMs < this.waitMs) break;
      this.#lostAtMs.delete(oldest);
    }
    this.#lostAtMs.set(endpoint, nowMs);
  }

  /** The time until which requests for the endpoint wait; 0 if it was not lost lately. */
  hopeUntilMs(endpoint: string): number {
    const atMs = this.#lostAtMs.peek(endpoint);
    return atMs === undefined ? 0 : atMs + this.waitMs;
  }

  /** Calls `resume` once, on a change or after `limitMs`. Returns what cancels that, or undefined when full. */
  wait(endpoint: string, limitMs: number, resume: () => void): (() => void) | undefined {
    if (this.#size >= relayLimits.waitingRequests) return undefined;
    const waiters = this.#waiting.get(endpoint) ?? new Set();
    const leave = (): void => {
      if (!waiters.delete(wake)) return;
      this.#size--;
      clearTimeout(timer);
      if (waiters.size === 0) this.#waiting.delete(endpoint);
    };
    const wake = (): void => {
      if (!waiters.has(wake)) return;
      leave();
      resume();
    };
    const timer = setTimeout(wake, limitMs);
    this.#waiting.set(endpoint, waiters.add(wake));
    this.#size++;
    return leave;
  }

  wake(endpoint: string): void {
    // Later, so that whoever reports the change finishes it first.
    for (const wake of this.#waiting.get(endpoint) ?? []) setImmediate(wake);
  }
}
