import { canonicalEndpoint, controlLabels, hostnameOf, isIpHostname, tcpPath } from "../endpoint.ts";
import { edgeErrors } from "../errors/edge.ts";
import { CulvertError } from "../errors/error.ts";
import { routingErrors } from "../errors/routing.ts";
import type { Client, Exchange } from "../pipeline/exchange.ts";
import type { Domain, Domains } from "./catalogue.ts";

/** The names under which a domain that covers this endpoint could be reserved, nearest first. */
export function coveringNames(endpoint: string): string[] {
  if (endpoint.includes(":")) return [];
  const labels = endpoint.split(".");
  const wildcards = labels.slice(1).map((_, index) => ["*", ...labels.slice(index + 1)].join("."));
  return [...new Set([endpoint, ...(labels.length === 1 ? ["*"] : wildcards)])];
}

/**
 * The reserved domains that cover an endpoint: its own, then wildcards from the nearest. `shop.dev` is
 * either a custom domain or `shop.dev.DOMAIN`: the nearest says which, and those of the other kind do not count.
 */
export function domainsOf(catalogue: Domains, endpoint: string): Domain[] {
  const domains = coveringNames(endpoint).flatMap((name) => catalogue.domain(name) ?? []);
  return domains.filter(({ custom }) => custom === domains[0]?.custom);
}

/** The endpoint of a host name: that of a reserved domain, else its first label under the base domain. */
export function endpointAt(catalogue: Domains, hostname: string): string | null {
  const { baseDomain } = catalogue;
  const custom = !hostname.endsWith(`.${baseDomain}`);
  const whole = canonicalEndpoint(hostname, baseDomain);
  const [nearest] = domainsOf(catalogue, whole);
  if (nearest) return nearest.custom === custom ? whole : null;
  return custom ? null : canonicalEndpoint(hostname.split(".")[0] ?? "");
}

/** An endpoint with dots has a host name only if a reserved domain leads to it. */
export function hostnameLeadingTo(catalogue: Domains, endpoint: string): string | undefined {
  return [endpoint, `${endpoint}.${catalogue.baseDomain}`].find(
    (name) => endpointAt(catalogue, name) === endpoint,
  );
}

/** The names by which a `bind:` rule may know an endpoint: its own, and its host name under the base domain. */
export function namesOf(catalogue: Domains, endpoint: string): string[] {
  const underBase = !/[.:]/.test(endpoint) || domainsOf(catalogue, endpoint).some(({ custom }) => !custom);
  return underBase ? [endpoint, `${endpoint}.${catalogue.baseDomain}`] : [endpoint];
}

/** The host names that the edge serves itself. */
export function ownHostsOf(baseDomain: string | undefined): string[] {
  if (!baseDomain) return [];
  return [baseDomain, ...Object.values(controlLabels).map((label) => `${label}.${baseDomain}`)];
}

export function endpointHeaderOf(request: Exchange["request"]): string | null {
  return request.headers.get("x-piko-endpoint") || request.headers.get("x-pico-endpoint");
}

function rawEndpointOf(target: string): string {
  try {
    return decodeURIComponent(target.slice(tcpPath.length).split("?")[0] ?? "");
  } catch {
    throw new CulvertError(routingErrors.INVALID_ENDPOINT);
  }
}

/**
 * What a request names: `/ENDPOINT` from the path of a raw dial, else from the endpoint header; else its host name,
 * which holds no slash.
 */
export function siteKeyOf(request: Exchange["request"], client: Client, baseDomain: string): string {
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
