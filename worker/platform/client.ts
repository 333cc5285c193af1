import { Buffer } from "node:buffer";
import { hopHeader } from "../../shared/headers.ts";
import { type HopFacts, type TlsFacts, verifyHop } from "../../shared/hop.ts";
import type { Client } from "../../shared/pipeline/exchange.ts";
import type { Env } from "./env.ts";
import { settingsOf } from "./settings.ts";

/** The facts that a relay's public port signed. Any other hop header is a client's own, and means nothing. */
function ingressFacts(request: Request, env: Env): HopFacts | undefined {
  const header = request.headers.get(hopHeader);
  if (header === null) return undefined;
  try {
    const facts = verifyHop(header, settingsOf(env).secrets);
    return facts.hop === "ingress" && facts.method === request.method ? facts : undefined;
  } catch {
    return undefined;
  }
}

function platformTls(cf: IncomingRequestCfProperties): TlsFacts | undefined {
  if (!cf.tlsVersion) return undefined;
  const tls: TlsFacts = { version: cf.tlsVersion, cipherSuite: cf.tlsCipher };
  const auth = cf.tlsClientAuth;
  if (auth?.certPresented === "1" && auth.certVerified === "SUCCESS" && auth.certRevoked !== "1") {
    const commonName = /(?:^|(?<!\\)[,+])CN=((?:\\.|[^,+\\])*)/.exec(auth.certSubjectDNRFC2253)?.[1] ?? "";
    tls.clientCertificate = {
      commonName: unescapeName(commonName),
      subject: auth.certSubjectDNRFC2253,
      issuer: auth.certIssuerDNRFC2253,
      serialNumber: auth.certSerial,
      verifiedBy: { platformIssuerKeyId: auth.certIssuerSKI },
    };
  }
  return tls;
}

/** Cloudflare replaces whatever a client sends as CF-Connecting-IP. Under Pseudo IPv4 it may be a stand-in, in 240/4. */
function platformIp(headers: Headers): string {
  const ip = headers.get("cf-connecting-ip") ?? "";
  return /^2[45]\d\./.test(ip) ? (headers.get("cf-connecting-ipv6") ?? "") : ip;
}

/** Undoes RFC 2253's escapes, in which each byte of a letter outside ASCII may be two hex digits. */
function unescapeName(value: string): string {
  return value.replace(/((?:\\[\da-f]{2})+)|\\(.)/gi, (_, hex?: string, plain = "") =>
    hex ? Buffer.from(hex.replaceAll("\\", ""), "hex").toString() : plain,
  );
}

/** workerd on its own gives the socket's peer as `IP:PORT` or `[IP]:PORT`. */
function socketPeer(request: Request): [ip: string, port: number | undefined] {
  const peer = (request.cf as { clientIp?: string } | undefined)?.clientIp ?? "";
  const colon = peer.lastIndexOf(":");
  if (colon < 0) return ["", undefined];
  const ip = peer.startsWith("[") ? peer.slice(1, colon - 1) : peer.slice(0, colon);
  return [ip.startsWith("::ffff:") && ip.includes(".") ? ip.slice(7) : ip, Number(peer.slice(colon + 1))];
}

export function clientOf(request: Request, env: Env): Client {
  const { url, headers } = request;
  const acceptEncoding = headers.get("accept-encoding") ?? "";
  const facts = ingressFacts(request, env);
  if (facts) {
    return {
      ip: facts.clientIp ?? "",
      port: facts.clientPort,
      scheme: facts.scheme ?? "https",
      httpsPort: facts.httpsPort,
      host: facts.host ?? "",
      target: facts.target,
      acceptEncoding: facts.restore?.["accept-encoding"] ?? acceptEncoding,
      tls: facts.tls,
      platform: undefined,
    };
  }

  // Cut from the text, since parsing the URL would respell the target.
  const scheme = url.startsWith("https:") ? "https" : "http";
  const hostStart = scheme.length + 3;
  const slash = url.indexOf("/", hostStart);
  const host = slash < 0 ? url.slice(hostStart) : url.slice(hostStart, slash);
  const target = slash < 0 ? "/" : url.slice(slash);
  if (env.CULVERT_MODE) {
    const [ip, port] = socketPeer(request);
    return { ip, port, scheme, host, target, acceptEncoding, tls: undefined, platform: undefined };
  }

  const cf = request.cf as IncomingRequestCfProperties | undefined;
  return {
    ip: platformIp(headers),
    port: undefined,
    scheme,
    host,
    target,
    // Cloudflare rewrites the header, and keeps the client's own here only if there was one.
    acceptEncoding: cf?.clientAcceptEncoding ?? "",
    tls: cf && platformTls(cf),
    platform: cf,
  };
}
