import type { Policy } from "../../shared/policy/policy.ts";
import type { Observers } from "../events/observed.ts";
import type { Env } from "../platform/env.ts";
import type { StoreContext } from "../store/context.ts";
import { type Runner, storeOf } from "../store/operations.ts";
import type { Stored } from "../store/resource.ts";
import { observersOf } from "./events/extension.ts";
import { isBlocked } from "./kinds/abuse-reports.ts";
import { policyOf } from "./kinds/configured-modules.ts";
import { type Configuration, endpointConfigurations } from "./kinds/endpoint-configurations.ts";
import { reservedAddrOf } from "./kinds/reserved-addrs.ts";
import { domainsOf, endpointAt } from "./kinds/reserved-domains.ts";
import { isAddress } from "./leases.ts";
import { rulesForAllEndpoints } from "./restrictions.ts";

/** What a request names. An endpoint header (already canonical) wins over the host name. */
export type SiteQuery = { endpoint: string } | { hostname: string };

/** What the API says about one endpoint. The same whichever name led to it. */
export interface Site {
  endpoint: string;
  /** The wildcard domain that covers it, such as `*.example.com`. That endpoint serves it if no agent does. */
  wildcard?: string;
  /** The store's revision: while it stands, so does everything here. */
  revision: number;
  /** Blocked after an abuse report. */
  blocked: boolean;
  /** The operator's policy for each scheme, account-wide IP rules included. */
  policies: { http?: Policy; https?: Policy };
  observers: Observers;
}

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

/** `resolveSite` from outside the Store. Null for a host name that is neither reserved nor under the base domain. */
export function askSite(env: Env, query: SiteQuery): Promise<Site | null> {
  return storeOf<Runner & { resolve(query: SiteQuery): Promise<Site | null> }>(env).resolve(
    query,
  ) as Promise<Site | null>;
}
