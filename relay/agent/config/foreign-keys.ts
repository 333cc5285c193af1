/** Keys of ngrok's file that mean nothing here. Leaving them out changes nobody's access. */
export const ignoredKeys = [
  "connect_interface",
  "console_ui_color",
  "crl_noverify",
  "dns_resolver_ips",
  "inspect_db_size",
  "region",
  "update_channel",
  "update_check",
  "web_addr",
  "web_allow_hosts",
] as const;

export const ignoredTunnelKeys = [
  "bind_tls",
  "description",
  "inspect",
  "pooling_enabled",
  "schemes",
] as const;

/** A file with these loads, but their tunnel does not start: without them it would be open, or broken. */
export const unsupportedTunnelKeys = {
  labels: "give the tunnel a domain; tunnels that share one are balanced",
  policy: "use modules such as ip_restriction and oauth",
  proxy_proto: "HTTP services get the client's address in X-Forwarded-For",
  traffic_policy: "use modules such as ip_restriction and oauth",
  traffic_policy_file: "use modules such as ip_restriction and oauth",
  user_agent_filter: "filter in the service",
  websocket_tcp_converter: "serve the port as a TCP endpoint, which is a WebSocket at /_piko/v1/tcp/NAME",
};

function isSet(value: unknown): boolean {
  if (typeof value === "object" && value !== null) return Object.keys(value).length > 0;
  return Boolean(value);
}

/** Why a tunnel of ngrok's file cannot start here, if it cannot. */
export function unsupportedIn(tunnel: Record<string, unknown>): string | undefined {
  if (tunnel.mutual_tls_cas && !(tunnel.proto === "tls" && tunnel.crt)) {
    return "mutual_tls_cas needs a tls tunnel with crt and key; for HTTP, set mutual TLS through the API";
  }
  const found = Object.entries(unsupportedTunnelKeys).find(([key]) => isSet(tunnel[key]));
  return found && `${found[0]} is not supported: ${found[1]}`;
}
