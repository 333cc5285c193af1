import { isIpHostname } from "../../shared/endpoint.ts";
import type { Client } from "../../shared/pipeline/exchange.ts";
import { lookupRoute } from "../coordinator/client.ts";
import { settingsOf } from "../settings.ts";
import { storeOf } from "../store/client.ts";
import type { Site } from "../store/site.ts";
import { type Caller, LookupCache } from "./lookup-cache.ts";
import { allowHostLookup } from "./misses.ts";

/** The endpoint that a host name leads to, if there is one. */
interface Owner {
  site?: Site;
  hasAgentPolicy?: boolean;
}

// Misses are kept too: clients that name endpoints by header often all send one Host that leads nowhere.
const owners = new LookupCache<Owner>(
  async ({ env }, hostname) => {
    const site = await storeOf(env).resolve({ hostname });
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
export async function withoutBorrowedHost(caller: Caller, client: Client, named: Site): Promise<Client> {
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
