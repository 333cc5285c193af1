import type { ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { errorReply } from "../../../../shared/error-reply.ts";
import type { CulvertError } from "../../../../shared/errors/error.ts";
import { endWithTrailers, IncomingBody, isOpen, sendFields, without } from "../../../http2/streams.ts";
import type { RelayContext } from "../../core/context.ts";
import { hasBody } from "../../listen/node-http.ts";
import type { Call } from "../../proxy/call.ts";
import type { ReplyWriter } from "../../proxy/forwarding.ts";
import { findField } from "../../proxy/headers.ts";
import type { BodySource } from "../../proxy/request-body.ts";
import { sendWhole, type Visitor } from "../../proxy/visitor.ts";
import type { Http2Request } from "./request.ts";

/** How long an upload may go on after its reply has ended, unless the service took it and it is moving. */
const lingerMs = 2000;
/** A connection that has sent this much since is slow, not stalled. It is more than any run of pings. */
const progressBytes = 16 * 1024;

/** One stream of a visitor's HTTP/2 connection. */
export class Http2Visitor implements Visitor {
  readonly startedAtMs = performance.now();
  readonly upgrading = false;
  readonly req: Http2Request;
  call: Call | undefined = undefined;
  fields: string[] | undefined = undefined;
  statusCode = 0;
  bodyBytes = 0;
  watcher: ReplyWriter["watcher"] = undefined;
  relay: RelayContext | undefined = undefined;
  /** No request follows on a stream anyway. */
  shouldKeepAlive = false;
  readonly #stream: ServerHttp2Stream;
  readonly #connection: Socket;
  readonly #body: IncomingBody | undefined;
  #sized = true;
  #stallMs = 0;
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(request: Http2Request, connection: Socket) {
    const stream = request.socket;
    this.req = request;
    this.#stream = stream;
    this.#connection = connection;
    this.#body = hasBody(request) ? new IncomingBody(stream) : undefined;
    // Node keeps a stream that was reset with no error code until it has been read to its end.
    if (stream.endAfterHeaders) stream.resume();
    else stream.once("aborted", () => this.#leave());
  }

  /** What has arrived of the request's body, and is not yet read. */
  get heldBytes(): number {
    return this.#stream.readableLength + (this.#body?.readableLength ?? 0);
  }

  on(event: "close", listener: (this: Visitor) => void): void {
    this.#stream.on(event, () => listener.call(this));
  }

  bodySource(options: Omit<BodySource, "stream" | "length">): BodySource | undefined {
    const body = this.#body;
    const length = this.req.headers["content-length"];
    return (
      body && {
        stream: body,
        length: length === undefined ? undefined : Number(length),
        trailers: () => body.trailers,
        ...options,
      }
    );
  }

  dropIfStalled(limitMs: number): void {
    this.#stallMs = limitMs;
    const body = this.#body;
    if (body) this.#stream.setTimeout(limitMs, () => body.readableEnded || this.destroy());
  }

  sendInterim(status: number, fields: string[]): void {
    const stream = this.#stream;
    // A 102 is how relays tell each other that an upload was taken.
    if (status === 102 || !isOpen(stream) || stream.headersSent) return;
    sendFields(fields, { ":status": status }, (headers) => stream.additionalHeaders(headers));
  }

  sendHead(status: number, _reason: string | undefined, fields: string[]): void {
    const stream = this.#stream;
    if (!isOpen(stream)) return;
    this.fields = fields;
    // Node sends no higher one over HTTP/2.
    this.statusCode = status > 599 ? 502 : status;
    // Node sends no body with these, and clients fail a stream that is shorter than it says.
    if (status === 204 || status === 205) fields = without(/^content-length$/i, fields);
    const length = findField(fields, "content-length");
    this.#sized = length !== undefined || stream.writableEnded || [204, 205, 304].includes(status);
    // gRPC takes a head that ends its stream for the call's trailers.
    const options = { endStream: length === "0", waitForTrailers: !this.#sized };
    sendFields(fields, { ":status": this.statusCode }, (headers) => stream.respond(headers, options));
  }

  sendBody(piece: Buffer, last: boolean): boolean {
    const stream = this.#stream;
    if (!stream.writable) return true;
    this.bodyBytes += piece.length;
    if (!(last && this.#sized)) return stream.write(piece) || last;
    stream.end(piece);
    return true;
  }

  whenDrained(resume: () => void): void {
    this.#limitStall();
    this.#stream.once("drain", () => {
      clearTimeout(this.#timer);
      resume();
    });
  }

  /** A head is never held back. */
  flush(): void {}

  sendEnd(trailers: string[] | undefined): void {
    const stream = this.#stream;
    if (!isOpen(stream)) return;
    if (!this.#sized) endWithTrailers(stream, trailers ?? []);
    else if (stream.writable) stream.end();
    const body = this.#body;
    if (body && !body.readableEnded) {
      if (stream.writableFinished) this.#endUploadSoon(body);
      else stream.once("finish", () => this.#endUploadSoon(body));
    }
    if (stream.writableLength > 0) this.#limitStall();
  }

  switchProtocols(): Duplex {
    throw new Error("HTTP/2 has no upgrades");
  }

  sendError(error: CulvertError): void {
    const { status, headers, body } = errorReply(error, this.req.headers.accept);
    sendWhole(this, status, Object.entries(headers).flat(), body);
  }

  cutShort(): void {
    this.destroy();
  }

  destroy(): void {
    this.#body?.destroy();
    this.#stream.destroy(new Error("the reply was cut short"));
  }

  #leave(): void {
    this.#body?.destroy();
    process.nextTick(() => this.#stream.destroy());
  }

  /** A reset with no error asks the visitor to stop sending, and to keep the reply (RFC 9113, 8.1). */
  #endUploadSoon(body: IncomingBody): void {
    const stream = this.#stream;
    const taken = this.statusCode < 300;
    const stop = (): void => {
      if (body.readableEnded) return;
      body.destroy();
      stream.close();
    };
    const timer = setTimeout(stop, taken ? this.#limitMs || 2 ** 30 : lingerMs).unref();
    stream.once("close", () => clearTimeout(timer));
    if (taken) body.on("data", () => timer.refresh());
    if (!taken || !this.call) body.resume();
  }

  get #limitMs(): number {
    return this.#stallMs || (this.relay?.config.proxy.http.write_timeout ?? 0);
  }

  /** Drops the stream unless the visitor takes what has been written in time. */
  #limitStall(): void {
    const stream = this.#stream;
    if (!this.#limitMs) return;
    if (!this.#timer) stream.once("close", () => clearTimeout(this.#timer));
    clearTimeout(this.#timer);
    let sentBytes = this.#connection.bytesWritten;
    this.#timer = setTimeout(() => {
      if (stream.writableLength === 0) return;
      const before = sentBytes;
      sentBytes = this.#connection.bytesWritten;
      if (stream.closed || sentBytes - before < progressBytes) this.destroy();
      else this.#timer?.refresh();
    }, this.#limitMs).unref();
  }
}
