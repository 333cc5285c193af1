import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import { canonicalEndpoint, tunnelPath } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { extensionHeader, sharingHeader } from "../../../shared/headers.ts";
import { webSocketOptions } from "../../tunnel/websocket.ts";

const server = new WebSocketServer({ ...webSocketOptions, noServer: true, clientTracking: false });
server.on("headers", (lines, request) => {
  if (isExtended(request)) lines.push(`${extensionHeader}: 1`);
  if (isShared(request)) lines.push(`${sharingHeader}: 1`);
});

export function isExtended(request: IncomingMessage): boolean {
  return request.headers[extensionHeader] === "1";
}

export function isShared(request: IncomingMessage): boolean {
  return (
    isExtended(request) && request.headers[sharingHeader] === "1" && !!request.url?.startsWith(tunnelPath)
  );
}

/**
 * Refuses before any work is done on a handshake that `acceptWebSocket` would fail and, as Piko does, one
 * from another site's page: a browser lets any page open a WebSocket to any address.
 */
export function requireWebSocket({ method, headers }: IncomingMessage): void {
  const { origin, host } = headers;
  if (origin !== undefined && origin.toLowerCase().replace(/^\w+:\/\//, "") !== host?.toLowerCase()) {
    throw new CulvertError(routingErrors.BROWSER_REFUSED);
  }
  const keyed = /^[\w+/]{22}==$/.test(headers["sec-websocket-key"] ?? "");
  if (method !== "GET" || headers.upgrade?.toLowerCase() !== "websocket" || !keyed) {
    throw new CulvertError(relayErrors.BAD_REQUEST, "this path takes a WebSocket");
  }
}

/** Completes the handshake in this tick. Undefined if it failed, and then the socket is closed. */
export function acceptWebSocket(
  request: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): WebSocket | undefined {
  let accepted: WebSocket | undefined;
  server.handleUpgrade(request, socket, head, (webSocket) => {
    accepted = webSocket;
  });
  return accepted;
}

/** The endpoint in a target such as `PREFIX/name?query`; undefined for any other path. */
export function endpointInPath(target: string, prefix: string, baseDomain?: string): string | undefined {
  if (!target.startsWith(prefix)) return undefined;
  const [name] = target.slice(prefix.length).split("?", 1);
  if (!name || name.includes("/")) return undefined;
  try {
    return canonicalEndpoint(decodeURIComponent(name), baseDomain);
  } catch {
    throw new CulvertError(routingErrors.INVALID_ENDPOINT);
  }
}
