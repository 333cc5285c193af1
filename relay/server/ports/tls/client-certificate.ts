import { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate, TLSSocket } from "node:tls";
import type { ClientCertificate } from "../../../../shared/hop.ts";
import type { Authority } from "../../../../shared/link/ports.ts";

/** An authority, with its certificates parsed. */
export interface Anchor {
  id: string;
  certificates: X509Certificate[];
}

export function anchorOf({ id, pem }: Authority): Anchor {
  const blocks = pem.split(/(?=-----BEGIN )/).filter((block) => block.trim());
  return { id, certificates: blocks.map((block) => new X509Certificate(block)) };
}

function signed(issuer: X509Certificate, subject: X509Certificate): boolean {
  return issuer.ca && subject.checkIssued(issuer) && subject.verify(issuer.publicKey);
}

/** Node links the certificates that a client sent by their names alone, so each signature is checked here. */
function chainOf(peer: DetailedPeerCertificate): X509Certificate[] {
  let subject = new X509Certificate(peer.raw);
  const chain = [subject];
  for (
    let link = peer;
    link.issuerCertificate && link.issuerCertificate !== link;
    link = link.issuerCertificate
  ) {
    const issuer = new X509Certificate(link.issuerCertificate.raw);
    if (!signed(issuer, subject)) break;
    chain.push(issuer);
    subject = issuer;
  }
  return chain;
}

/** As in RFC 2253, which Cloudflare follows too. */
function oneLine(name: string | undefined): string {
  return (name ?? "").split("\n").reverse().join(",");
}

/**
 * OpenSSL has verified the client against all the authorities together. This tells which of them it came
 * from, since a request may go on to an endpoint, or a second policy, that trusts only some.
 */
export function clientCertificateOf(socket: TLSSocket, anchors: Anchor[]): ClientCertificate | undefined {
  if (anchors.length === 0 || !socket.authorized) return undefined;
  const peer = socket.getPeerCertificate(true);
  if (!peer?.raw) return undefined;
  const chain = chainOf(peer);
  const [leaf] = chain as [X509Certificate];
  const authorityIds = anchors
    .filter(({ certificates }) => certificates.some((issuer) => chain.some((link) => signed(issuer, link))))
    .map(({ id }) => id);
  return {
    commonName: [peer.subject?.CN ?? ""].flat().at(-1) ?? "",
    subject: oneLine(leaf.subject),
    issuer: oneLine(leaf.issuer),
    serialNumber: leaf.serialNumber,
    verifiedBy: { authorityIds },
  };
}
