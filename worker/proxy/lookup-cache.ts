import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { withRetries } from "../platform/batcher.ts";
import type { Invocation } from "../platform/env.ts";

interface Entry<Value> {
  value: Value;
  askedAtMs: number;
  refreshing: boolean;
}

/**
 * An isolate's short memory of what Durable Objects said. It holds values and never promises, because a
 * promise dies with the request that made it.
 */
export class LookupCache<Value> {
  readonly #entries = new BoundedMap<string, Entry<Value>>(edgeLimits.cacheEntries);
  readonly #ask: (caller: Invocation, key: string, known: Value | undefined) => Promise<Value>;
  readonly #isHit: (value: Value) => boolean;

  /** Only hits are kept, so what has just come online is found at once. */
  constructor(
    ask: (caller: Invocation, key: string, known: Value | undefined) => Promise<Value>,
    isHit: (value: Value) => boolean,
  ) {
    this.#ask = ask;
    this.#isHit = isHit;
  }

  /** The cached value, if it is young enough. An ageing one is refreshed behind the request. */
  peek(caller: Invocation, key: string, maxAgeMs: number = edgeLimits.cacheMaxAgeMs): Value | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    const ageMs = Date.now() - entry.askedAtMs;
    if (ageMs > maxAgeMs) return undefined;
    if (ageMs > edgeLimits.cacheRefreshMs && !entry.refreshing) {
      entry.refreshing = true;
      caller.context.waitUntil(this.load(caller, key).catch(() => {}));
    }
    return entry.value;
  }

  async load(caller: Invocation, key: string): Promise<Value> {
    const askedAtMs = Date.now();
    // A Durable Object fails the calls that it holds when it is moved or redeployed; a read is safe to repeat.
    const ask = (): Promise<Value> => this.#ask(caller, key, this.#entries.get(key)?.value);
    const value = await withRetries(ask, [0]).catch((error) => {
      console.error("lookup failed", error);
      throw new CulvertError(edgeErrors.EDGE_STATE_UNAVAILABLE);
    });
    if ((this.#entries.get(key)?.askedAtMs ?? 0) > askedAtMs) return value;
    if (this.#isHit(value)) this.#entries.set(key, { value, askedAtMs, refreshing: false });
    else this.#entries.delete(key);
    return value;
  }
}
