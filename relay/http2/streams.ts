// All that Culvert assumes of node:http2 beyond its documentation. The tests of HTTP/2 and gRPC fail if Node changes.
import type { Http2Stream, OutgoingHttpHeaders } from "node:http2";
import { Readable } from "node:stream";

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
 * it is cancelled, and drops what is unread when its connection closes.
 */
export class IncomingBody extends Readable {
  /** Names and values in turn, once it has ended. */
  trailers: string[] | undefined = undefined;
  readonly #stream: Http2Stream;
  #settled = false;

  constructor(stream: Http2Stream) {
    super();
    this.#stream = stream;
    stream.pause().on("data", this.#receive).on("end", this.#settle).on("close", this.#settle);
    stream.once("trailers", (...given: unknown[]) => {
      this.trailers = fieldsIn(given);
    });
  }

  override _read(): void {
    this.#stream.resume();
  }

  readonly #receive = (piece: Buffer): void => {
    if (!this.destroyed && !this.push(piece)) this.#stream.pause();
  };

  readonly #settle = (): void => {
    if (this.#settled || this.destroyed) return;
    this.#settled = true;
    const stream = this.#stream.off("data", this.#receive);
    if (stream.rstCode) return void this.destroy();
    for (let piece = stream.read(); piece; piece = stream.read()) this.push(piece);
    this.push(null);
  };
}
