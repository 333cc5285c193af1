import { type ServerResponse, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { errorReply } from "../../../shared/error-reply.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { isAnswering } from "./node-http.ts";

const lingerMs = 2000;

/** Closing a socket with unread input resets it, and the client could lose the reply. */
export function closeGently(socket: Duplex): void {
  const timer = setTimeout(() => socket.destroy(), lingerMs).unref();
  socket.once("close", () => clearTimeout(timer));
  socket.end();
  socket.resume();
}

/** Answers with an error on a connection that no HTTP server is serving, and closes it. */
export function refuseSocket(socket: Duplex, error: CulvertError): void {
  if (!socket.writable) return;
  const { status, headers, body } = errorReply(error, undefined);
  const lines = Object.entries({
    ...headers,
    "content-length": Buffer.byteLength(body),
    connection: "close",
  });
  const fields = lines.map(([name, value]) => `${name}: ${value}\r\n`).join("");
  socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${fields}\r\n${body}`);
  closeGently(socket);
}

/** A server's `clientError` listener. */
export function refuseMalformed({ code = "" }: NodeJS.ErrnoException, socket: Duplex): void {
  const timedOut = code === "ERR_HTTP_REQUEST_TIMEOUT";
  if (isAnswering(socket) || !(timedOut || code.startsWith("HPE_"))) socket.destroy();
  else if (timedOut) refuseSocket(socket, new CulvertError(relayErrors.REQUEST_TIMEOUT));
  else if (code === "HPE_HEADER_OVERFLOW")
    refuseSocket(socket, new CulvertError(relayErrors.HEADERS_TOO_LARGE));
  else refuseSocket(socket, new CulvertError(relayErrors.BAD_REQUEST, code));
}

export function replyWithError(response: ServerResponse, error: CulvertError): void {
  const { status, headers, body } = errorReply(error, response.req.headers.accept);
  response.writeHead(status, headers).end(body);
}
