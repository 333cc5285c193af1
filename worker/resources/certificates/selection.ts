import { domainsOf, endpointAt } from "../../../shared/catalogue/names.ts";
import type { StoreContext } from "../../store/context.ts";
import { hostnameOfDomain } from "../kinds/domain-name.ts";
import { domainsIn } from "../kinds/reserved-domains.ts";
import { certificateCovers, type TlsCertificate, tlsCertificates } from "../kinds/tls-certificates.ts";

export function expiryOf({ leaf }: TlsCertificate): number {
  return Date.parse(leaf.notAfter);
}

/** With a third of its life left, as authorities advise. */
export function renewalOf(certificate: TlsCertificate): number {
  const issuedAtMs = certificate.issuedAtMs ?? 0;
  return Math.round(issuedAtMs + ((expiryOf(certificate) - issuedAtMs) * 2) / 3);
}

/** Whether a reserved domain that covers the name has a certificate for it. */
export function hasAttachedCertificate(store: StoreContext, hostname: string): boolean {
  const domains = domainsIn(store);
  const endpoint = endpointAt(domains, hostname);
  return (endpoint === null ? [] : domainsOf(domains, endpoint)).some(
    ({ certificateId: id }) => id && certificateCovers(store.require(tlsCertificates, id).data, hostname),
  );
}

/**
 * The endpoint whose own host name this is. Many names lead to one endpoint (`app.x.DOMAIN`, or any under a
 * wildcard), and a client must not be able to have a certificate ordered for each.
 */
export function endpointNamed(store: StoreContext, hostname: string): string | undefined {
  const domains = domainsIn(store);
  const endpoint = endpointAt(domains, hostname);
  if (endpoint === null) return undefined;
  const custom = domainsOf(domains, endpoint)[0]?.custom ?? false;
  return hostnameOfDomain({ endpoint, custom }, store.baseDomain) === hostname ? endpoint : undefined;
}
