import type { Background } from "./env.ts";

/** How long after its time a flush is taken to have died with the request that ran it. */
const abandonedAfterMs = 5000;
/** Cloudflare ends a request's work this long after its response, with no word to it. */
const longestFlushMs = 30_000;

/**
 * Turns many requests' data into one call. A timer or a promise belongs to the request that made it, so
 * the first request to add something runs the flush for all; the others leave plain data and go.
 */
export class Batcher<Batch> {
  readonly #empty: () => Batch;
  #batch: Batch | undefined;
  #dueAtMs = 0;
  /** Batches being flushed, and since when. */
  readonly #flushing = new Map<Batch, number>();

  constructor(empty: () => Batch) {
    this.#empty = empty;
  }

  /**
   * The batch to add to, at once. `flush` gets it after `delayMs`. A Durable Object passes no `context`,
   * as its timers keep it alive.
   */
  open(context: Background | undefined, delayMs: number, flush: (batch: Batch) => Promise<void>): Batch {
    const nowMs = Date.now();
    if (this.#batch && nowMs < this.#dueAtMs + abandonedAfterMs) return this.#batch;
    this.#batch ??= this.#empty();
    this.#dueAtMs = nowMs + delayMs;
    const batch = this.#batch;
    const flushed = pause(delayMs)
      .then(async () => {
        if (this.#batch !== batch) return;
        this.#batch = undefined;
        this.#flushing.set(batch, Date.now());
        await flush(batch);
      })
      .catch((error) => console.error("a batch of observations was lost:", String(error)))
      .finally(() => this.#flushing.delete(batch));
    context?.waitUntil(flushed);
    return batch;
  }

  /** The size of all that is in memory: the open batch, and those that a slow flush still holds. */
  held(sizeOf: (batch: Batch) => number): number {
    let size = this.#batch ? sizeOf(this.#batch) : 0;
    for (const [batch, sinceMs] of this.#flushing) {
      if (Date.now() - sinceMs > longestFlushMs) this.#flushing.delete(batch);
      else size += sizeOf(batch);
    }
    return size;
  }
}

export function pause(delayMs: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, delayMs));
}

/** Outlasts the restart of a Durable Object. `call` must make a new stub, as one that has failed stays broken. */
export async function withRetries<Result>(
  call: () => Promise<Result>,
  delaysMs = [100, 1000, 4000],
): Promise<Result> {
  for (const delayMs of delaysMs) {
    try {
      return await call();
    } catch (error) {
      if ((error as { overloaded?: boolean }).overloaded) throw error;
      await pause(delayMs);
    }
  }
  return call();
}
