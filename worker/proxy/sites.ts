import { RecentMap } from "../../shared/cache/recent-map.ts";
import { canonicalEndpoint, hostnameOf, isIpHostname, tcpPath } from "../../shared/endpoint.ts";
import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { networkOf } from "../../shared/ip-rules.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import type { Client } from "../../shared/pipeline/exchange.ts";
import { lookupRoute } from "../coordinator/client.ts";
import { endpointHeaderOf } from "../platform/client.ts";
import { ClientTally } from "../platform/client-tally.ts";
import type { Invocation } from "../platform/env.ts";
import { settingsOf } from "../platform/settings.ts";
import { askSite, type Site } from "../resources/sites.ts";
import { LookupCache } from "./lookup-cache.ts";

// Each name that is not cached costs a call to the one Store, and anyone can make names up.

const misses = new ClientTally(edgeLimits.missesPerMinute);
const served = new RecentMap<true>(edgeLimits.cacheEntries);

/** Throws if this client may have no more names looked up. A name that has been served here always may. */
function allowLookup(key: string, clientIp: string): void {
  if (!served.get(key) && misses.isSpent(networkOf(clientIp))) {
    throw new CulvertError(edgeErrors.TOO_MANY_MISSES);
  }
}

export function noteLookup(key: string, clientIp: string, found: boolean): void {
  if (found) served.set(key, true);
  else misses.add(networkOf(clientIp));
}

/** For a Host beside an endpoint header, which need lead nowhere. It counts as a miss only when it is new. */
function allowHostLookup(hostname: string, clientIp: string): void {
  const key = `host ${hostname}`;
  if (served.get(key)) return;
  allowLookup(key, clientIp);
  misses.add(networkOf(clientIp));
  served.set(key, true);
}

/** Keys are `/ENDPOINT` or a host name; no host name holds a slash. */
export const sites = new LookupCache<Site | null>(
  async ({ env }, key) => askSite(env, key.startsWith("/") ? { endpoint: key.slice(1) } : { hostname: key }),
  (site) => site !== null,
);

function rawEndpointOf(target: string): string {
  try {
    return decodeURIComponent(target.slice(tcpPath.length).split("?")[0] ?? "");
  } catch {
    throw new CulvertError(routingErrors.INVALID_ENDPOINT);
  }
}

/** The key in `sites` of what a request names: the path of a raw dial, else the endpoint header, else the host. */
export function siteKeyOf({ env }: Invocation, request: Request, client: Client): string {
  const baseDomain = settingsOf(env).url.hostname;
  const named = client.target.startsWith(tcpPath) ? rawEndpointOf(client.target) : endpointHeaderOf(request);
  if (named) return `/${canonicalEndpoint(named, baseDomain)}`;
  const hostname = hostnameOf(client.host);
  if (named === "" && client.target.startsWith(tcpPath))
    throw new CulvertError(routingErrors.MISSING_ENDPOINT);
  if (!hostname.includes(".") || isIpHostname(hostname))
    throw new CulvertError(routingErrors.MISSING_ENDPOINT);
  if (hostname.length > 253 || hostname.includes("/")) throw new CulvertError(edgeErrors.UNKNOWN_HOST);
  return hostname;
}

export async function loadSite(caller: Invocation, key: string, clientIp: string): Promise<Site> {
  allowLookup(key, clientIp);
  const site = await sites.load(caller, key);
  if (site) return site;
  noteLookup(key, clientIp, false);
  const isBase = key === settingsOf(caller.env).url.hostname;
  throw new CulvertError(isBase ? routingErrors.MISSING_ENDPOINT : edgeErrors.UNKNOWN_HOST);
}

/** The endpoint that a host name leads to, if there is one. */
interface Owner {
  site?: Site;
  hasAgentPolicy?: boolean;
}

// Misses are kept too: clients that name endpoints by header often all send one Host that leads nowhere.
const owners = new LookupCache<Owner>(
  async ({ env }, hostname) => {
    const site = await askSite(env, { hostname });
    if (!site) return {};
    const route =
      (await lookupRoute(env, site.endpoint)) ??
      (site.wildcard ? await lookupRoute(env, site.wildcard) : undefined);
    return { site, hasAgentPolicy: Boolean(route?.policyId) };
  },
  () => true,
);

function guardsMore({ site: owner, hasAgentPolicy }: Owner, named: Site): boolean {
  if (!owner || owner.endpoint === named.endpoint) return false;
  if (hasAgentPolicy || owner.blocked) return true;
  const { policies } = owner;
  return policies.https !== undefined && JSON.stringify(policies) !== JSON.stringify(named.policies);
}

/**
 * For a request that names its endpoint by header. One web server often stands behind several endpoints and
 * routes by Host, so the Host of an endpoint whose policy has not run gives way to the named endpoint's own.
 */
export async function withoutBorrowedHost(caller: Invocation, client: Client, named: Site): Promise<Client> {
  // As the most lenient server would read it.
  const hostname = /^[\w-]+(\.[\w-]+)+/.exec(client.host)?.[0].toLowerCase();
  if (!hostname || hostname.length > 253 || isIpHostname(hostname)) return client;
  const cached = owners.peek(caller, hostname);
  if (!cached) allowHostLookup(hostname, client.ip);
  const owner = cached ?? (await owners.load(caller, hostname));
  if (!guardsMore(owner, named)) return client;
  const { endpoint } = named;
  const baseDomain = settingsOf(caller.env).url.hostname;
  return { ...client, host: endpoint.includes(".") ? endpoint : `${endpoint}.${baseDomain}` };
}
