import { Buffer } from "node:buffer";
import { BoundedMap } from "./bounded-map.ts";

const rememberedNames = 2000;
const longestName = 64;

/** Remembers what was worked out about each header name, since the same few come with every request. */
export class NameCache<Value> {
  readonly #known = new BoundedMap<string, Value>(rememberedNames);
  readonly #compute: (name: string) => Value;

  constructor(compute: (name: string) => Value) {
    this.#compute = compute;
  }

  get(name: string): Value {
    const known = this.#known.peek(name);
    if (known !== undefined) return known;
    if (name.length > longestName) return this.#compute(name);
    // A copy, as a slice would keep its whole line alive.
    const copy = Buffer.from(name, "latin1").toString("latin1");
    return this.#known.set(copy, this.#compute(copy));
  }
}
