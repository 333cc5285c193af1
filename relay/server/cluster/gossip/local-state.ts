import { clusterLimits } from "../../../../shared/limits/cluster.ts";
import { type Change, type Delta, itemBytes } from "./message.ts";

export interface Entry {
  change: Change;
  version: number;
  bytes: number;
  writtenAtMs: number;
}

/** The keys that this relay publishes. Every write takes the next version. */
export class LocalState {
  version = 0;
  #floor = 0;
  readonly #latest = new Map<string, Entry>();
  /** In version order. An entry that has been overwritten stays until the next compaction. */
  #log: Entry[] = [];

  /** Null deletes. False if nothing changed. */
  set(key: string, value: string | null, nowMs: number): boolean {
    if ((this.#latest.get(key)?.change[1] ?? null) === value) return false;
    const change: Change = [key, value];
    const entry = { change, version: ++this.version, bytes: itemBytes(change), writtenAtMs: nowMs };
    this.#latest.set(key, entry);
    this.#log.push(entry);
    if (this.#log.length > 2 * this.#latest.size + 64) this.#log = this.entries();
    return true;
  }

  /** Deletions that are still remembered are among them. */
  entries(): Entry[] {
    return this.#log.filter((entry) => this.#isLatest(entry));
  }

  /** Forgets old deletions. A relay that missed one learns so from the floor, and copies everything again. */
  compact(nowMs: number): void {
    for (const [key, { change, version, writtenAtMs }] of this.#latest) {
      if (change[1] !== null || nowMs - writtenAtMs < clusterLimits.deletionExpiryMs) continue;
      this.#latest.delete(key);
      this.#floor = Math.max(this.#floor, version);
    }
    this.#log = this.entries();
  }

  /** What changed after a version, in at least one and at most `packets` deltas. */
  deltasSince(since: number, packets: number, roomBytes: number): Delta[] {
    const open = (from: number): Delta => ({
      type: "delta",
      from,
      to: this.version,
      floor: this.#floor,
      changes: [],
    });
    let delta = open(Math.min(since, this.version));
    let usedBytes = 0;
    const deltas = [delta];
    for (let index = this.#firstAfter(since); index < this.#log.length; index++) {
      const entry = this.#log[index] as Entry;
      if (!this.#isLatest(entry)) continue;
      if (usedBytes > 0 && usedBytes + entry.bytes > roomBytes) {
        delta.to = entry.version - 1;
        if (deltas.length >= packets) break;
        delta = open(delta.to);
        deltas.push(delta);
        usedBytes = 0;
      }
      delta.changes.push(entry.change);
      usedBytes += entry.bytes;
    }
    return deltas;
  }

  #isLatest(entry: Entry): boolean {
    return this.#latest.get(entry.change[0]) === entry;
  }

  #firstAfter(version: number): number {
    let low = 0;
    for (let high = this.#log.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((this.#log[middle] as Entry).version > version) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
