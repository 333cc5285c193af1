import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import { invalidTunnel, type TunnelSpec } from "../spec/spec.ts";

export type ProvidedEndpoint = Pick<TunnelSpec, "endpoint" | "protocol" | "remoteAddr">;

/** Reads `https/HOST`, `http/HOST`, `tls/HOST`, `tcp/NAME`, `tcp/HOST:PORT`, any of them as a URL, or a bare name. */
export function parseEndpoint(text: string): ProvidedEndpoint {
  const [, scheme = "http", name, port] =
    /^(?:(https?|tcp|tls)(?:\/|:\/\/))?(\w[\w.-]{0,252})(?::(\d{1,5}))?\/?$/.exec(text.toLowerCase()) ?? [];
  if (!name || /^(https?|tcp|tls)\/$/i.test(text)) {
    throw invalidTunnel("the endpoint must be https/HOST, http/HOST, tls/HOST, tcp/NAME or a name, in ASCII");
  }
  const endpoint = canonicalEndpoint(name);
  const protocol = scheme === "tcp" || scheme === "tls" ? scheme : "http";
  if (!port) return { endpoint, protocol };
  if (protocol !== "tcp") throw invalidTunnel("only a tcp/ endpoint may have a port");
  if (Number(port) < 1 || Number(port) > 65_535) throw invalidTunnel("the port must be from 1 to 65535");
  const remoteAddr = `${endpoint}:${Number(port)}`;
  return { endpoint: remoteAddr, protocol, remoteAddr };
}
