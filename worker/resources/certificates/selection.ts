import type { ServerCertificate } from "../../../shared/link/ports.ts";
import { settingsOf } from "../../platform/settings.ts";
import type { StoreContext } from "../../store/context.ts";
import type { Stored } from "../../store/resource.ts";
import { hostnameOfDomain } from "../kinds/domain-name.ts";
import { domainsOf, endpointAt } from "../kinds/reserved-domains.ts";
import { certificateCovers, type TlsCertificate, tlsCertificates } from "../kinds/tls-certificates.ts";
import { onDemandCertificates } from "./resources.ts";

export function isOwnHost({ env, baseDomain }: StoreContext, hostname: string): boolean {
  return hostname === baseDomain || Object.values(settingsOf(env).hosts).includes(hostname);
}

export function expiryOf({ leaf }: TlsCertificate): number {
  return Date.parse(leaf.notAfter);
}

/** With a third of its life left, as authorities advise. */
export function renewalOf(certificate: TlsCertificate): number {
  const issuedAtMs = certificate.issuedAtMs ?? 0;
  return Math.round(issuedAtMs + ((expiryOf(certificate) - issuedAtMs) * 2) / 3);
}

/** Those attached to the reserved domains that cover a name, nearest first. */
export function attachedCertificates(store: StoreContext, hostname: string): Stored<TlsCertificate>[] {
  const endpoint = endpointAt(store, hostname);
  return (endpoint === null ? [] : domainsOf(store, endpoint))
    .flatMap(({ data }) => (data.certificateId ? store.require(tlsCertificates, data.certificateId) : []))
    .filter(({ data }) => certificateCovers(data, hostname));
}

/** An expired one is given only if there is no other. */
export async function certificateFor(
  store: StoreContext,
  hostname: string,
): Promise<ServerCertificate | undefined> {
  const attached = attachedCertificates(store, hostname);
  const all = [...attached, ...store.tagged(onDemandCertificates, hostname).reverse()];
  const record = all.find(({ data }) => expiryOf(data) > Date.now()) ?? all[0];
  if (!record) return undefined;
  const data = await store.open(record);
  const renewAtMs = attached.includes(record) ? undefined : renewalOf(data);
  return {
    chainPem: data.chainPem,
    privateKeyPem: data.privateKeyPem,
    expiresAtMs: expiryOf(data),
    renewAtMs,
  };
}

/**
 * The endpoint whose own host name this is. Many names lead to one endpoint (`app.x.DOMAIN`, or any under a
 * wildcard), and a client must not be able to have a certificate ordered for each.
 */
export function endpointNamed(store: StoreContext, hostname: string): string | undefined {
  const endpoint = endpointAt(store, hostname);
  if (endpoint === null) return undefined;
  const custom = domainsOf(store, endpoint)[0]?.data.custom ?? false;
  return hostnameOfDomain({ endpoint, custom }, store.baseDomain) === hostname ? endpoint : undefined;
}
