import { clusterLimits } from "../../../../shared/limits/cluster.ts";
import type { Delta } from "./message.ts";

/** This relay's copy of the keys of one other relay. */
export class Replica {
  readonly values = new Map<string, string>();
  /** Every change up to this version has been applied. */
  version = 0;
  /** The highest version that the owner is known to have. */
  head = 0;
  #floor = 0;
  /** Deltas that arrived before an earlier one. */
  #early: Delta[] = [];
  /** While copying everything again: the keys not yet seen again. They stay in use until the copy is whole. */
  #unconfirmed: Set<string> | undefined;
  readonly #onChange: (key: string) => void;

  constructor(onChange: (key: string) => void) {
    this.#onChange = onChange;
  }

  get behind(): boolean {
    return this.version < this.head;
  }

  /** Takes deltas in any order, any number of times. */
  receive(delta: Delta): void {
    // One from before a compaction may hold a key whose deletion we would never hear of.
    if (delta.floor < this.#floor) return;
    if (delta.floor > this.#floor) this.#raiseFloor(delta.floor);
    this.#early.push(delta);
    this.#early.sort((a, b) => a.from - b.from);
    while (this.#early[0] && this.#early[0].from <= this.version) this.#apply(this.#early.shift() as Delta);
    this.#early.splice(clusterLimits.earlyPackets);
    if (this.#unconfirmed && !this.behind) {
      for (const key of this.#unconfirmed) this.#write(key, null);
      this.#unconfirmed = undefined;
    }
  }

  #raiseFloor(floor: number): void {
    this.#floor = floor;
    this.#early = [];
    if (this.version >= floor) return;
    this.version = 0;
    this.#unconfirmed = new Set(this.values.keys());
  }

  #apply({ to, changes }: Delta): void {
    if (to <= this.version) return;
    this.version = to;
    for (const [key, value] of changes) {
      this.#unconfirmed?.delete(key);
      this.#write(key, value);
    }
  }

  #write(key: string, value: string | null): void {
    const old = this.values.get(key) ?? null;
    if (old === value || (old === null && this.values.size >= clusterLimits.entriesPerMember)) return;
    if (value === null) this.values.delete(key);
    else this.values.set(key, value);
    this.#onChange(key);
  }
}
