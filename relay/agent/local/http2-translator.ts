import { STATUS_CODES } from "node:http";
import { type ClientHttp2Stream, constants } from "node:http2";
import { Duplex } from "node:stream";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { Framer } from "../../http1/framer.ts";
import { type RequestHead, requests } from "../../http1/request-head.ts";
import { fieldLines, isBodiless } from "../../http1/response-head.ts";
import { fieldsIn, IncomingBody, without } from "../../http2/streams.ts";
import { ServiceRequest } from "./http2-request.ts";
import type { Sessions } from "./http2-sessions.ts";

/** One part of a request. If it returns a promise, the next waits for that. */
type Step = () => Promise<unknown> | undefined;

const lineEnd = Buffer.from("\r\n");

function statusLine(status: number): string {
  return `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ""}\r\n`;
}

/**
 * Stands for an HTTP/1.1 connection to a service, and makes each request on it a stream of HTTP/2. Both bodies flow
 * at once, as gRPC needs. A stream that fails destroys it, as a service's reset would.
 */
export class Translator extends Duplex {
  readonly #sessions: Sessions;
  readonly #scheme: string;
  readonly #requests = new Framer(requests, agentLimits.headBytes);
  /** What the chunk in hand holds, in order. */
  readonly #steps: Step[] = [];
  #request: ServiceRequest | undefined;
  #reply: IncomingBody | undefined;
  #awaitingReply = false;

  constructor(sessions: Sessions, scheme: string) {
    super();
    this.#sessions = sessions;
    this.#scheme = scheme;
    const steps = this.#steps;
    this.#requests.start({
      onHead: (head, text) => steps.push(() => this.#begin(head, text)),
      onBody: (piece) => steps.push(() => this.#request?.write(piece)),
      onComplete: (trailers) => steps.push(() => void this.#request?.end(trailers ?? [])),
      onMalformed: (fault) => this.destroy(new Error(`a request is not valid HTTP: ${fault}`)),
    });
    // Its user learns of a failure by `close`.
    this.on("error", () => {});
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error) => void): void {
    this.#requests.write(chunk);
    this.#takeSteps().then(() => done(), done);
  }

  /** As with most servers, a client that ends its side has given up. */
  override _final(done: () => void): void {
    if (this.#awaitingReply) this.destroy();
    else this.push(null);
    done();
  }

  override _read(): void {
    this.#reply?.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#reply?.destroy();
    this.#request?.release(!this.#awaitingReply);
    done(error);
  }

  async #takeSteps(): Promise<void> {
    for (const step of this.#steps.splice(0)) {
      const waiting = this.destroyed ? undefined : step();
      if (waiting) await waiting;
    }
  }

  #begin(head: RequestHead, text: string): Promise<void> {
    if (this.#awaitingReply) throw new Error("pipelined requests to an HTTP/2 service");
    this.#request?.release(true);
    this.#awaitingReply = true;
    this.#request = new ServiceRequest(this.#sessions, this.#scheme, head, text, {
      onStream: (stream) => this.#readReply(stream, head.method),
      onUnanswered: (error) => this.destroy(error),
    });
    return this.#request.begin();
  }

  #readReply(stream: ClientHttp2Stream, method: string): void {
    const body = new IncomingBody(stream);
    stream.on("headers", (headers, ...rest: unknown[]) => {
      const status = Number(headers[":status"]);
      if (status >= 100)
        this.#pushText(`${statusLine(status)}${fieldLines(without(/^:/, fieldsIn(rest)))}\r\n`);
    });
    stream.once("response", (headers, flags, ...rest: unknown[]) => {
      const status = Number(headers[":status"]);
      const bodiless = isBodiless(status, method);
      const ended = (flags & constants.NGHTTP2_FLAG_END_STREAM) !== 0;
      // Only chunks can be followed by trailers.
      const mayHaveTrailers =
        headers.trailer !== undefined || headers["content-type"]?.startsWith("application/grpc");
      const length = headers["content-length"] ?? (ended && !bodiless ? "0" : undefined);
      const chunked = !bodiless && !ended && (length === undefined || mayHaveTrailers === true);
      let lines = fieldLines(without(/^(:|content-length$)/, fieldsIn(rest)));
      if (chunked) lines += "transfer-encoding: chunked\r\n";
      else if (length !== undefined) lines += `content-length: ${length}\r\n`;
      this.#passReply(
        `${statusLine(status)}${lines}\r\n`,
        body,
        chunked ? undefined : bodiless ? 0 : Number(length),
      );
    });
  }

  /** `length` is undefined for a reply in chunks. The relay may send its next request once it has the last byte. */
  #passReply(head: string, body: IncomingBody, length: number | undefined): void {
    let left = length ?? Number.POSITIVE_INFINITY;
    this.#reply = body;
    this.#awaitingReply = left > 0;
    this.#pushText(head);
    body.on("data", (piece: Buffer) => {
      if (left === 0 || piece.length === 0) return;
      left -= piece.length;
      this.#awaitingReply = left > 0;
      const framed =
        length === undefined
          ? Buffer.concat([Buffer.from(`${piece.length.toString(16)}\r\n`), piece, lineEnd])
          : piece;
      if (!this.push(framed) && left > 0) body.pause();
    });
    body.once("end", () => {
      if (length !== undefined) return;
      left = 0;
      this.#awaitingReply = false;
      this.#pushText(`0\r\n${fieldLines(body.trailers ?? [])}\r\n`);
    });
    const check = (): void => void (left > 0 && this.destroy(new Error("the service reset its reply")));
    if (body.destroyed) check();
    else body.once("close", check);
  }

  #pushText(text: string): void {
    if (!this.destroyed) this.push(text, "latin1");
  }
}
