import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { agentLimits } from "../../../shared/limits/agent.ts";
import type { Hello } from "../../../shared/tunnel-control.ts";
import type { AccessLogConfig } from "../../config/access-log.ts";
import type { PathRoute } from "./path-routes.ts";

/** TLS towards a relay or a service. Each text is the path of a PEM file, or the PEM itself. */
export interface ClientTls {
  /** The certificate to present. */
  cert?: string;
  key?: string;
  /** Authorities to trust in place of the usual ones. */
  rootCas?: string;
  insecureSkipVerify?: boolean;
}

export interface HealthCheck {
  /** A GET here must answer 2xx or 3xx. Without a path, the check only connects. */
  path?: string;
  intervalMs?: number;
  timeoutMs?: number;
  /** Failures in a row that take the service out of rotation. One success brings it back. */
  threshold?: number;
}

/** Where TLS ends on a `tls` tunnel. The agent's certificate, key and authorities are paths of PEM files. */
export type Termination =
  { at: "upstream" | "relay" } | { at: "agent"; cert: string; key: string; clientCas?: string };

/** One tunnel as plain data, whether it came from flags, a file, a provider or the SDK. */
export interface TunnelSpec {
  /** Names it within one agent. */
  id: string;
  endpoint: string;
  protocol: Hello["protocol"];
  /** The service, in any form that `parseServiceAddress` reads. */
  address: string;
  /** Sends each request to the service of its path. `address` is then only for display. */
  routes?: PathRoute[];
  /** Already checked by a function of policy.ts. */
  policy?: object;
  /** `rewrite`, `preserve` or the Host to send. */
  hostHeader?: string;
  /** Where a redirect or a cookie names the Host that the service got, it gets the public one. */
  rewriteReplies?: boolean;
  /** What the service speaks. HTTP/1.1 if left out. */
  serviceProtocol?: "http1" | "http2";
  /** A reserved `host:port`, or `any`. */
  remoteAddr?: string;
  termination?: Termination;
  /** Bounds the dial and the wait for response headers. */
  timeoutMs?: number;
  /** The idle time before TCP keepalive probes go to the service. */
  keepAliveMs?: number;
  serviceTls?: ClientTls;
  health?: HealthCheck;
  /** Left out, requests are logged at `info`. */
  accessLog?: AccessLogConfig;
  metadata?: string;
}

export function invalidTunnel(detail: string): CulvertError {
  return new CulvertError(agentErrors.INVALID_TUNNEL, detail);
}

export function hasPolicy({ policy }: TunnelSpec): boolean {
  return Object.values(policy ?? {}).some((options) => options !== undefined);
}

/** Refuses what no relay or service could make work. The address is checked where it is parsed. */
export function checkSpec(spec: TunnelSpec): void {
  const { endpoint, protocol, hostHeader, health, metadata, accessLog, timeoutMs = 0 } = spec;
  canonicalEndpoint(endpoint);
  if (spec.remoteAddr && protocol !== "tcp") throw invalidTunnel("only a TCP tunnel has a remote address");
  for (const lists of [accessLog?.request_headers, accessLog?.response_headers]) {
    if (lists?.allow_list?.length && lists.block_list?.length) {
      throw invalidTunnel("give the access log an allow list or a block list of headers, not both");
    }
  }
  if (hostHeader && protocol !== "http") throw invalidTunnel("only an HTTP tunnel has a Host header");
  if (spec.rewriteReplies && protocol !== "http")
    throw invalidTunnel("only an HTTP tunnel has replies to rewrite");
  if (![undefined, "http1", "http2"].includes(spec.serviceProtocol))
    throw invalidTunnel("the service's protocol must be http1 or http2");
  if (spec.serviceProtocol === "http2" && protocol !== "http")
    throw invalidTunnel(
      "only an HTTP tunnel speaks HTTP/2 to its service; a TCP or TLS tunnel carries it as it is",
    );
  if (hostHeader && !/^[\w.:[\]-]+$/.test(hostHeader)) {
    throw invalidTunnel("the host header must be rewrite, preserve or a host name with an optional port");
  }
  if (!(typeof timeoutMs === "number" && timeoutMs >= 0 && timeoutMs < 2 ** 31)) {
    throw invalidTunnel("the timeout must be a number of milliseconds, from 0 to 596 hours");
  }
  if (health?.path && !/^\/[\x21-\x7e]*$/.test(health.path)) {
    throw invalidTunnel("the health check's path must start with / and hold only visible ASCII");
  }
  if (metadata && metadata.length > agentLimits.metadataCharacters) {
    throw invalidTunnel(`metadata is over the limit of ${agentLimits.metadataCharacters} characters`);
  }
}
