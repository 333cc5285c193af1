import { portLimits } from "../../../../shared/limits/ports.ts";
import { type ConnectionRules, connectionRules, type Gate } from "../../../../shared/link/ports.ts";
import { portInName } from "../../../../shared/port-range.ts";
import type { Holding, RelayContext } from "../../core/context.ts";
import type { LocalUpstream } from "../../core/upstream.ts";
import { type Directory, holdingOf } from "./directory.ts";
import { Lookups } from "./lookups.ts";

/** Where a connection would go, and the agent's policy there. */
export interface Destination {
  endpoint: string;
  holding: Holding;
  rules: ConnectionRules;
}

interface Watched {
  names: string[];
  /** The last one seen, so that a connection can wait for an agent that is reconnecting. */
  holding?: Holding;
  linger?: NodeJS.Timeout;
}

const noRules = connectionRules();

/** The names at which a TLS endpoint may be found. One with dots is a domain of its own, or under the edge's. */
export function serverNamesOf(endpoint: string, baseDomain: string | undefined): string[] {
  if (!/^(\*|[\w-]+)(\.[\w-]+)*$/.test(endpoint)) return [];
  if (!baseDomain) return [endpoint];
  return endpoint.includes(".") ? [endpoint, `${endpoint}.${baseDomain}`] : [`${endpoint}.${baseDomain}`];
}

/** Follows the TCP addresses and TLS endpoints of the whole cluster, and keeps their rules at hand. */
export class Gatekeeper {
  readonly gates: Lookups<Gate>;
  /** Called when a name begins or ends being watched, or its gate is read again. Null: the edge denies it. */
  onChange: (name: string, gate?: Gate | null) => void = () => {};
  readonly #relay: RelayContext;
  readonly #agents: Lookups<ConnectionRules>;
  readonly #watched = new Map<string, Watched>();

  constructor(relay: RelayContext, directory: Directory) {
    this.#relay = relay;
    const isOutdated = (): boolean => relay.edge?.copy.refused === true;
    this.gates = new Lookups((names) => directory.gates(names), { isOutdated });
    this.gates.onAnswer = (name, gate) => this.onChange(name, gate);
    // Gossip may tell of an agent before the edge has heard of it.
    this.#agents = new Lookups((keys) => directory.agentRules(keys), { isOutdated, retryUnknown: true });
  }

  start(): void {
    const { upstreams, cluster, edge } = this.#relay;
    const changed = ({ record }: LocalUpstream): void => this.#follow(record.endpoint);
    for (const event of ["add", "remove", "rotation"] as const) upstreams.on(event, changed);
    cluster?.onChange((endpoint) => this.#follow(endpoint));
    for (const endpoint of cluster?.endpoints() ?? []) this.#follow(endpoint);
    const refresh = (): void => {
      this.gates.refresh();
      this.#agents.refresh();
    };
    edge?.onChange(refresh);
    edge?.copy.onChange(refresh);
  }

  isWatched(endpoint: string): boolean {
    return this.#watched.has(endpoint);
  }

  /** Watches an endpoint while it is served, and for a while from now if it is not. */
  watch(endpoint: string): void {
    const names = portInName(endpoint) ? [endpoint] : serverNamesOf(endpoint, this.#relay.edge?.baseDomain);
    const before = this.#watched.get(endpoint);
    const live = holdingOf(this.#relay, endpoint);
    const holding = live ?? before?.holding;
    clearTimeout(before?.linger);
    const forget = (): void => this.#forget(endpoint);
    const linger = live ? undefined : setTimeout(forget, portLimits.addressLingerMs).unref();
    this.#watched.set(endpoint, { names, holding, linger });
    for (const name of names) this.gates.pin(name);
    if (before?.holding?.policyId !== holding?.policyId) {
      this.#agents.unpin(`${endpoint},${before?.holding?.policyId}`);
      if (holding?.policyId) this.#agents.pin(`${endpoint},${holding.policyId}`);
    }
    if (!before) this.onChange(endpoint);
  }

  /** Stops watching at once an endpoint that has not been served. */
  abandon(endpoint: string): void {
    if (!this.#watched.get(endpoint)?.holding) this.#forget(endpoint);
  }

  /**
   * Undefined if nothing serves it. A relay hands a connection only to upstreams with the policy whose id
   * is given here, so these rules cannot be another agent's.
   */
  async destination({ endpoint, wildcard }: Gate): Promise<Destination | undefined> {
    const names = [endpoint, wildcard].filter((name) => name !== undefined);
    const [found] = [
      ...names.map((name) => ({ endpoint: name, holding: holdingOf(this.#relay, name) })),
      ...names.map((name) => ({ endpoint: name, holding: this.#watched.get(name)?.holding })),
    ].filter(({ holding }) => holding);
    if (!found?.holding) return undefined;
    const { policyId } = found.holding;
    const rules = policyId ? await this.#agents.get(`${found.endpoint},${policyId}`) : noRules;
    return rules ? { endpoint: found.endpoint, holding: found.holding, rules } : undefined;
  }

  #follow(endpoint: string): void {
    const holding = holdingOf(this.#relay, endpoint);
    const raw = holding && (holding.protocol === "tls" || portInName(endpoint) !== undefined);
    if (raw || (!holding && this.#watched.has(endpoint))) this.watch(endpoint);
    else if (holding) this.#forget(endpoint);
  }

  #forget(endpoint: string): void {
    const watched = this.#watched.get(endpoint);
    if (!watched) return;
    this.#watched.delete(endpoint);
    clearTimeout(watched.linger);
    for (const name of watched.names) this.gates.unpin(name);
    this.#agents.unpin(`${endpoint},${watched.holding?.policyId}`);
    this.onChange(endpoint);
  }
}
