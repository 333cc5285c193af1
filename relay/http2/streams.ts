// All that Culvert assumes of node:http2 beyond its documentation. The tests of HTTP/2 and gRPC fail if Node changes.
import type { Http2Stream, OutgoingHttpHeaders } from "node:http2";
import { Readable } from "node:stream";

/**
 * A server built on nghttp2 drops a connection, with all its streams, after a quick 1,000 resets. One that is closed
 * gently at this many never gets there, even if its 250 open streams are reset too.
 */
export const resetsBeforeRetiring = 700;

/** HTTP/2 forbids these. */
const aboutConnection =
  /^(connection|keep-alive|proxy-connection|transfer-encoding|upgrade|te|http2-settings)$/;
/** A comma between two of these would change what they say. */
const neverJoined = /^(set-cookie|www-authenticate)$/;

/**
 * The names and values of a head or of trailers as they came, pseudo-headers first, given the arguments of the event
 * that brought them. Node's object of them has joined or dropped those that repeat.
 */
export function fieldsIn(eventArguments: unknown[]): string[] {
  return eventArguments.at(-1) as string[];
}

export function without(unwanted: RegExp, fields: string[]): string[] {
  return fields.filter((_, index) => !unwanted.test(fields[index - (index % 2)] as string));
}

function headersOf(fields: string[], pseudo: OutgoingHttpHeaders, join: boolean): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.assign(Object.create(null), pseudo);
  for (let index = 0; index < fields.length; index += 2) {
    const name = (fields[index] as string).toLowerCase();
    const value = fields[index + 1] as string;
    if (aboutConnection.test(name)) continue;
    const earlier = headers[name];
    if (earlier === undefined) headers[name] = value;
    else if (!join || neverJoined.test(name)) headers[name] = [earlier, value].flat();
    else if (earlier !== value) headers[name] = `${earlier}, ${value}`;
  }
  return headers;
}

/** Gives `send` HTTP/1's names and values as Node wants them. It refuses to repeat some, which are then joined. */
export function sendFields<Result>(
  fields: string[],
  pseudo: OutgoingHttpHeaders,
  send: (headers: OutgoingHttpHeaders) => Result,
): Result {
  try {
    return send(headersOf(fields, pseudo, false));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ERR_HTTP2_HEADER_SINGLE_VALUE") throw error;
    return send(headersOf(fields, pseudo, true));
  }
}

/** Whether frames can still be sent on it. */
export function isOpen(stream: Http2Stream): boolean {
  return !stream.closed && !stream.destroyed;
}

/** Ends a stream that was begun with `waitForTrailers`. Until then, no reset can pass for its end. */
export function endWithTrailers(stream: Http2Stream, trailers: string[]): void {
  stream.once("wantTrailers", () => sendFields(trailers, {}, (headers) => stream.sendTrailers(headers)));
  stream.end();
}

/**
 * What a stream brings. It ends only if all of it came, and is otherwise destroyed. Node's own stream also ends when
 * it is reset or its connection breaks, and drops what is unread when its connection closes.
 */
export class IncomingBody extends Readable {
  /** Names and values in turn, once it has ended. */
  trailers: string[] | undefined = undefined;
  readonly #stream: Http2Stream;
  #whole: boolean;
  #settled = false;

  constructor(stream: Http2Stream) {
    super();
    this.#stream = stream;
    // The one sign of END_STREAM is that Node pushes the end before it marks the stream closed. It may have
    // done so already, since it tells of a new stream only in a later tick.
    const { ended } = (stream as unknown as { _readableState: { ended: boolean } })._readableState;
    this.#whole = ended && !stream.closed;
    const push = stream.push;
    stream.push = (piece) => {
      if (piece === null) this.#noteEnd();
      return push.call(stream, piece);
    };
    stream.pause().on("data", this.#receive).on("end", this.#settle).on("close", this.#settle);
    stream.once("trailers", (...given: unknown[]) => {
      this.trailers = fieldsIn(given);
    });
  }

  override _read(): void {
    this.#stream.resume();
  }

  /** After a reset with no error code, Node waits for writes that can never finish. */
  #noteEnd(): void {
    const stream = this.#stream;
    if (!stream.closed) this.#whole = true;
    else if (this.#whole) stream.once("end", () => stream.destroy());
    else setImmediate(() => stream.destroy());
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#stream.resume();
    done(error);
  }

  readonly #receive = (piece: Buffer): void => {
    if (!this.destroyed && !this.push(piece)) this.#stream.pause();
  };

  readonly #settle = (): void => {
    if (this.#settled || this.destroyed) return;
    this.#settled = true;
    const stream = this.#stream.off("data", this.#receive);
    if (!this.#whole) return void this.destroy();
    for (let piece = stream.read(); piece; piece = stream.read()) this.push(piece);
    this.push(null);
  };
}
