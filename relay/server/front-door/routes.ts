import { BoundedMap } from "../../../shared/cache/bounded-map.ts";
import { endpointAt } from "../../../shared/catalogue/names.ts";
import { type Site, siteOf } from "../../../shared/catalogue/site.ts";
import type { Protocol } from "../../../shared/endpoint.ts";
import { edgeLimits } from "../../../shared/limits/edge.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import type { Holding, RelayContext } from "../core/context.ts";
import type { Copy } from "../core/copy.ts";

/** How an endpoint is served, as this relay and gossip know it. */
export interface Route {
  /** The name that its agents serve: the endpoint's own, or that of a wildcard domain above it. */
  endpoint: string;
  protocol: Protocol;
  policyId: string;
  /** Undefined for the id "", and while it has yet to be fetched from another relay. */
  policy: Policy | undefined;
  /** Its upstreams differ in their policies, as they may for a moment while one takes another's place. */
  contested: boolean;
}

/** The sites of one copy, by `siteKeyOf`. */
export class Sites {
  readonly #known = new BoundedMap<string, Site>(edgeLimits.cacheEntries);

  constructor(readonly copy: Copy) {}

  peek(key: string): Site | undefined {
    return this.#known.get(key);
  }

  /** Undefined for a host name that leads to no endpoint. It waits for no I/O. */
  async get(key: string): Promise<Site | undefined> {
    const endpoint = key.startsWith("/") ? key.slice(1) : endpointAt(this.copy, key);
    if (endpoint === null) return undefined;
    return this.peek(key) ?? this.#known.set(key, (await siteOf(this.copy, endpoint))[0]);
  }
}

function routeNamed({ upstreams, cluster, edge }: RelayContext, endpoint: string): Route | undefined {
  let chosen: Holding | undefined = upstreams.holding(endpoint);
  let contested = false;
  for (const holding of cluster?.holders(endpoint) ?? []) {
    if (holding.count === 0) continue;
    if (!chosen || (chosen.silent && !holding.silent)) chosen = holding;
    else contested ||= !holding.silent && holding.policyId !== chosen.policyId;
  }
  if (!chosen) return undefined;
  const { protocol, policyId } = chosen;
  const policy = policyId ? edge?.policies.peek(endpoint, policyId) : undefined;
  return { endpoint, protocol, policyId, policy, contested };
}

/** Undefined when no agent is known to serve it. */
export function routeOf(relay: RelayContext, { endpoint, wildcard }: Site): Route | undefined {
  return routeNamed(relay, endpoint) ?? (wildcard ? routeNamed(relay, wildcard) : undefined);
}
