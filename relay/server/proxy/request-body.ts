import { type Duplex, Readable } from "node:stream";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { fieldLines } from "../../http1/response-head.ts";
import { hasBody, type ProxyRequest } from "../listen/node-http.ts";
import type { Connection } from "./connection.ts";
import { EndMarkFilter } from "./end-mark.ts";
import { trailerFields } from "./headers.ts";

export interface BodySource {
  stream: Readable;
  /** Undefined if it is to be sent in chunks. */
  length: number | undefined;
  /** Names and values in turn, once the stream has ended. They are sent only with chunks. */
  trailers?(): string[] | undefined;
  /** What the edge put after it. */
  endMark?: string;
  /** How long the visitor may owe bytes and send none, until the reply begins. Unlimited if 0 or unset. */
  stallMs?: number;
  /** There is no second target, so none of it is kept or held back. */
  once?: boolean;
}

/** The body of an HTTP/1 request, in the framing that it came in. */
export function bodyOf(
  request: ProxyRequest,
  options: Omit<BodySource, "stream" | "length">,
): BodySource | undefined {
  if (!hasBody(request)) return undefined;
  const { "transfer-encoding": encoding, "content-length": length } = request.headers;
  if (encoding !== undefined)
    return { stream: request, length: undefined, trailers: () => request.rawTrailers, ...options };
  const stream = request.upgradeBody ? Readable.from([request.upgradeBody]) : request;
  return { stream, length: Number(length), ...options };
}

/**
 * A request's body on its way to a connection. Its start is kept, so that it can be sent again; it goes
 * no further than that until a service has taken the connection.
 */
export class RequestBody {
  /** Whether all of it fits in what is kept. */
  readonly small: boolean;
  bytes = 0;
  ended = false;
  readonly #request: Readable;
  readonly #visitor: Duplex;
  readonly #chunked: boolean;
  readonly #trailers: BodySource["trailers"];
  readonly #onProgress: () => void;
  #kept: Buffer[] | undefined;
  #sink: Duplex | undefined = undefined;
  #sinkFull = false;
  #taken = false;
  #discarding = false;
  #stallTimer: NodeJS.Timeout | undefined = undefined;

  constructor(
    { stream: request, length, trailers, endMark, once }: BodySource,
    visitor: Duplex,
    onProgress: () => void,
  ) {
    this.#request = request;
    this.#visitor = visitor;
    this.#onProgress = onProgress;
    this.#trailers = trailers;
    this.#chunked = length === undefined;
    this.#kept = once ? undefined : [];
    this.small = length !== undefined && length <= relayLimits.replayBytes;
    const filter = endMark ? new EndMarkFilter(endMark, this.#receive, () => this.starved) : undefined;
    request.pause().on("data", filter ? (chunk) => filter.write(chunk) : this.#receive);
    request.on("end", () => (filter?.end() === false ? visitor.destroy() : this.#receiveEnd()));
  }

  get replayable(): boolean {
    return this.#kept !== undefined;
  }

  /** Whether the next move is the client's. */
  get starved(): boolean {
    return !this.ended && !this.#request.isPaused();
  }

  /** Calls `onStall` if the client owes bytes and sends none for this long. 0 lifts the limit. */
  limitStalls(limitMs: number, onStall?: () => void): void {
    clearTimeout(this.#stallTimer);
    const check = (): unknown => (this.starved ? onStall?.() : this.#stallTimer?.refresh());
    this.#stallTimer = limitMs > 0 ? setTimeout(check, limitMs) : undefined;
  }

  sendTo(sink: Duplex): void {
    this.#sink = sink.on("drain", this.#drained);
    this.#sinkFull = sink.writableNeedDrain;
    this.#taken = !this.#kept;
    for (const chunk of this.#kept ?? []) this.#write(sink, chunk);
    if (this.ended) this.#writeEnd(sink);
    else this.#flow();
  }

  /** A service has the connection, so the body may go past what is kept. */
  markTaken(): void {
    this.#taken = true;
    this.#flow();
  }

  detach(): void {
    this.#sink?.off("drain", this.#drained);
    this.#sink = undefined;
    this.#flow();
  }

  /** Reads the rest and drops it, so that the client can read its answer. */
  discard(): void {
    this.limitStalls(0);
    this.#discarding = true;
    this.#kept = undefined;
    this.detach();
  }

  /** The response came before the body's end. Sends the rest, and resets the connection if that fails. */
  finishAlone(connection: Connection): Promise<void> {
    const request = this.#request;
    const { stream } = connection;
    return new Promise((resolve) => {
      const stop = (): void => {
        request.off("end", stop);
        this.#visitor.off("close", stop);
        stream.off("end", stop).off("close", stop);
        this.discard();
        if (!this.ended) connection.destroy();
        resolve();
      };
      request.once("end", stop);
      this.#visitor.once("close", stop);
      stream.once("end", stop).once("close", stop);
    });
  }

  readonly #drained = (): void => {
    this.#sinkFull = false;
    this.#flow();
  };

  readonly #flow = (): void => {
    const sink = this.#sink;
    const held = !this.#taken && this.bytes > relayLimits.replayBytes;
    if (this.#discarding || (sink && !this.#sinkFull && !held)) this.#request.resume();
    else this.#request.pause();
  };

  readonly #receive = (chunk: Buffer): void => {
    if (this.#discarding) return;
    if (this.bytes > relayLimits.replayBytes) this.#kept = undefined;
    this.#kept?.push(chunk);
    this.bytes += chunk.length;
    this.#stallTimer?.refresh();
    if (this.#sink) this.#write(this.#sink, chunk);
    this.#flow();
    this.#onProgress();
  };

  readonly #receiveEnd = (): void => {
    this.ended = true;
    this.limitStalls(0);
    if (this.#sink) this.#writeEnd(this.#sink);
    this.#onProgress();
  };

  #write(sink: Duplex, chunk: Buffer): void {
    if (!this.#chunked) {
      this.#sinkFull = !sink.write(chunk);
    } else if (chunk.length > 0) {
      sink.cork();
      sink.write(`${chunk.length.toString(16)}\r\n`);
      sink.write(chunk);
      this.#sinkFull = !sink.write("\r\n");
      sink.uncork();
    }
  }

  #writeEnd(sink: Duplex): void {
    if (this.#chunked)
      sink.write(`0\r\n${fieldLines(trailerFields(this.#trailers?.() ?? []))}\r\n`, "latin1");
  }
}
