import { randomBytes } from "node:crypto";
import { isLoopback, parseAddress } from "../../config/address.ts";
import { isLocalhost } from "../connect/network.ts";
import { parseServiceAddress } from "../local/address.ts";
import type { ClientTls } from "../spec/spec.ts";
import { invalidTunnel, type Termination, type TunnelSpec } from "../spec/spec.ts";
import type { ListenerKeys, TunnelKeys } from "./schema.ts";

/** Kept by tunnel, so that reading the file again does not change its URL. */
const randomNames = new Map<string, string>();

function randomName(id: string): string {
  const name = randomNames.get(id) ?? randomBytes(8).toString("hex");
  randomNames.set(id, name);
  return name;
}

function commonSpec(keys: ListenerKeys | TunnelKeys): Omit<TunnelSpec, "id" | "endpoint" | "protocol"> {
  const { health_check: health, upstream_protocol, app_protocol } = keys;
  if (upstream_protocol && app_protocol && upstream_protocol !== app_protocol)
    throw invalidTunnel("give only one of upstream_protocol and app_protocol");
  return {
    address: keys.addr,
    hostHeader: keys.host_header || undefined,
    rewriteReplies: keys.rewrite_replies,
    serviceProtocol: upstream_protocol ?? app_protocol,
    remoteAddr: keys.remote_addr || undefined,
    timeoutMs: keys.timeout,
    accessLog: keys.access_log,
    metadata: keys.metadata,
    health:
      health && health.enabled !== false
        ? {
            path: health.path,
            intervalMs: health.interval,
            timeoutMs: health.timeout,
            threshold: health.threshold,
          }
        : undefined,
  };
}

/** A listener of Piko's file, or of `culvert agent`'s flags, less its policy. */
export function listenerSpec(keys: ListenerKeys, id: string): TunnelSpec {
  const { cert, key, root_cas: rootCas, insecure_skip_verify: insecureSkipVerify } = keys.tls ?? {};
  return {
    ...commonSpec(keys),
    id,
    endpoint: keys.endpoint_id,
    protocol: keys.protocol ?? "http",
    serviceTls: keys.tls && { cert, key, rootCas, insecureSkipVerify },
    keepAliveMs: keys.http_client?.keep_alive_timeout,
  };
}

function termination({ terminate_at, crt = "", key = "", mutual_tls_cas }: TunnelKeys): Termination {
  if (terminate_at === "agent" || ((crt || key) && !terminate_at)) {
    return { at: "agent", cert: crt, key, clientCas: mutual_tls_cas || undefined };
  }
  if (crt || key) {
    throw invalidTunnel(
      "crt and key end TLS at the agent; to end it at the relay, upload them through the API",
    );
  }
  return { at: terminate_at === "edge" || terminate_at === "relay" ? "relay" : "upstream" };
}

/** `host` or `host:port` from a domain, an address or a URL. */
function authority(text: string): string {
  return text
    .trim()
    .replace(/^\w+:\/\//, "")
    .replace(/\/$/, "");
}

/** ngrok checks no service's certificate. Here only one on this machine goes unchecked, unless told otherwise. */
function serviceTls(keys: TunnelKeys, protocol: TunnelSpec["protocol"]): ClientTls {
  const address = parseServiceAddress(keys.addr, protocol);
  const local = address.kind !== "tcp" || isLocalhost(address.host) || isLoopback(address.host);
  const rootCas = keys.upstream_tls_verify_cas || undefined;
  return { rootCas, insecureSkipVerify: !(keys.upstream_tls_verify ?? (rootCas !== undefined || !local)) };
}

/** A tunnel of ngrok's file, or of the flags of `culvert http`, `tcp` and `tls`, less its policy. */
export function ngrokSpec(keys: TunnelKeys, id: string): TunnelSpec {
  const protocol = keys.proto ?? "http";
  const names = new Set(
    [keys.domain, keys.subdomain, keys.hostname, keys.url].flatMap((name) => (name ? authority(name) : [])),
  );
  if (names.size > 1) throw invalidTunnel("give only one of domain, subdomain, hostname and url");
  const [name] = names;
  if (protocol !== "tls" && (keys.terminate_at || keys.crt || keys.key) && !keys.labels) {
    throw invalidTunnel("crt, key and terminate_at are for tls tunnels");
  }
  const spec = { ...commonSpec(keys), id, protocol, serviceTls: serviceTls(keys, protocol) };
  if (protocol !== "tcp") {
    const endpoint = name ? name.replace(/:\d+$/, "") : randomName(id);
    return { ...spec, endpoint, termination: protocol === "tls" ? termination(keys) : undefined };
  }
  const asked = keys.remote_addr || keys.url;
  const reserved = asked && asked !== "any" ? authority(asked) : undefined;
  if (reserved && !parseAddress(reserved)?.host) throw invalidTunnel("the remote address must be HOST:PORT");
  return { ...spec, endpoint: name || reserved || `tcp-${randomName(id)}`, remoteAddr: reserved ?? "any" };
}
