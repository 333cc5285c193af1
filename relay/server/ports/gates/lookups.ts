import { BoundedMap } from "../../../../shared/cache/bounded-map.ts";
import { CulvertError } from "../../../../shared/errors/error.ts";
import { routingErrors } from "../../../../shared/errors/routing.ts";
import { portLimits } from "../../../../shared/limits/ports.ts";
import { Rounds } from "../../core/rounds.ts";

/** Each key may cost the worker a call, and Cloudflare limits those for one request. */
const batchKeys = 100;
const retryMs = 500;

/**
 * Remembers the edge's answers until its state changes. Those for pinned keys are then replaced, never
 * dropped, so that they are at hand when the edge goes down. Null, for an unknown key, is not remembered.
 */
export class Lookups<Value> {
  /** Called with each answer for a pinned key. */
  onAnswer: (key: string, value: Value | null) => void = () => {};
  readonly #load: (keys: string[]) => Promise<(Value | null)[]>;
  readonly #isOutdated: () => boolean;
  readonly #retryUnknown: boolean;
  readonly #pinned = new Map<string, Value | null>();
  readonly #loose = new BoundedMap<string, Value>(portLimits.rememberedNames);
  readonly #pending = new Map<string, Promise<Value | null>>();
  readonly #due = new Set<string>();
  readonly #rounds = new Rounds(() => this.#loadDue());
  #changes = 0;

  /** While `isOutdated` says so, `get` uses nothing that it remembers. */
  constructor(
    load: (keys: string[]) => Promise<(Value | null)[]>,
    { isOutdated = (): boolean => false, retryUnknown = false } = {},
  ) {
    this.#load = load;
    this.#isOutdated = isOutdated;
    this.#retryUnknown = retryUnknown;
  }

  peek(key: string): Value | undefined {
    return this.#pinned.get(key) ?? this.#loose.get(key);
  }

  /** Rejects if it is not remembered and the edge cannot be asked. */
  async get(key: string): Promise<Value | null> {
    const known = (this.#isOutdated() ? undefined : this.peek(key)) ?? this.#pending.get(key);
    if (known) return known;
    if (this.#pending.size >= portLimits.pendingNames) {
      throw new CulvertError(routingErrors.EDGE_UNAVAILABLE, "too many names are being looked up");
    }
    const answer = this.#ask(key).finally(() => this.#pending.delete(key));
    this.#pending.set(key, answer);
    return answer;
  }

  pin(key: string): void {
    if (this.#pinned.has(key)) return;
    this.#pinned.set(key, this.#loose.get(key) ?? null);
    this.#loose.delete(key);
    this.#due.add(key);
    this.#rounds.ask();
  }

  unpin(key: string): void {
    this.#pinned.delete(key);
    this.#due.delete(key);
  }

  /** The edge's state has changed. */
  refresh(): void {
    this.#changes++;
    this.#loose.clear();
    for (const key of this.#pinned.keys()) this.#due.add(key);
    this.#rounds.ask();
  }

  async #ask(key: string): Promise<Value | null> {
    const changes = this.#changes;
    const [value = null] = await this.#load([key]);
    if (value === null || changes !== this.#changes) return value;
    if (this.#pinned.has(key)) this.#keep(key, value);
    else this.#loose.set(key, value);
    return value;
  }

  #keep(key: string, value: Value | null): void {
    if (!this.#pinned.has(key)) return;
    this.#pinned.set(key, value);
    this.onAnswer(key, value);
  }

  async #loadDue(): Promise<number | undefined> {
    const later: string[] = [];
    while (this.#due.size > 0) {
      const keys = [...this.#due].slice(0, batchKeys);
      for (const key of keys) this.#due.delete(key);
      const values = await this.#load(keys).catch(() => undefined);
      keys.forEach((key, index) => {
        const value = values?.[index] ?? null;
        if (!values || (value === null && this.#retryUnknown)) later.push(key);
        else this.#keep(key, value);
      });
      if (!values) break;
    }
    for (const key of later) if (this.#pinned.has(key)) this.#due.add(key);
    return this.#due.size > 0 ? retryMs : undefined;
  }
}
