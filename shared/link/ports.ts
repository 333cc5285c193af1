import type { IpRuleSet } from "../ip-rules.ts";
import { modulesUnfitFor, type Policy } from "../policy/policy.ts";
import type { TunnelClaim } from "./access.ts";

/* What the edge tells a relay so that it can guard its public ports, and order certificates. */

export type TlsVersion = NonNullable<Policy["min_tls_version"]>;

export interface Authority {
  id: string;
  pem: string;
}

/** One policy as it bears on a connection. It holds none of the policy's secrets. */
export interface ConnectionRules {
  denied: boolean;
  ipRules: IpRuleSet[];
  minTlsVersion?: TlsVersion;
  /** Set if clients need a certificate. An empty list allows nobody. */
  authorities?: Authority[];
  /** The other modules. A byte stream would slip past them, so it is refused. */
  httpModules: string[];
}

export interface ServerCertificate {
  chainPem: string;
  privateKeyPem: string;
  expiresAtMs: number;
  /** Only on one that was ordered on demand: when to ask for it again. */
  renewAtMs?: number;
}

/** What the API says about a server name, or a TCP address as `host:port`. */
export interface Gate {
  /** Undefined for one of the edge's own hosts. */
  endpoint?: string;
  /** The endpoint that serves it when its own has no agent. */
  wildcard?: string;
  rules: ConnectionRules;
  /** The `terminate_tls` of its configuration, if that has one. */
  terminate?: boolean;
  certificate?: ServerCertificate;
}

export interface AddressClaim {
  /** Who asks. The same owner gets the same ephemeral address again. */
  owner: string;
  /** Checked before any port is leased. Relays of 0.1.0 send none. */
  tunnel?: Pick<TunnelClaim, "credentialId" | "clientIp">;
  /** An empty host is the edge's own. Undefined for any free address. */
  wanted?: { host: string; port: number };
  /** Gives up the address that the owner has, which the relay could not bind. */
  another?: boolean;
}

export interface AddressGrant {
  address: string;
  /** Whether it is ephemeral and no client can know it yet. */
  fresh: boolean;
  /** When the edge leased it, if it is ephemeral. */
  leasedAtMs?: number;
}

/** Gives back a fresh address whose tunnel was refused. It does nothing if the address has been claimed since. */
export interface AddressRelease {
  owner: string;
  leasedAtMs: number;
}

export interface CertificateOrder {
  leaseId: string;
  hostname: string;
  keyType: "ecdsa" | "rsa";
  accountKeyPem: string;
}

/** With no order, `waitMs` is the time until one may be due. */
export type OrderOffer = { order: CertificateOrder } | { waitMs: number };

export type OrderResult =
  { chainPem: string; privateKeyPem: string } | { failure: string; retryAfterMs?: number };

/** `authorities` are the certificates of those that its `mutual_tls` names. */
export function connectionRules(policy: Policy = {}, authorities: Authority[] = []): ConnectionRules {
  const { deny, ip_restriction, min_tls_version, mutual_tls } = policy;
  return {
    denied: deny !== undefined,
    ipRules: ip_restriction ?? [],
    minTlsVersion: min_tls_version,
    authorities: mutual_tls && authorities,
    httpModules: modulesUnfitFor("connection", policy),
  };
}
