import { tcpPath } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { hopByHopHeaders, hopHeader, internalPrefix } from "../../../shared/headers.ts";
import { type HopFacts, signHop, verifyHop } from "../../../shared/hop.ts";
import type { Client } from "../../../shared/pipeline/exchange.ts";
import { portCall } from "../proxy/call.ts";
import type { Outgoing } from "../proxy/forwarding.ts";
import { namedIn, upgradeLines } from "../proxy/headers.ts";
import type { Visitor, VisitorRequest } from "../proxy/visitor.ts";

const passedHeader = `${internalPrefix}passed`;
const writtenHere = /^(host|expect|cookie|content-length)$/;
const bodilessMethod = /^(GET|HEAD|DELETE|OPTIONS|TRACE)$/;

function clientLines({ rawHeaders, headers, method = "GET" }: VisitorRequest): string {
  const named = namedIn(headers.connection);
  let lines = "";
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = (rawHeaders[index] as string).toLowerCase();
    const hop = hopByHopHeaders.has(name) || named?.has(name) || name.startsWith(internalPrefix);
    if (!hop && !writtenHere.test(name)) lines += `${name}: ${rawHeaders[index + 1]}\r\n`;
  }
  // As one line, since the edge would join several with commas.
  if (headers.cookie !== undefined && !named?.has("cookie")) lines += `cookie: ${headers.cookie}\r\n`;
  // The framing is the one that our own parser used, whatever the method.
  if (headers["transfer-encoding"] !== undefined) return `${lines}transfer-encoding: chunked\r\n`;
  const length = headers["content-length"] ?? (bodilessMethod.test(method) ? undefined : 0);
  return length === undefined ? lines : `${lines}content-length: ${length}\r\n`;
}

/** The signature of another relay, whose `edge.url` leads through this port. */
export function relaySignature({ headers }: VisitorRequest, secrets: string[]): string | undefined {
  const signature = headers[hopHeader];
  if (typeof signature !== "string") return undefined;
  try {
    return ["link", "ingress"].includes(verifyHop(signature, secrets).hop) ? signature : undefined;
  } catch {
    return undefined;
  }
}

/** The request that the edge gets in a client's name. `secrets` are the edge's; the first signs. */
export function edgeRequestFor(response: Visitor, client: Client, secrets: string[]): Outgoing {
  const { req: request, upgrading } = response;
  const { method = "GET", socket } = request;
  const { ip, port, target, host, scheme, httpsPort, tls } = client;
  const outgoing = (path: string, ownLines: string): Outgoing => ({
    call: portCall(method, path, { ip, port: port ?? 0 }),
    lines: clientLines(request) + ownLines + (upgrading ? upgradeLines(request.headers.upgrade) : ""),
    body: response.bodySource({ once: true }),
    visitor: socket,
  });
  const signature = relaySignature(request, secrets);
  if (signature) {
    if (request.headers[passedHeader]) {
      throw new CulvertError(routingErrors.EDGE_UNAVAILABLE, "edge.url leads from relay to relay");
    }
    return outgoing(target, `${hopHeader}: ${signature}\r\n${passedHeader}: 1\r\n`);
  }
  const facts: HopFacts = {
    hop: "ingress",
    method,
    target,
    host,
    scheme,
    httpsPort,
    clientIp: ip,
    clientPort: port,
    restore: { "accept-encoding": client.acceptEncoding },
    tls,
  };
  // An edge that cannot verify the facts refuses this path, where at another it would take the relay for the client.
  return outgoing(tcpPath, `${hopHeader}: ${signHop(facts, secrets[0] ?? "")}\r\n`);
}
