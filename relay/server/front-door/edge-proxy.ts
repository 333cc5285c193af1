import http, { type ClientRequest, type IncomingMessage, type ServerResponse } from "node:http";
import https from "node:https";
import type { Socket } from "node:net";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { splice } from "../../tunnel/splice.ts";
import { replyWithError } from "../listen/refusal.ts";
import { hasBody } from "../proxy/request-body.ts";
import { type EdgeRequest, endToEnd } from "./edge-request.ts";

/** workerd closes a connection that has been idle for 5 s. */
const idleMs = 3000;

/** workerd notices that a quiet client has gone only by a reset. */
function abandon(outgoing: ClientRequest): void {
  const { socket } = outgoing;
  if (socket && !socket.destroyed && !socket.connecting && !("encrypted" in socket)) socket.resetAndDestroy();
  else outgoing.destroy();
}

/** `flushHeaders` would encode the head as UTF-8 a second time. */
function flushHead(message: ClientRequest | ServerResponse): void {
  message.write(Buffer.alloc(0));
}

/** False if Node refuses to send it. */
function passHead(reply: IncomingMessage, response: ServerResponse): boolean {
  const length = reply.headers["content-length"];
  const fields = endToEnd(reply).filter(([name]) => name.toLowerCase() !== "content-length");
  // Last, because Node throws on a non-ASCII Content-Disposition that follows it.
  if (length !== undefined) fields.push(["Content-Length", length]);
  try {
    response.writeHead(reply.statusCode ?? 502, fields.flat());
  } catch {
    return false;
  }
  // A live stream's head must not wait for its first bytes.
  if (length === undefined) flushHead(response);
  return true;
}

function switchProtocols(reply: IncomingMessage, client: Socket, edge: Socket): void {
  const lines = endToEnd(reply).map(([name, value]) => `${name}: ${value}\r\n`);
  const upgrade = `Connection: Upgrade\r\nUpgrade: ${reply.headers.upgrade}\r\n`;
  client.write(`HTTP/1.1 101 Switching Protocols\r\n${upgrade}${lines.join("")}\r\n`, "latin1");
  void splice(client, edge);
}

/** Streams requests to the edge and its replies back, over connections that are kept for reuse. */
export class EdgeProxy {
  readonly #url: URL;
  readonly #client: typeof http | typeof https;
  readonly #agent: http.Agent;

  constructor(edgeUrl: string) {
    this.#url = new URL(edgeUrl);
    this.#client = this.#url.protocol === "https:" ? https : http;
    this.#agent = new this.#client.Agent({ keepAlive: true, noDelay: true, timeout: idleMs });
  }

  /** `upgrading`: Node has handed over the request's socket, and `response` writes to it. */
  forward(edgeRequest: EdgeRequest, response: ServerResponse, upgrading: boolean, mayRetry = true): void {
    const { req: request } = response;
    const { method, path, headers } = edgeRequest;
    const outgoing = this.#client.request(this.#url, {
      method,
      path,
      headers: upgrading ? { ...headers, connection: "Upgrade", upgrade: request.headers.upgrade } : headers,
      agent: this.#agent,
      maxHeaderSize: relayLimits.responseHeaderBytes,
    });
    let reply: IncomingMessage | undefined;
    const closed = (): void => {
      if (!reply?.complete || !outgoing.writableEnded) abandon(outgoing);
      request.unpipe(outgoing).resume();
    };
    response.once("close", closed);

    outgoing.on("response", (incoming) => {
      reply = incoming;
      incoming.on("error", () => response.destroy());
      if (passHead(incoming, response)) incoming.pipe(response);
      else response.destroy();
    });
    outgoing.on("upgrade", (incoming, socket: Socket, head) => {
      response.off("close", closed);
      socket.setTimeout(0).unshift(head);
      if (upgrading) switchProtocols(incoming, request.socket, socket);
      else socket.destroy();
    });
    outgoing.on("error", (error: NodeJS.ErrnoException) => {
      if (reply || request.socket.destroyed) return;
      response.off("close", closed);
      const safe = !hasBody(request) && (method === "GET" || method === "HEAD");
      if (mayRetry && safe && outgoing.reusedSocket)
        return this.forward(edgeRequest, response, upgrading, false);
      request.unpipe(outgoing).resume();
      replyWithError(response, new CulvertError(routingErrors.EDGE_UNAVAILABLE, error.code));
    });

    if (hasBody(request)) flushHead(request.pipe(outgoing));
    else outgoing.end();
  }

  close(): void {
    this.#agent.destroy();
  }
}
