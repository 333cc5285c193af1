// How tests connect and serve. A peer may reset a connection at any time, even after the test is done with it,
// and an error that nobody listens for fails the whole run. `once`, `text` and other listeners still see it.
import net from "node:net";
import tls from "node:tls";
import { WebSocket, WebSocketServer } from "ws";

function ignore() {}

/** Gives a socket its error listener, once however often it is reused. */
export function mayReset(socket) {
  return socket.off("error", ignore).on("error", ignore);
}

/** Gives one to each socket that a server accepts. Node's own goes when it hands a socket over for an upgrade. */
export function acceptsResets(server) {
  return server.prependListener("connection", mayReset).prependListener("secureConnection", mayReset);
}

export const connectTcp = (...args) => mayReset(net.connect(...args));
export const connectTls = (...args) => mayReset(tls.connect(...args));
export const connectWebSocket = (...args) => mayReset(new WebSocket(...args));

export const tcpServer = (...args) => acceptsResets(net.createServer(...args));
export const tlsServer = (...args) => acceptsResets(tls.createServer(...args));
export const webSocketServer = (options) => acceptsResets(new WebSocketServer(options));
