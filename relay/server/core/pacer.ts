import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";

interface Waiter {
  sinceMs: number;
  resolve(): void;
  reject(error: CulvertError): void;
}

/** Less than this between two looks is the cost of looking, not a rest. */
const restMs = 0.2;
/** However long the event loop was held up, no more steps than this are made up for at once. */
const mostSteps = 8;

/**
 * Lets costly work start in the time that requests leave over: one step whenever the event loop has had a rest,
 * or else `busyPaceMs` of other work. A port accepts one connection per turn of the loop, so it is the
 * short turns in between that keep a visitor from waiting in the kernel behind a crowd of agents.
 */
export class Pacer {
  readonly #perStep: number;
  /** By client address. They take turns, so a crowd from one address delays only itself. */
  readonly #queues = new Map<string, Waiter[]>();
  #waiting = 0;
  #looking = false;
  /** When the last step's own work had ended, so that slow steps never earn further ones. */
  #pausedAtMs: number | undefined;

  constructor(perStep: number) {
    this.#perStep = perStep;
  }

  /** Resolves when the work may start: at once if nothing has just started. Rejects with RELAY_BUSY. */
  turn(clientIp: string): Promise<void> {
    if (!this.#looking) {
      this.#pausedAtMs = undefined;
      this.#lookSoon();
      return Promise.resolve();
    }
    return new Promise((resolve, reject) => {
      if (this.#waiting >= relayLimits.waitingAgents) return reject(new CulvertError(relayErrors.RELAY_BUSY));
      this.#waiting++;
      const queue = this.#queues.get(clientIp) ?? [];
      queue.push({ sinceMs: performance.now(), resolve, reject });
      this.#queues.set(clientIp, queue);
    });
  }

  #lookSoon(): void {
    this.#looking = true;
    const { idleTime } = performance.nodeTiming;
    setTimeout(() => this.#look(performance.nodeTiming.idleTime - idleTime >= restMs), 1);
  }

  #look(rested: boolean): void {
    this.#looking = false;
    if (this.#waiting === 0) return;
    const nowMs = performance.now();
    this.#pausedAtMs ??= nowMs;
    const due = Math.min(mostSteps, Math.floor((nowMs - this.#pausedAtMs) / relayLimits.busyPaceMs));
    let room = (rested ? 1 : due) * this.#perStep;
    if (room > 0) this.#pausedAtMs = undefined;
    // An address set again goes to the back of the map, and this loop reaches it again.
    for (const [clientIp, queue] of this.#queues) {
      if (room === 0) break;
      const waiter = queue.shift() as Waiter;
      this.#waiting--;
      this.#queues.delete(clientIp);
      if (queue.length > 0) this.#queues.set(clientIp, queue);
      // Its agent is about to give up, and the work would be wasted.
      if (nowMs - waiter.sinceMs > relayLimits.agentWaitMs) {
        waiter.reject(new CulvertError(relayErrors.RELAY_BUSY));
      } else {
        room--;
        waiter.resolve();
      }
    }
    this.#lookSoon();
  }
}
