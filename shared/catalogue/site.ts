import { isIpHostname } from "../endpoint.ts";
import type { Policy } from "../policy/policy.ts";
import type { Catalogue, Configured, Observers } from "./catalogue.ts";
import { domainsOf } from "./names.ts";

/** What the API says about one endpoint. The same whichever name led to it. */
export interface Site {
  endpoint: string;
  /** The wildcard domain that covers it, such as `*.example.com`. That endpoint serves it if no agent does. */
  wildcard?: string;
  /** Blocked after an abuse report. */
  blocked: boolean;
  /** The operator's policy for each scheme, with the IP rules of the whole deployment. */
  policies: { http?: Policy; https?: Policy };
  observers: Observers;
}

/**
 * An endpoint runs its TCP address's configuration, or those of the nearest domain that has any. A scheme
 * with none of its own runs the other's, so that it is no way round the other's guards.
 */
export async function siteOf(
  catalogue: Catalogue,
  endpoint: string,
): Promise<[Site, https: Configured | undefined]> {
  const covering = domainsOf(catalogue, endpoint);
  const address = catalogue.get("address", endpoint);
  // A name that fits no host can still be reached by header, so `*.DOMAIN` answers for it.
  const domain = (covering.length === 0 && !address ? domainsOf(catalogue, "*") : covering).find(
    ({ httpConfigurationId, httpsConfigurationId }) => httpConfigurationId || httpsConfigurationId,
  );
  const httpsId = domain?.httpsConfigurationId ?? domain?.httpConfigurationId ?? address?.configurationId;
  const nearest = covering[0]?.endpoint;
  const wildcard = nearest === endpoint ? undefined : nearest;
  const blocked = [endpoint, wildcard].some((name) => name && catalogue.get("blocked", name));
  const { endpointRules, inspectedByDefault, trafficRules } = catalogue.general;
  const observers = { inspect: catalogue.get("inspected", endpoint) ?? inspectedByDefault, ...trafficRules };

  const configurations = await Promise.all(
    [domain?.httpConfigurationId ?? httpsId, httpsId].map((id) =>
      id ? catalogue.open("configuration", id) : undefined,
    ),
  );
  const [http, https] = configurations.map((configured) => {
    const own = configured?.policy;
    if (endpointRules.length === 0) return own;
    return { ...own, ip_restriction: [...endpointRules, ...(own?.ip_restriction ?? [])] };
  });
  // A floor on the TLS version says nothing about plain HTTP.
  const policies = { http: http && { ...http, min_tls_version: undefined }, https };
  return [{ endpoint, wildcard, blocked, policies, observers }, configurations[1]];
}

/** The endpoint that a request's Host would have led to, and whether its agents have a policy. */
export interface HostOwner {
  site?: Site;
  hasAgentPolicy?: boolean;
}

/** The host name in a Host header, as the most lenient server would read it. */
export function lenientHostname(host: string): string | undefined {
  const hostname = /^[\w-]+(\.[\w-]+)+/.exec(host)?.[0].toLowerCase();
  return hostname && hostname.length <= 253 && !isIpHostname(hostname) ? hostname : undefined;
}

/**
 * For a request that names its endpoint by header. One web server often stands behind several endpoints and
 * routes by Host, so the Host of an endpoint whose policy has not run gives way to the named endpoint's own.
 * Undefined if the Host may stay.
 */
export function hostInPlaceOf(
  { site: owner, hasAgentPolicy }: HostOwner,
  named: Site,
  baseDomain: string,
): string | undefined {
  if (!owner || owner.endpoint === named.endpoint) return undefined;
  const differs = owner.policies.https && JSON.stringify(owner.policies) !== JSON.stringify(named.policies);
  if (!(hasAgentPolicy || owner.blocked || differs)) return undefined;
  return named.endpoint.includes(".") ? named.endpoint : `${named.endpoint}.${baseDomain}`;
}
