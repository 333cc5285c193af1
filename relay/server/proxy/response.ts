import { ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { errorReply } from "../../../shared/error-reply.ts";
import type { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { hopHeader, relayErrorHeader, statusHeader, unseenHeader } from "../../../shared/headers.ts";
import { fieldLines } from "../../http1/response-head.ts";
import type { RelayContext } from "../core/context.ts";
import { answerOn, closeAfterResponseBy, hasBody, type ProxyRequest } from "../listen/node-http.ts";
import { closeGently } from "../listen/refusal.ts";
import { type Call, forwardedHeader, mayForward } from "./call.ts";
import type { ReplyWriter } from "./forwarding.ts";
import { type BodySource, bodyOf } from "./request-body.ts";
import type { Visitor } from "./visitor.ts";

const nothing = Buffer.alloc(0);
/** Up to this size, a body is cheaper to send in one string with its head. */
const joinBytes = 1024;

/** The answer to one HTTP/1 request, on the proxy port or a public port. */
export class ProxyResponse extends ServerResponse<ProxyRequest> implements Visitor {
  readonly startedAtMs = performance.now();
  /** Undefined if the request was refused before it was understood. */
  call: Call | undefined = undefined;
  /** The names and values sent. */
  fields: string[] | undefined = undefined;
  bodyBytes = 0;
  /** Whether Node has handed over the socket, for a request to switch protocols. */
  upgrading = false;
  /** Its port tells this when the response closes. */
  watcher: ReplyWriter["watcher"] = undefined;
  /** If set, the response keeps to its write timeout, and ends the connection while it drains. */
  relay: RelayContext | undefined = undefined;
  #flushed = false;

  /** Gives a request to switch protocols the same means of answering as any other. */
  static forUpgrade(request: ProxyRequest, socket: Socket, head: Buffer): ProxyResponse {
    const reply = new ProxyResponse(request);
    reply.upgrading = true;
    reply.shouldKeepAlive = false;
    answerOn(socket, reply);
    if (head.length > 0) socket.unshift(head);
    socket.on("error", ignore).on("end", abandonSocket);
    reply.on("finish", () => closeGently(socket));
    return reply;
  }

  bodySource(options: Omit<BodySource, "stream" | "length">): BodySource | undefined {
    return bodyOf(this.req, options);
  }

  dropIfStalled(limitMs: number): void {
    this.setTimeout(limitMs, () => {
      if (!this.req.complete || this.writableNeedDrain) this.destroy();
    });
  }

  /** Takes the socket for another protocol. The reply counts as open until the socket closes. */
  takeSocket(): Socket {
    this.statusCode = 101;
    this.fields ??= [];
    return (this.socket as Socket).off("end", abandonSocket);
  }

  switchProtocols(fields: string[], protocol = this.req.headers.upgrade ?? ""): Duplex {
    const head = `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${protocol}\r\n`;
    this.fields = fields;
    const socket = this.takeSocket();
    socket.write(`${head}${fieldLines(fields)}\r\n`, "latin1");
    return socket;
  }

  /** A 102 is how relays tell each other that an upload was taken, and the edge's runtime reads no other. */
  sendInterim(status: number, fields: string[] = []): void {
    if (this.req.httpVersionMinor === 0) return;
    if (status === 100) this.writeContinue();
    else if (status !== 102 && this.call?.from !== "edge") {
      // `writeEarlyHints` takes only one status, and throws at a Link that it does not like.
      this.socket?.write(
        `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ""}\r\n${fieldLines(fields)}\r\n`,
        "latin1",
      );
    }
  }

  sendTaken(): void {
    if (this.call && !mayForward(this.call)) this.writeProcessing();
  }

  sendHead(status: number, reason: string | undefined, fields: string[]): void {
    const { req: request, socket } = this;
    if (socket && !request.complete && hasBody(request)) closeAfterResponseBy(socket, closeGently);
    if (this.relay?.state === "draining") this.shouldKeepAlive = false;
    this.fields = fields;
    const atRisk = status === 502 || status === 504 || (status >= 520 && status <= 530);
    if (atRisk && this.call?.from === "edge") {
      this.writeHead(500, reason ?? STATUS_CODES[status], [statusHeader, `${status}`, ...fields]);
      // For the log and the metrics; the head is already made.
      this.statusCode = status;
    } else this.writeHead(status, reason, fields);
  }

  sendBody(piece: Buffer, last: boolean): boolean {
    const joined = !this.#flushed && piece.length <= joinBytes;
    this.#flushed = true;
    this.bodyBytes += piece.length;
    if (!last) return this.write(piece);
    if (joined) this.end(piece.toString("latin1"), "latin1");
    else this.end(piece);
    return true;
  }

  whenDrained(resume: () => void): void {
    this.#limitStall();
    this.once("drain", resume);
  }

  sendEnd(trailers: string[] | undefined): void {
    if (trailers) this.addTrailers(pairs(trailers));
    if (!this.writableEnded) this.end();
    // A write over TLS is reported done only at the end of this turn, even if the kernel has taken it.
    if (this.writableLength > 0) setImmediate(ProxyResponse.#limitLastWrite, this);
  }

  static #limitLastWrite(response: ProxyResponse): void {
    if (!response.destroyed && response.writableLength > 0) response.#limitStall();
  }

  /** Drops the client unless it takes what has been written in time. */
  #limitStall(): void {
    const limitMs = this.relay?.config.proxy.http.write_timeout;
    if (!limitMs) return;
    const timer = setTimeout(() => this.destroy(), limitMs);
    const relieved = (): void => {
      clearTimeout(timer);
      this.off("drain", relieved).off("close", relieved);
    };
    this.on("drain", relieved).on("close", relieved);
  }

  /** `flushHeaders` would encode the head as UTF-8 a second time. */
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
    if (error.kind === relayErrors.REQUEST_TIMEOUT) this.shouldKeepAlive = false;
    const body = Buffer.from(reply.body);
    this.sendHead(reply.status, undefined, [...fields, "content-length", `${body.length}`]);
    this.sendBody(body, true);
  }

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

function pairs(fields: string[]): [string, string][] {
  return fields.flatMap((name, index): [string, string][] =>
    index % 2 ? [] : [[name, fields[index + 1] ?? ""]],
  );
}

function ignore(): void {}

function abandonSocket(this: Socket): void {
  this.destroy();
}
