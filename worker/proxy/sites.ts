import { canonicalEndpoint, hostnameOf, isIpHostname, tcpPath } from "../../shared/endpoint.ts";
import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import type { Client } from "../../shared/pipeline/exchange.ts";
import { settingsOf } from "../settings.ts";
import { storeOf } from "../store/client.ts";
import type { Site } from "../store/site.ts";
import { type Caller, LookupCache } from "./lookup-cache.ts";
import { allowLookup, noteLookup } from "./misses.ts";

/** Keys are `/ENDPOINT` or a host name; no host name holds a slash. */
export const sites = new LookupCache<Site | null>(
  async ({ env }, key) =>
    storeOf(env).resolve(key.startsWith("/") ? { endpoint: key.slice(1) } : { hostname: key }),
  (site) => site !== null,
);

export function endpointHeaderOf(request: Request): string | null {
  return request.headers.get("x-piko-endpoint") || request.headers.get("x-pico-endpoint");
}

function rawEndpointOf(target: string): string {
  try {
    return decodeURIComponent(target.slice(tcpPath.length).split("?")[0] ?? "");
  } catch {
    throw new CulvertError(routingErrors.INVALID_ENDPOINT);
  }
}

/** The key in `sites` of what a request names: the path of a raw dial, else the endpoint header, else the host. */
export function siteKeyOf({ env }: Caller, request: Request, client: Client): string {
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

export async function loadSite(caller: Caller, key: string, clientIp: string): Promise<Site> {
  allowLookup(key, clientIp);
  const site = await sites.load(caller, key);
  if (site) return site;
  noteLookup(key, clientIp, false);
  const isBase = key === settingsOf(caller.env).url.hostname;
  throw new CulvertError(isBase ? routingErrors.MISSING_ENDPOINT : edgeErrors.UNKNOWN_HOST);
}
