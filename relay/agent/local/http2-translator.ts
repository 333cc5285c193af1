import { STATUS_CODES } from "node:http";
import { type ClientHttp2Session, type ClientHttp2Stream, constants } from "node:http2";
import { Duplex } from "node:stream";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { Framer } from "../../http1/framer.ts";
import { type RequestHead, requests } from "../../http1/request-head.ts";
import { fieldLines, readFieldLines } from "../../http1/response-head.ts";
import { endWithTrailers, fieldsIn, IncomingBody, isOpen, sendFields } from "../../http2/streams.ts";
import type { Sessions } from "./http2-sessions.ts";

/** One part of a request. If it returns a promise, the next waits for that. */
type Step = () => Promise<unknown> | undefined;

const lineEnd = Buffer.from("\r\n");

function without(unwanted: RegExp, fields: string[]): string[] {
  return fields.filter((_, index) => !unwanted.test(fields[index - (index % 2)] as string));
}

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
  #stream: ClientHttp2Stream | undefined;
  #reply: IncomingBody | undefined;
  #awaitingReply = false;

  constructor(sessions: Sessions, scheme: string) {
    super();
    this.#sessions = sessions;
    this.#scheme = scheme;
    const steps = this.#steps;
    this.#requests.start({
      onHead: (head, text) => steps.push(() => this.#begin(head, text)),
      onBody: (piece) => steps.push(() => this.#sendBody(piece)),
      onComplete: (trailers) => steps.push(() => void this.#sendEnd(trailers ?? [])),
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
    this.#stream?.close(constants.NGHTTP2_CANCEL);
    this.#stream?.resume();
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
    this.#awaitingReply = true;
    return this.#sessions.use((session) => (this.destroyed ? undefined : this.#request(session, head, text)));
  }

  #request(
    session: ClientHttp2Session,
    { method, target, framing }: RequestHead,
    text: string,
  ): ClientHttp2Stream {
    const fields = readFieldLines(text.split("\r\n").slice(1, -2));
    const pseudo = {
      ":method": method,
      ":scheme": this.#scheme,
      ":authority": /\r\nhost:[\t ]*(\S*)/i.exec(text)?.[1],
      ":path": target,
      // gRPC servers ask for it, as a sign that trailers will get through.
      te: "trailers",
    };
    const options = { endStream: framing === 0, waitForTrailers: framing !== 0 };
    const stream = sendFields(without(/^host$/i, fields), pseudo, (headers) =>
      session.request(headers, options),
    );
    const body = new IncomingBody(stream);
    this.#stream = stream;
    stream.on("error", () => {});
    stream.on("headers", (headers, ...rest: unknown[]) => {
      const status = Number(headers[":status"]);
      if (status >= 100)
        this.#pushText(`${statusLine(status)}${fieldLines(without(/^:/, fieldsIn(rest)))}\r\n`);
    });
    const unanswered = (): void => void this.destroy(new Error("the service reset the request"));
    stream.once("close", unanswered).once("response", (headers, flags, ...rest: unknown[]) => {
      stream.off("close", unanswered);
      const status = Number(headers[":status"]);
      const bodiless = method === "HEAD" || status === 204 || status === 304;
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
    return stream;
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

  /** What follows a reply that has closed its stream is dropped. */
  #sendBody(piece: Buffer): Promise<unknown> | undefined {
    const stream = this.#stream as ClientHttp2Stream;
    if (!isOpen(stream) || stream.write(piece)) return undefined;
    return new Promise<void>((resolve) => {
      const go = (): void => {
        stream.off("drain", go).off("close", go);
        resolve();
      };
      stream.on("drain", go).on("close", go);
    });
  }

  #sendEnd(trailers: string[]): void {
    const stream = this.#stream as ClientHttp2Stream;
    if (stream.writable && isOpen(stream)) endWithTrailers(stream, readFieldLines(trailers));
  }
}
