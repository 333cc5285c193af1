import { IncomingMessage, ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { errorReply } from "../../../shared/error-reply.ts";
import type { CulvertError } from "../../../shared/errors/error.ts";
import { hopHeader, relayErrorHeader, statusHeader, unseenHeader } from "../../../shared/headers.ts";
import { closeGently } from "../listen/refusal.ts";
import { type Call, forwardedHeader } from "./call.ts";
import { hasBody } from "./request-body.ts";

const nothing = Buffer.alloc(0);
/** Up to this size, a body is cheaper to send in one string with its head. */
const joinBytes = 1024;

/**
 * Node hands over the socket of any request with an Upgrade header, its body unread. Clients that merely
 * offer HTTP/2 that way, or that send a body, are served as plain HTTP instead.
 */
export class ProxyRequest extends IncomingMessage {
  declare private offersUpgrade: boolean;

  get upgrade(): boolean {
    if (!this.offersUpgrade || this.method === "CONNECT") return this.offersUpgrade;
    return !hasBody(this) && !/\bh2c?\b/i.test(this.headers.upgrade ?? "");
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }
}

/** The answer to one request on the proxy port. */
export class ProxyResponse extends ServerResponse<ProxyRequest> {
  readonly startedAtMs = performance.now();
  /** Undefined if the request was refused before it was understood. */
  call: Call | undefined = undefined;
  /** The names and values sent. */
  fields: string[] | undefined = undefined;
  bodyBytes = 0;
  /** Whether Node has handed over the socket, for a request to switch protocols. */
  upgrading = false;
  /** Told when the reply is over, or the client has gone. */
  watcher: { onReplyClosed(): void } | undefined = undefined;
  #flushed = false;

  /** Gives a request to switch protocols the same means of answering as any other. */
  static forUpgrade(request: ProxyRequest, socket: Socket, head: Buffer): ProxyResponse {
    const reply = new ProxyResponse(request);
    reply.upgrading = true;
    reply.shouldKeepAlive = false;
    reply.assignSocket(socket);
    if (head.length > 0) socket.unshift(head);
    socket.on("error", ignore).on("end", abandonSocket);
    socket.on("drain", () => reply.emit("drain"));
    reply.on("finish", () => closeGently(socket));
    return reply;
  }

  /** Takes the socket for another protocol. The reply counts as open until the socket closes. */
  takeSocket(): Socket {
    this.statusCode = 101;
    this.fields ??= [];
    return (this.socket as Socket).off("end", abandonSocket);
  }

  switchProtocols(protocol: string, fields: string[]): Duplex {
    let head = `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${protocol}\r\n`;
    for (let index = 0; index < fields.length; index += 2)
      head += `${fields[index]}: ${fields[index + 1]}\r\n`;
    this.fields = fields;
    const socket = this.takeSocket();
    socket.write(`${head}\r\n`, "latin1");
    return socket;
  }

  sendHead(status: number, reason: string | undefined, fields: string[]): void {
    const { req: request, socket } = this;
    if (socket && !request.complete && hasBody(request)) socket.destroySoon = () => closeGently(socket);
    this.fields = fields;
    const atRisk = status === 502 || status === 504 || (status >= 520 && status <= 530);
    if (atRisk && this.call?.from === "edge") {
      this.writeHead(500, reason ?? STATUS_CODES[status], [statusHeader, `${status}`, ...fields]);
      // For the log and the metrics; the head is already made.
      this.statusCode = status;
    } else this.writeHead(status, reason, fields);
  }

  /** Returns false if the client is behind. */
  sendBody(piece: Buffer, last: boolean): boolean {
    const joined = !this.#flushed && piece.length <= joinBytes;
    this.#flushed = true;
    this.bodyBytes += piece.length;
    if (!last) return this.write(piece);
    if (joined) this.end(piece.toString("latin1"), "latin1");
    else this.end(piece);
    return true;
  }

  /** Drops the client unless it takes what has been written within this time. 0 waits for ever. */
  limitStall(limitMs: number): void {
    if (limitMs === 0) return;
    const timer = setTimeout(() => this.destroy(), limitMs);
    const relieved = (): void => {
      clearTimeout(timer);
      this.off("drain", relieved).off("close", relieved);
    };
    this.on("drain", relieved).on("close", relieved);
  }

  /** Sends a head whose body has not begun. `flushHeaders` would encode it as UTF-8 a second time. */
  flush(): void {
    if (this.#flushed || !this.headersSent) return;
    this.#flushed = true;
    this.write(nothing);
  }

  sendError(error: CulvertError, unseen: boolean): void {
    const { headers } = this.req;
    const reply = errorReply(error, headers.accept);
    const fields = Object.entries(reply.headers).flat();
    if (headers[hopHeader] !== undefined || headers[forwardedHeader] !== undefined) {
      fields.push(relayErrorHeader, error.code);
      if (unseen) fields.push(unseenHeader, "1");
    }
    const body = Buffer.from(reply.body);
    this.sendHead(reply.status, undefined, [...fields, "content-length", `${body.length}`]);
    this.sendBody(body, true);
  }

  /** Ends a reply that is under way so that it cannot look complete. */
  cutShort(): void {
    const { socket } = this;
    if (!socket || socket.destroyed) return;
    // An HTTP/1.0 client takes the end of the connection for the end of the body.
    if (this.req.httpVersionMinor === 0 && !("encrypted" in socket)) {
      socket.resetAndDestroy();
      return;
    }
    this.flush();
    closeGently(socket);
  }
}

function ignore(): void {}

function abandonSocket(this: Socket): void {
  this.destroy();
}
