interface Entry<Key, Value> {
  readonly key: Key;
  value: Value;
  older: Entry<Key, Value> | undefined;
  newer: Entry<Key, Value> | undefined;
}

/** Keeps at most `capacity` entries, and forgets the one longest unused. `get` and `set` count as use. */
export class BoundedMap<Key, Value> {
  // The order is a linked list: moving each hit to the end of a large Map makes finding its first key slow.
  readonly #entries = new Map<Key, Entry<Key, Value>>();
  readonly #capacity: number;
  #oldest: Entry<Key, Value> | undefined;
  #newest: Entry<Key, Value> | undefined;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get size(): number {
    return this.#entries.size;
  }

  has(key: Key): boolean {
    return this.#entries.has(key);
  }

  /** Reads without counting as use. */
  peek(key: Key): Value | undefined {
    return this.#entries.get(key)?.value;
  }

  get(key: Key): Value | undefined {
    const entry = this.#entries.get(key);
    if (entry && entry !== this.#newest) this.#append(this.#unlink(entry));
    return entry?.value;
  }

  set(key: Key, value: Value): Value {
    const known = this.#entries.get(key);
    if (known) {
      known.value = value;
      this.#append(this.#unlink(known));
      return value;
    }
    if (this.#oldest && this.size >= this.#capacity) this.delete(this.#oldest.key);
    const entry = { key, value, older: undefined, newer: undefined };
    this.#entries.set(key, entry);
    this.#append(entry);
    return value;
  }

  delete(key: Key): void {
    const entry = this.#entries.get(key);
    if (entry) this.#entries.delete(this.#unlink(entry).key);
  }

  clear(): void {
    this.#entries.clear();
    this.#oldest = this.#newest = undefined;
  }

  /** Longest unused first. The only change allowed meanwhile is to delete the entry in hand. */
  *[Symbol.iterator](): Iterator<[Key, Value]> {
    for (let entry = this.#oldest; entry; entry = entry.newer) yield [entry.key, entry.value];
  }

  #unlink(entry: Entry<Key, Value>): Entry<Key, Value> {
    const { older, newer } = entry;
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    return entry;
  }

  #append(entry: Entry<Key, Value>): void {
    entry.older = this.#newest;
    entry.newer = undefined;
    if (this.#newest) this.#newest.newer = entry;
    else this.#oldest = entry;
    this.#newest = entry;
  }
}
