import { hostnameOf } from "../endpoint.ts";
import { forwardedScheme } from "../headers.ts";
import type { Client, Exchange } from "./exchange.ts";
import type { Answer } from "./steps.ts";

/** Whether a client that seems to use plain HTTP came through a balancer that ended its TLS. */
export function viaTlsBalancer(request: Exchange["request"], client: Client): boolean {
  // A client that lies about this exposes only its own secret.
  return !client.platform && forwardedScheme(request.headers.get("x-forwarded-proto")) === "https";
}

/** The port of HTTPS, if it is served and this client is known not to have used it. */
function httpsPortFor(request: Exchange["request"], client: Client, edgeUrl: URL): number | undefined {
  if (client.scheme === "https" || viaTlsBalancer(request, client)) return undefined;
  if (client.httpsPort) return client.httpsPort;
  const { protocol, port } = edgeUrl;
  // A balancer that says nothing may have ended TLS, and a redirect would then loop.
  const plain = client.platform || forwardedScheme(request.headers.get("x-forwarded-proto")) === "http";
  return plain && protocol === "https:" ? Number(port || 443) : undefined;
}

/** Sends a client of plain HTTP to HTTPS, where there is any. */
export function redirectToHttps(
  request: Exchange["request"],
  client: Client,
  edgeUrl: URL,
): Answer | undefined {
  const port = httpsPortFor(request, client, edgeUrl);
  if (!port) return undefined;
  const location = `https://${hostnameOf(client.host)}${port === 443 ? "" : `:${port}`}${client.target === "*" ? "" : client.target}`;
  return { status: 308, headers: [["location", location]], body: null };
}
