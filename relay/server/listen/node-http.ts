// All that the relay assumes of node:http beyond its documentation. The test beside it fails if Node changes.
import { IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { relayLimits } from "../../../shared/limits/relay.ts";

export function hasBody({ headers }: Pick<IncomingMessage, "headers">): boolean {
  const length = headers["content-length"];
  return headers["transfer-encoding"] !== undefined || (length !== undefined && Number(length) > 0);
}

/** Docker, for one, sends a little JSON with its request to switch protocols. */
function mayPrecedeUpgrade({ headers }: IncomingMessage): boolean {
  const small = Number(headers["content-length"]) <= relayLimits.upgradeBodyBytes;
  return small && headers.expect === undefined && headers.upgrade?.toLowerCase() !== "websocket";
}

/**
 * Node hands over the socket of any request with an Upgrade header, its body unread. Clients that merely
 * offer HTTP/2 that way, or that send a large body, are served as plain HTTP instead. Node 20 has no option for it.
 */
export class ProxyRequest extends IncomingMessage {
  // Not a # field: Node's constructor sets `upgrade` before those exist.
  declare private offersUpgrade: boolean;

  /** The body of a request whose socket was handed over. Node gives such a request none. */
  upgradeBody: Buffer | undefined = undefined;

  get upgrade(): boolean {
    if (!this.offersUpgrade || this.method === "CONNECT") return this.offersUpgrade;
    return (!hasBody(this) || mayPrecedeUpgrade(this)) && !/\bh2c?\b/i.test(this.headers.upgrade ?? "");
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }
}

/** Whether a response has the socket. No event tells of those that Node makes itself, such as a 417. */
export function isAnswering(socket: Duplex): boolean {
  return Boolean((socket as { _httpMessage?: unknown })._httpMessage);
}

/** Replaces the way in which Node closes a connection after its last response. */
export function closeAfterResponseBy(socket: Socket, close: (socket: Socket) => void): void {
  socket.destroySoon = () => close(socket);
}

/** Lets a response write to a socket that Node has handed over for an upgrade. */
export function answerOn(socket: Socket, response: ServerResponse): void {
  response.assignSocket(socket);
  socket.on("drain", () => response.emit("drain"));
}

/** For a server that is handed its connections: Node enforces timeouts only once it has begun to listen. */
export function enforceTimeouts(server: Server): void {
  server.emit("listening");
}
