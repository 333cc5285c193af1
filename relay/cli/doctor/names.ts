import { randomBytes } from "node:crypto";
import type { LookupAddress } from "node:dns";
import { isIP } from "node:net";
import { urlAtEdge } from "../../../shared/endpoint.ts";
import { bareHost, describeNetworkError, dialOptions, isLocalhost } from "../../agent/connect/network.ts";
import { checkCertificate } from "./certificate.ts";
import type { Deployment } from "./deployment.ts";
import { type Finding, fail, failed, ok, warn } from "./finding.ts";

export function apiUrlOf({ settings }: Deployment): URL {
  return new URL(urlAtEdge(settings.url, settings.hosts.api));
}

/** As an agent would resolve it. */
function addressesOf(host: string): Promise<string[]> {
  return new Promise((resolve, reject) => {
    dialOptions.lookup(host, { all: true }, (error, found) => {
      if (error) reject(error);
      else resolve((found as LookupAddress[]).map(({ address }) => address).sort());
    });
  });
}

async function checkName(host: string, fix: string, url?: URL): Promise<Finding[]> {
  let addresses: string[];
  try {
    addresses = await addressesOf(host);
  } catch (error) {
    return [fail("dns", `${host}: ${describeNetworkError(error)}`, fix)];
  }
  const found = isIP(host) ? [] : [ok("dns", `${host} is ${addresses.join(", ")}`)];
  if (url?.protocol !== "https:") return found;
  const certificates = await Promise.all(addresses.map((address) => checkCertificate(url, address)));
  // No record can be corrected for these names, and a client tries both loopback addresses.
  const answering = isLocalhost(host) ? certificates.filter((finding) => !failed(finding)) : [];
  return [...found, ...(answering.length > 0 ? answering : certificates)];
}

/** Few deployments use TCP addresses, so this only warns. */
async function checkTcpName({ variables, settings, connectUrl }: Deployment): Promise<Finding[]> {
  const host = variables.CULVERT_TCP_HOST || `tcp.${settings.url.hostname}`;
  const [tcp = [], relays = []] = await Promise.all(
    [host, bareHost(connectUrl)].map((name) => addressesOf(name).catch((): string[] => [])),
  );
  if (relays.length === 0) return [];
  if (tcp.some((address) => relays.includes(address))) return [ok("dns", `${host} is ${tcp.join(", ")}`)];
  const fix = "For TCP addresses to work, give it a record for each relay, not proxied.";
  return [warn("dns", `${host} does not lead where ${connectUrl.hostname} does`, fix)];
}

/** The name of the edge, and the certificate at each of its addresses. */
export function checkEdgeName(deployment: Deployment): Promise<Finding[]> {
  const url = apiUrlOf(deployment);
  return checkName(url.hostname, `Add a wildcard record, *.${deployment.settings.url.hostname}.`, url);
}

/** The same for endpoints, agents, TCP addresses and each relay. */
export async function checkOtherNames(deployment: Deployment): Promise<Finding[]> {
  const { settings, connectUrl, relays } = deployment;
  const domain = settings.url.hostname;
  const relayUrls = relays
    .flatMap(({ config }) => config.proxy.advertise_url || [])
    .map((url) => new URL(url));
  const findings = await Promise.all([
    checkName(`any-${randomBytes(4).toString("hex")}.${domain}`, `Add a wildcard record, *.${domain}.`),
    checkName(
      bareHost(connectUrl),
      "Agents connect there: give it a record for each relay, not proxied.",
      connectUrl,
    ),
    checkTcpName(deployment),
    // One without TLS is on a private network, where only the edge need find it.
    ...relayUrls
      .filter(({ protocol }) => protocol === "https:")
      .map((url) =>
        checkName(bareHost(url), "Give it a record with that relay's address, not proxied.", url),
      ),
  ]);
  return findings.flat();
}
