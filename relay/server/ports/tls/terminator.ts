import { constants, createHash } from "node:crypto";
import type { Socket } from "node:net";
import tls, { type SecureContextOptions, type SecureVersion, type TLSSocket } from "node:tls";
import { BoundedMap } from "../../../../shared/cache/bounded-map.ts";
import type { TlsFacts } from "../../../../shared/hop.ts";
import { portLimits } from "../../../../shared/limits/ports.ts";
import type { Authority, ServerCertificate, TlsVersion } from "../../../../shared/link/ports.ts";
import { ciphers } from "../../listen/tls.ts";
import { type Anchor, anchorOf, clientCertificateOf } from "./client-certificate.ts";

export interface Terms {
  certificate: ServerCertificate;
  minVersion: TlsVersion;
  /** With any, the client is asked for a certificate. Whether it needs one is for the caller to judge. */
  authorities: Authority[];
  /** What is offered by ALPN, the best first. */
  protocols?: string[];
}

export interface Terminated {
  socket: TLSSocket;
  facts: TlsFacts;
}

const rememberedServers = 1000;
const versions: Record<TlsVersion, SecureVersion> = {
  "1.0": "TLSv1",
  "1.1": "TLSv1.1",
  "1.2": "TLSv1.2",
  "1.3": "TLSv1.3",
};

function contextOptions({ certificate, minVersion, authorities }: Terms): SecureContextOptions {
  return {
    cert: certificate.chainPem,
    key: certificate.privateKeyPem,
    minVersion: versions[minVersion],
    // OpenSSL allows the two old versions only at its lowest security level.
    ciphers: minVersion < "1.2" ? `${ciphers}:@SECLEVEL=0` : ciphers,
    ...(authorities.length > 0 && {
      ca: authorities.map(({ pem }) => pem),
      allowPartialTrustChain: true,
      // A resumed session has no chain to show which authority it came from.
      secureOptions: constants.SSL_OP_NO_TICKET,
    }),
  };
}

function apartFromCertificate({ certificate, ...rest }: Terms): string {
  return JSON.stringify(rest);
}

export function sameTerms(one: Terms, other: Terms): boolean {
  return (
    one.certificate.chainPem === other.certificate.chainPem &&
    apartFromCertificate(one) === apartFromCertificate(other)
  );
}

/** Node gives no other public way from a TLS socket back to the one that it wraps. */
function identityOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

/** Ends TLS. Each set of terms has a server of its own, so no session resumes under other terms. */
export class Terminator {
  readonly #servers = new BoundedMap<string, { server: tls.Server; anchors: Anchor[] }>(rememberedServers);
  readonly #handshakes = new Map<string, (socket: TLSSocket) => void>();

  /** Rejects if the handshake fails or takes too long. */
  async terminate(raw: Socket, terms: Terms): Promise<Terminated> {
    const { server, anchors } = this.#serverFor(terms);
    const socket = await this.#handshake(server, raw);
    socket.on("error", () => {}).disableRenegotiation();
    const facts = {
      version: socket.getProtocol() ?? "",
      cipherSuite: socket.getCipher().standardName,
      clientCertificate: clientCertificateOf(socket, anchors),
    };
    return { socket, facts };
  }

  #handshake(server: tls.Server, raw: Socket): Promise<TLSSocket> {
    return new Promise((resolve, reject) => {
      if (raw.destroyed) return reject(new Error("the client left"));
      const identity = identityOf(raw);
      const timer = setTimeout(() => raw.destroy(), portLimits.tlsHandshakeMs);
      const settle = (socket?: TLSSocket): void => {
        clearTimeout(timer);
        raw.off("close", failed);
        if (this.#handshakes.get(identity) === settle) this.#handshakes.delete(identity);
        if (socket) resolve(socket);
        else reject(new Error("the TLS handshake failed"));
      };
      const failed = (): void => settle();
      this.#handshakes.set(identity, settle);
      server.emit("connection", raw.once("close", failed));
    });
  }

  #serverFor(terms: Terms): { server: tls.Server; anchors: Anchor[] } {
    const key = createHash("sha256")
      .update(terms.certificate.chainPem)
      .update(apartFromCertificate(terms))
      .digest("base64");
    return (
      this.#servers.get(key) ??
      this.#servers.set(key, { server: this.#create(terms), anchors: terms.authorities.map(anchorOf) })
    );
  }

  #create(terms: Terms): tls.Server {
    const options = contextOptions(terms);
    // A server does not pass `allowPartialTrustChain` on to the context that it makes itself.
    const context = options.ca && tls.createSecureContext(options);
    const server = tls.createServer({
      ...options,
      requestCert: Boolean(context),
      SNICallback: context ? (_name, use) => use(null, context) : undefined,
      rejectUnauthorized: false,
      ALPNProtocols: terms.protocols,
    });
    server.on("tlsClientError", (_error, socket) => socket.destroy());
    return server.on("secureConnection", (socket) => {
      const settle = this.#handshakes.get(identityOf(socket));
      if (settle) settle(socket);
      else socket.destroy();
    });
  }
}
