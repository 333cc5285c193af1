import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";

const minuteMs = 60_000;

/** Counts, in one isolate, what each client does within a minute of its first time. */
export class ClientTally {
  readonly #minutes = new BoundedMap<string, { endsAtMs: number; count: number }>(edgeLimits.talliedClients);
  readonly #perMinute: number;

  constructor(perMinute: number) {
    this.#perMinute = perMinute;
  }

  add(client: string): void {
    const nowMs = Date.now();
    const minute = this.#minutes.get(client);
    if (minute && nowMs < minute.endsAtMs) minute.count++;
    else this.#minutes.set(client, { endsAtMs: nowMs + minuteMs, count: 1 });
  }

  isSpent(client: string): boolean {
    const minute = this.#minutes.get(client);
    return minute !== undefined && minute.count >= this.#perMinute && Date.now() < minute.endsAtMs;
  }
}
