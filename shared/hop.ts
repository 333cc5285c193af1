import { Buffer } from "node:buffer";
import { createHmac, timingSafeEqual } from "node:crypto";
import { CulvertError } from "./errors/error.ts";
import { routingErrors } from "./errors/routing.ts";
import { edgeLimits } from "./limits/edge.ts";

/** A client certificate that the party which ended TLS has seen. */
export interface ClientCertificate {
  commonName: string;
  subject: string;
  issuer: string;
  serialNumber: string;
  /** Who checked the chain: a relay, against these stored certificate authorities, or Cloudflare. */
  verifiedBy: { authorityIds: string[] } | { platformIssuerKeyId: string };
}

export interface TlsFacts {
  version: string;
  cipherSuite: string;
  clientCertificate?: ClientCertificate;
}

/** What one part of Culvert vouches for when it hands a request to the next. */
export interface HopFacts {
  /**
   * `edge`: worker to relay, which may forward it once. `peer`: relay to relay, never forwarded again.
   * `ingress`: a relay's public port to the worker, before any policy. `link`: a relay's own call to the worker.
   * `policy`: a relay asks another for an agent's policy.
   */
  hop: "edge" | "peer" | "ingress" | "link" | "policy";
  method: string;
  /** The method on the wire, where it differs: the edge's runtime cannot send a GET with a body. */
  sentAs?: "POST";
  /** Path and query, as the service must get them. */
  target: string;
  endpoint?: string;
  /** The agent policy that the edge ran. Only upstreams with this very policy may get the request. */
  policyId?: string;
  /** A raw byte stream, asked for by a WebSocket at /_piko/v1/tcp/. Without this, the target is plain HTTP. */
  raw?: boolean;
  /** The Host that the service gets. */
  host?: string;
  /** The Host that the client sent, where a module has changed `host`. */
  clientHost?: string;
  scheme?: "http" | "https";
  /** On a plain `ingress` request: the port at which that relay serves HTTPS, if it does. */
  httpsPort?: number;
  clientIp?: string;
  clientPort?: number;
  /** The whole X-Forwarded-For for the service. */
  forwardedFor?: string;
  /** Headers as the service must get them, whatever the runtime or the relay would set; "" for absent. */
  restore?: Record<string, string>;
  /** Bytes, in base64url, that follow the body. One that ends without them was cut short. */
  endMark?: string;
  tls?: TlsFacts;
  /** Asks for `timingHeader` on the reply. */
  timing?: boolean;
  /** On a `link` call: the SHA-256 of its body, in base64url. */
  bodyHash?: string;
}

function mac(secret: string, text: string): Buffer {
  return createHmac("sha256", secret).update(text).digest();
}

/** The value of `hopHeader`: `1.TIME_MS.FACTS.HMAC`, the last two in base64url. */
export function signHop(facts: HopFacts, secret: string, nowMs: number = Date.now()): string {
  const text = `1.${nowMs}.${Buffer.from(JSON.stringify(facts)).toString("base64url")}`;
  return `${text}.${mac(secret, text).toString("base64url")}`;
}

/**
 * The facts, if one of `secrets` signed them just now. The caller checks `hop` and `sentAs ?? method`,
 * and takes the method, target and endpoint from the facts, never from the request.
 */
export function verifyHop(
  header: string | null | undefined,
  secrets: readonly string[],
  nowMs: number = Date.now(),
): HopFacts {
  const [version, time, facts, signature, extra] = header?.split(".", 5) ?? [];
  if (version !== "1" || !facts || !signature || extra !== undefined) {
    throw new CulvertError(routingErrors.BAD_SIGNATURE);
  }
  const given = Buffer.from(signature, "base64url");
  const text = `1.${time}.${facts}`;
  if (given.length !== 32 || !secrets.some((secret) => timingSafeEqual(given, mac(secret, text)))) {
    throw new CulvertError(routingErrors.BAD_SIGNATURE, "the secrets differ");
  }
  const skewMs = Math.abs(nowMs - Number(time));
  if (!(skewMs <= edgeLimits.signatureSkewMs)) {
    throw new CulvertError(
      routingErrors.BAD_SIGNATURE,
      `the clocks differ by ${Math.round(skewMs / 1000)} s`,
    );
  }
  return JSON.parse(Buffer.from(facts, "base64url").toString()) as HopFacts;
}
