import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { Server as TlsServer } from "node:tls";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { hasBody, isAnswering, ProxyRequest } from "./node-http.ts";
import { refuseMalformed, refuseSocket } from "./refusal.ts";

const sweepMs = 250;

export interface Handlers<Response> {
  request(response: Response): void;
  /** Without it, a request to switch protocols is served like any other. */
  upgrade?(request: IncomingMessage, socket: Socket, head: Buffer): void;
  /** Whether `request` also gets those with an Expect header, which Node would otherwise answer. */
  takesExpectations?: boolean;
}

interface Client {
  /** The socket's `bytesRead` at which its next head begins. */
  headStart: number;
  pipelined: number;
}

/** Hands a server's requests over, and bounds what clients can make it hold before that. */
export function takeRequests<Response extends ServerResponse>(
  server: Server,
  { request: serve, upgrade, takesExpectations }: Handlers<Response>,
): void {
  const clients = new Map<Socket, Client>();
  const sweeper = setInterval(() => shedHeads(clients), sweepMs).unref();
  server.once("close", () => clearInterval(sweeper));
  // Node drops headers past this count without a word, so one more is let in and noticed.
  server.maxHeadersCount = relayLimits.requestHeaders + 1;
  server.on("clientError", refuseMalformed);
  server.on(server instanceof TlsServer ? "secureConnection" : "connection", (socket: Socket) => {
    clients.set(socket, { headStart: 0, pipelined: 0 });
  });

  const take = (request: IncomingMessage, response: ServerResponse): void => {
    const { socket } = request;
    const client = clients.get(socket);
    if (!client || !socket.writable) return void socket.destroy();
    if (response.socket) {
      if (refusedForHeaders(request)) return;
      skipBody(client, request);
      serve(response as Response);
    } else if (++client.pipelined > relayLimits.pipelinedRequests) socket.destroy();
    else {
      // Node never closes a pipelined reply whose client leaves before its turn, so nothing is begun for one.
      response.once("socket", () => {
        client.pipelined--;
        process.nextTick(take, request, response);
      });
    }
  };
  server.on("request", take);
  if (takesExpectations) server.on("checkContinue", take).on("checkExpectation", take);
  if (!upgrade) return;
  server.on("upgrade", (request, socket: Socket, head) => {
    clients.delete(socket);
    // An upgrade pipelined behind another request has no place to put its answer.
    if (isAnswering(socket)) socket.destroy();
    else if (refusedForHeaders(request)) return;
    else if (request instanceof ProxyRequest && hasBody(request)) {
      readUpgradeBody(request, head, (rest) => upgrade(request, socket, rest));
    } else upgrade(request, socket, head);
  });
}

/** Takes the body from the socket, and calls `then` with what came after it. */
function readUpgradeBody(request: ProxyRequest, head: Buffer, then: (rest: Buffer) => void): void {
  const { socket } = request;
  const length = Number(request.headers["content-length"]);
  const pieces: Buffer[] = [];
  let size = 0;
  const leave = (): void => void socket.destroy();
  const timer = setTimeout(leave, relayLimits.upgradeBodyMs).unref();
  const take = (): void => {
    for (let piece: Buffer | null = socket.read(); piece; piece = socket.read()) {
      pieces.push(piece);
      size += piece.length;
      if (size < length) continue;
      clearTimeout(timer);
      socket.off("readable", take).off("end", leave);
      const bytes = Buffer.concat(pieces);
      request.upgradeBody = bytes.subarray(0, length);
      then(bytes.subarray(length));
      return;
    }
  };
  socket.unshift(head);
  socket.on("error", leave).on("end", leave).on("readable", take);
}

function refusedForHeaders(request: IncomingMessage): boolean {
  if (request.rawHeaders.length <= 2 * relayLimits.requestHeaders) return false;
  const socket = request.resume().socket.on("error", () => {});
  const detail = `a request may have ${relayLimits.requestHeaders} headers`;
  refuseSocket(socket, new CulvertError(relayErrors.HEADERS_TOO_LARGE, detail));
  return true;
}

function skipBody(client: Client, request: IncomingMessage): void {
  const { headers, socket } = request;
  client.headStart = socket.bytesRead + Number(headers["content-length"] ?? 0);
  if (headers["transfer-encoding"] === undefined) return;
  client.headStart = Number.POSITIVE_INFINITY;
  request.once("end", () => {
    if (client.headStart === Number.POSITIVE_INFINITY) client.headStart = socket.bytesRead;
  });
}

/** Node tells nothing of a head until it is whole, so each is measured by what its socket has read. */
function shedHeads(clients: Map<Socket, Client>): void {
  let totalBytes = 0;
  for (const [socket, { headStart }] of clients) {
    if (socket.destroyed) {
      clients.delete(socket);
      continue;
    }
    const bytes = socket.bytesRead - headStart;
    if (bytes <= relayLimits.smallHeadBytes) continue;
    if (totalBytes + bytes <= relayLimits.unfinishedHeadBytes) {
      totalBytes += bytes;
      continue;
    }
    if (!isAnswering(socket)) refuseSocket(socket, new CulvertError(relayErrors.TOO_MANY_HEADS));
    // At once: only then is its memory freed.
    socket.destroy();
  }
}
