import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { type HostOwner, hostInPlaceOf, lenientHostname, type Site } from "../../shared/catalogue/site.ts";
import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { networkOf } from "../../shared/ip-rules.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import type { Client } from "../../shared/pipeline/exchange.ts";
import { lookupRoute } from "../coordinator/client.ts";
import { ClientTally } from "../platform/client-tally.ts";
import type { Invocation } from "../platform/env.ts";
import { settingsOf } from "../platform/settings.ts";
import { askSite } from "../resources/sites.ts";
import { LookupCache } from "./lookup-cache.ts";

// Each name that is not cached costs a call to the one Store, and anyone can make names up.

const misses = new ClientTally(edgeLimits.missesPerMinute);
const served = new BoundedMap<string, true>(edgeLimits.cacheEntries);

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

/** By `siteKeyOf`. */
export const sites = new LookupCache<Site | null>(
  async ({ env }, key) => askSite(env, key.startsWith("/") ? { endpoint: key.slice(1) } : { hostname: key }),
  (site) => site !== null,
);

export async function loadSite(caller: Invocation, key: string, clientIp: string): Promise<Site> {
  allowLookup(key, clientIp);
  const site = await sites.load(caller, key);
  if (site) return site;
  noteLookup(key, clientIp, false);
  const isBase = key === settingsOf(caller.env).url.hostname;
  throw new CulvertError(isBase ? routingErrors.MISSING_ENDPOINT : edgeErrors.UNKNOWN_HOST);
}

// Misses are kept too: clients that name endpoints by header often all send one Host that leads nowhere.
const owners = new LookupCache<HostOwner>(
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

/** For a request that names its endpoint by header: see `hostInPlaceOf`. */
export async function withoutBorrowedHost(caller: Invocation, client: Client, named: Site): Promise<Client> {
  const hostname = lenientHostname(client.host);
  if (!hostname) return client;
  const cached = owners.peek(caller, hostname);
  if (!cached) allowHostLookup(hostname, client.ip);
  const owner = cached ?? (await owners.load(caller, hostname));
  const host = hostInPlaceOf(owner, named, settingsOf(caller.env).url.hostname);
  return host ? { ...client, host } : client;
}
