import { Buffer } from "node:buffer";

const rememberedNames = 2000;
const longestName = 64;

/** Remembers what was worked out about each header name, since the same few come with every request. */
export class NameCache<Value> {
  readonly #known = new Map<string, Value>();
  readonly #compute: (name: string) => Value;

  constructor(compute: (name: string) => Value) {
    this.#compute = compute;
  }

  get(name: string): Value {
    const known = this.#known.get(name);
    if (known !== undefined) return known;
    if (name.length > longestName) return this.#compute(name);
    if (this.#known.size >= rememberedNames) this.#known.clear();
    // A copy, as a slice would keep its whole line alive.
    const copy = Buffer.from(name, "latin1").toString("latin1");
    const value = this.#compute(copy);
    this.#known.set(copy, value);
    return value;
  }
}
