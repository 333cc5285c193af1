import type { IncomingMessage, OutgoingHttpHeaders } from "node:http";
import { tcpPath } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { hopByHopHeaders, hopHeader, internalPrefix } from "../../../shared/headers.ts";
import { type HopFacts, signHop, type TlsFacts, verifyHop } from "../../../shared/hop.ts";
import { plainIp } from "../listen/listen.ts";

/** The request that the edge gets in a client's name. */
export interface EdgeRequest {
  method: string;
  path: string;
  headers: OutgoingHttpHeaders;
}

const passedHeader = `${internalPrefix}passed`;

/** A message's headers as names and values, less those that concern only the connection that it came on. */
export function endToEnd({ rawHeaders, headers }: IncomingMessage): [string, string][] {
  const named = headers.connection?.toLowerCase().split(/\s*,\s*/) ?? [];
  const kept: [string, string][] = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] as string;
    const lower = name.toLowerCase();
    if (hopByHopHeaders.has(lower) || (lower !== "content-length" && named.includes(lower))) continue;
    kept.push([name, rawHeaders[index + 1] as string]);
  }
  return kept;
}

function clientHeaders(request: IncomingMessage): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (const [given, value] of endToEnd(request)) {
    const name = given.toLowerCase();
    if (name === "host" || name === "expect" || name.startsWith(internalPrefix)) continue;
    headers[name] = name in headers ? [headers[name] ?? [], value].flat() : value;
  }
  // The framing is the one that our own parser used, whatever the method.
  if (request.headers["transfer-encoding"]) headers["transfer-encoding"] = "chunked";
  return headers;
}

/** The signature of another relay, whose `edge.url` leads through this port. */
function relaySignature({ headers }: IncomingMessage, secrets: string[]): string | undefined {
  const signature = headers[hopHeader];
  if (typeof signature !== "string") return undefined;
  try {
    return ["link", "ingress"].includes(verifyHop(signature, secrets).hop) ? signature : undefined;
  } catch {
    return undefined;
  }
}

/** `secrets` are the edge's; the first signs. */
export function edgeRequestFor(
  request: IncomingMessage,
  host: string,
  tls: TlsFacts | undefined,
  secrets: string[],
  httpsPort?: number,
): EdgeRequest {
  const { method = "GET", url: target = "/", socket } = request;
  const headers = clientHeaders(request);
  const signature = relaySignature(request, secrets);
  if (signature) {
    if (request.headers[passedHeader]) {
      throw new CulvertError(routingErrors.EDGE_UNAVAILABLE, "edge.url leads from relay to relay");
    }
    return { method, path: target, headers: { ...headers, [hopHeader]: signature, [passedHeader]: "1" } };
  }
  const facts: HopFacts = {
    hop: "ingress",
    method,
    target,
    host,
    scheme: tls ? "https" : "http",
    httpsPort,
    clientIp: plainIp(socket.remoteAddress),
    clientPort: socket.remotePort,
    restore: { "accept-encoding": request.headers["accept-encoding"] ?? "" },
    tls,
  };
  headers[hopHeader] = signHop(facts, secrets[0] ?? "");
  // An edge that cannot verify the facts refuses this path, where at another it would take the relay for the client.
  return { method, path: tcpPath, headers };
}
