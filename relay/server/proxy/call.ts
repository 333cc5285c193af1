import type { IncomingMessage } from "node:http";
import { canonicalEndpoint, hostnameOf, isIpHostname, tcpPath } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { hopHeader, internalPrefix } from "../../../shared/headers.ts";
import { type HopFacts, verifyHop } from "../../../shared/hop.ts";
import { validName, validTarget, validValue } from "../../http1/syntax.ts";
import { clusterSecrets, edgeSecrets, type RelayConfig } from "../config/schema.ts";
import type { ClientAddress } from "../core/upstream.ts";
import { plainIp } from "../listen/listen.ts";
import { endpointInPath } from "../listen/websocket.ts";
import { cameThroughProxy } from "./sign-in.ts";

/**
 * Marks a request that a relay has forwarded. Anyone can send it, so it earns no trust: it only stops a
 * second forward, and asks for the relay's errors to be marked.
 */
export const forwardedHeader = `${internalPrefix}forwarded`;
/** Its value from a relay that, once the connection has carried a sign-in, keeps it for that visitor. */
export const forOneVisitor = "visitor";

/** What a request asks for, and on whose word. */
export interface Call {
  /** `edge` and `peer` are signed; `marked` has only `forwardedHeader`. */
  from: "client" | "edge" | "peer" | "marked";
  /** Whether later requests on the connection that brought a sign-in are from the same visitor. */
  ownConnection: boolean;
  endpoint: string;
  policyId: string;
  raw: boolean;
  method: string;
  target: string;
  host: string;
  clientHost: string;
  scheme: "http" | "https";
  clientIp: string;
  clientPort: number;
  forwardedFor: string;
  /** What the edge put after a body of unknown length. */
  endMark?: string;
  /** Headers, named in lower case, that replace the request's and the relay's own; "" removes one. */
  restore: Record<string, string> | undefined;
  timing: boolean;
}

/** A call that one of this relay's public ports makes for a client. */
export function portCall(method: string, target: string, client: ClientAddress): Call {
  return {
    from: "client",
    ownConnection: false,
    endpoint: "",
    policyId: "",
    raw: false,
    method,
    target,
    host: "relay",
    clientHost: "relay",
    scheme: "http",
    clientIp: client.ip,
    clientPort: client.port,
    forwardedFor: client.ip,
    restore: undefined,
    timing: false,
  };
}

export function mayForward({ from }: Call): boolean {
  return from === "client" || from === "edge";
}

/** Throws a `CulvertError` for a request that the proxy port must not serve. */
export type CallReader = (request: IncomingMessage) => Call;

const framingName = /^(host|connection|content-length|transfer-encoding|upgrade)$/i;

function signedCall(facts: HopFacts, from: "edge" | "peer", request: IncomingMessage): Call {
  if ((facts.sentAs ?? facts.method) !== request.method)
    throw new CulvertError(routingErrors.BAD_SIGNATURE, "the method differs");
  const endpoint = canonicalEndpoint(facts.endpoint ?? "");
  const { host = endpoint, clientHost = host, clientIp = "", forwardedFor = clientIp, restore } = facts;
  // The edge's text is Unicode; a relay's holds one byte in each character.
  const target = from === "edge" ? facts.target.replace(/[^\0-\x7f]+/g, percentEncoded) : facts.target;
  // Facts are written into a request head, and no parser has checked them.
  let safe =
    validName.test(facts.method) &&
    validTarget.test(target) &&
    validValue.test(host + clientHost + forwardedFor);
  for (const name in restore) {
    if (from === "edge") restore[name] = utf8Bytes(restore[name] ?? "");
    safe &&= validName.test(name) && validValue.test(restore[name] ?? "") && !framingName.test(name);
  }
  if (!safe) {
    throw new CulvertError(relayErrors.BAD_REQUEST, "a control character in the target or a header");
  }
  return {
    from,
    ownConnection: from === "peer" && request.headers[forwardedHeader] === forOneVisitor,
    endpoint,
    policyId: facts.policyId ?? "",
    raw: facts.raw === true,
    method: facts.method,
    target,
    host,
    clientHost,
    scheme: facts.scheme === "https" ? "https" : "http",
    clientIp,
    clientPort: facts.clientPort ?? 0,
    forwardedFor,
    restore,
    timing: facts.timing === true,
    endMark: facts.endMark,
  };
}

function utf8Bytes(text: string): string {
  return /[^\0-\x7f]/.test(text) ? Buffer.from(text).toString("latin1") : text;
}

function percentEncoded(text: string): string {
  return Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&");
}

function namedEndpoint({ headers }: IncomingMessage, host: string): string {
  const named = (headers["x-piko-endpoint"] || headers["x-pico-endpoint"]) as string | undefined;
  if (named) return canonicalEndpoint(named);
  const hostname = hostnameOf(host);
  const dot = hostname.indexOf(".");
  if (dot <= 0 || isIpHostname(hostname)) throw new CulvertError(routingErrors.MISSING_ENDPOINT);
  return canonicalEndpoint(hostname.slice(0, dot));
}

function unsignedCall(request: IncomingMessage): Call {
  const { headers, socket } = request;
  let target = request.url ?? "/";
  let host = headers.host ?? "";
  if (target[0] !== "/" && target !== "*") {
    const [, authority, path = ""] = /^https?:\/\/(?:[^/?@]*@)?([^/?]+)(.*)$/is.exec(target) ?? [];
    if (!authority) throw new CulvertError(relayErrors.BAD_REQUEST, "the target is no path");
    host = authority;
    target = path[0] === "/" ? path : `/${path}`;
  }
  const rawEndpoint = request.method === "GET" ? endpointInPath(target, tcpPath) : undefined;
  const endpoint = rawEndpoint ?? namedEndpoint(request, host);
  const clientIp = plainIp(socket.remoteAddress);
  const earlier = headers["x-forwarded-for"];
  // A load balancer that ends TLS in front of the relay is the only one to know the scheme.
  const secure = "encrypted" in socket || headers["x-forwarded-proto"] === "https";
  const mark = headers[forwardedHeader];
  return {
    from: mark ? "marked" : "client",
    ownConnection: mark ? mark === forOneVisitor : !cameThroughProxy(headers),
    endpoint,
    policyId: "",
    raw: rawEndpoint !== undefined,
    method: request.method ?? "GET",
    target,
    host: host || endpoint,
    clientHost: host || endpoint,
    scheme: secure ? "https" : "http",
    clientIp,
    clientPort: socket.remotePort ?? 0,
    forwardedFor: earlier ? `${earlier}, ${clientIp}` : clientIp,
    restore: undefined,
    timing: false,
  };
}

export function createCallReader(config: RelayConfig): CallReader {
  const secrets = { edge: config.edge.url ? edgeSecrets(config) : [], peer: clusterSecrets(config) };
  const anySecret = [...new Set([...secrets.edge, ...secrets.peer])];
  const readSigned: CallReader = (request) => {
    const header = request.headers[hopHeader] as string | undefined;
    const facts = verifyHop(header, anySecret);
    const { hop } = facts;
    if (hop !== "edge" && hop !== "peer") {
      throw new CulvertError(routingErrors.BAD_SIGNATURE, "it was not signed for a relay");
    }
    if (new Set(secrets[hop]).size < anySecret.length) verifyHop(header, secrets[hop]);
    return signedCall(facts, hop, request);
  };
  if (config.edge.url) return readSigned;
  return (request) => {
    if (anySecret.length === 0 || request.headers[hopHeader] === undefined) return unsignedCall(request);
    try {
      return readSigned(request);
    } catch {
      // With no edge, anyone may call. A signature that fails is one more client's header to remove.
      return unsignedCall(request);
    }
  };
}
