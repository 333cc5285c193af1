import { type Authority, connectionRules, type Gate, type ServerCertificate } from "../link/ports.ts";
import type { Catalogue } from "./catalogue.ts";
import { domainsOf, endpointAt, ownHostsOf } from "./names.ts";
import { siteOf } from "./site.ts";

export function covers(names: readonly string[], hostname: string): boolean {
  return names.includes(hostname) || names.includes(hostname.replace(/^[^.]+/, "*"));
}

/** That of the nearest domain, else the newest one ordered. An expired one is given only if there is no other. */
async function certificateFor(
  catalogue: Catalogue,
  hostname: string,
): Promise<ServerCertificate | undefined> {
  const endpoint = endpointAt(catalogue, hostname);
  const attached = (endpoint === null ? [] : domainsOf(catalogue, endpoint)).flatMap(
    (domain) => domain.certificateId ?? [],
  );
  const ids = [...attached, ...(catalogue.get("ordered", hostname) ?? [])];
  const all = (await Promise.all(ids.map((id) => catalogue.open("certificate", id)))).filter(
    ({ names }, index) => index >= attached.length || covers(names, hostname),
  );
  return all.find(({ expiresAtMs }) => expiresAtMs > Date.now()) ?? all[0];
}

/** `name` is a server name, or a TCP address as `host:port`. Null for one that the edge does not serve. */
export async function gateOf(catalogue: Catalogue, name: string): Promise<Gate | null> {
  if (ownHostsOf(catalogue.baseDomain).includes(name)) {
    return { rules: connectionRules(), certificate: await certificateFor(catalogue, name) };
  }
  const isTcp = name.includes(":");
  const endpoint = isTcp ? catalogue.get("address", name) && name : endpointAt(catalogue, name);
  if (!endpoint) return null;
  const [[site, configured], certificate] = await Promise.all([
    siteOf(catalogue, endpoint),
    isTcp ? undefined : certificateFor(catalogue, name),
  ]);
  const rules = connectionRules(site.policies.https, configured?.authorities);
  return {
    endpoint,
    wildcard: site.wildcard,
    rules: { ...rules, denied: rules.denied || site.blocked },
    terminate: configured?.terminate,
    certificate,
  };
}

/** Those of the ids that exist. */
export function authoritiesNamed(catalogue: Catalogue, ids: readonly string[]): Authority[] {
  return ids.flatMap((id) => {
    const pem = catalogue.get("authority", id);
    return pem ? { id, pem } : [];
  });
}
