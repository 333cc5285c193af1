import type { Policy } from "../../shared/policy/policy.ts";
import { isBlocked } from "../api/resources/abuse-reports.ts";
import { policyOf } from "../api/resources/configured-modules.ts";
import { type Configuration, endpointConfigurations } from "../api/resources/endpoint-configurations.ts";
import { reservedAddrOf } from "../api/resources/reserved-addrs.ts";
import { domainsOf } from "../api/resources/reserved-domains.ts";
import { observersOf } from "../events/store.ts";
import { isAddress } from "../ports/leases.ts";
import type { StoreContext } from "./context.ts";
import { endpointAt } from "./naming.ts";
import type { Stored } from "./resource.ts";
import { rulesForAllEndpoints } from "./restrictions.ts";
import type { Site, SiteQuery } from "./site.ts";

/**
 * The configurations that an endpoint runs: its TCP address's, or those of the nearest domain that has
 * any. A scheme with none of its own runs the other's, so that it is no way round the other's guards.
 */
export function configurationsOf(
  store: StoreContext,
  endpoint: string,
): { http?: Stored<Configuration>; https?: Stored<Configuration> } {
  const covering = domainsOf(store, endpoint);
  // A name that fits no host can still be reached by header, so `*.DOMAIN` answers for it.
  const stray = covering.length === 0 && !isAddress(store, endpoint);
  const domain = (stray ? domainsOf(store, "*") : covering).find(
    ({ data }) => data.httpConfigurationId || data.httpsConfigurationId,
  )?.data;
  const httpsId =
    domain?.httpsConfigurationId ??
    domain?.httpConfigurationId ??
    reservedAddrOf(store, endpoint)?.data.configurationId;
  if (!httpsId) return {};
  return {
    http: store.require(endpointConfigurations, domain?.httpConfigurationId ?? httpsId),
    https: store.require(endpointConfigurations, httpsId),
  };
}

async function policyFrom(
  store: StoreContext,
  configuration: Stored<Configuration> | undefined,
): Promise<Policy | undefined> {
  const everywhere = rulesForAllEndpoints(store);
  const own = configuration && policyOf(store, (await store.open(configuration)).modules);
  if (everywhere.length === 0) return own;
  return { ...own, ip_restriction: [...everywhere, ...(own?.ip_restriction ?? [])] };
}

export async function resolveSite(store: StoreContext, query: SiteQuery): Promise<Site | null> {
  const endpoint = "endpoint" in query ? query.endpoint : endpointAt(store, query.hostname);
  if (endpoint === null) return null;
  const { revision } = store;
  const configurations = configurationsOf(store, endpoint);
  const nearest = domainsOf(store, endpoint)[0]?.data.endpoint;
  const [http, https] = await Promise.all([
    policyFrom(store, configurations.http),
    policyFrom(store, configurations.https),
  ]);
  if (store.revision !== revision) return resolveSite(store, query);
  const wildcard = nearest === endpoint ? undefined : nearest;
  return {
    endpoint,
    wildcard,
    revision,
    blocked: isBlocked(store, endpoint) || (wildcard !== undefined && isBlocked(store, wildcard)),
    // A floor on the TLS version says nothing about plain HTTP.
    policies: { http: http && { ...http, min_tls_version: undefined }, https },
    observers: observersOf(store, endpoint),
  };
}
