import type {
  Catalogue,
  Domain,
  Entries,
  General,
  SecretEntries,
} from "../../../shared/catalogue/catalogue.ts";
import { type CopyPart, copyParts, type EdgeFacts } from "../../../shared/link/copy.ts";
import { shardOf } from "../../../shared/link/messages.ts";

/** The edge's catalogue at one revision. It never changes: a newer one takes its place. */
export class Copy implements Catalogue {
  readonly baseDomain: string;
  readonly general: General;
  readonly edge: EdgeFacts;
  /** Ephemeral TCP addresses, by owner. */
  readonly leases: ReadonlyMap<string, string>;
  readonly #leased: ReadonlySet<string>;

  constructor(
    readonly revision: number,
    readonly digests: readonly string[],
    readonly parts: readonly CopyPart[],
  ) {
    this.general = this.#entry("general ") as General;
    this.edge = this.#entry("edge ") as EdgeFacts;
    this.baseDomain = new URL(this.edge.settings.url).hostname;
    this.leases = new Map(Object.entries(parts[copyParts] as Record<string, string>));
    this.#leased = new Set(this.leases.values());
  }

  domain(endpoint: string): Domain | undefined {
    return this.#entry(`domain ${endpoint}`) as Domain | undefined;
  }

  get<Kind extends keyof Entries>(kind: Kind, key: string): Entries[Kind] | undefined {
    const leased = kind === "address" && this.isLeased(key) ? { configurationId: null } : undefined;
    return (this.#entry(`${kind} ${key}`) ?? leased) as Entries[Kind] | undefined;
  }

  isLeased(address: string): boolean {
    return this.#leased.has(address);
  }

  async open<Kind extends keyof SecretEntries>(kind: Kind, id: string): Promise<SecretEntries[Kind]> {
    const entry = this.#entry(`${kind} ${id}`);
    // The edge leaves out what it cannot decrypt or make sense of.
    if (!entry) throw new Error(`the copy has no ${kind} ${id}`);
    return entry as SecretEntries[Kind];
  }

  /** Every name holds a space, so none is a property that all objects have. */
  #entry(name: string): unknown {
    return this.parts[shardOf(name, copyParts)]?.[name];
  }
}
