import { type ClientHttp2Session, type ClientHttp2Stream, constants } from "node:http2";
import { agentLimits } from "../../../shared/limits/agent.ts";
import type { RequestHead } from "../../http1/request-head.ts";
import { readFieldLines } from "../../http1/response-head.ts";
import { endWithTrailers, isOpen, sendFields, without } from "../../http2/streams.ts";
import type { Sessions } from "./http2-sessions.ts";

interface Reader {
  /** Called for each try. */
  onStream(stream: ClientHttp2Stream): void;
  onUnanswered(error: Error): void;
}

const mostTries = 3;

/**
 * Sends one request to an HTTP/2 service. A service refuses the streams that cross its notice of closing a
 * connection, and promises that it did nothing with them; those are sent again.
 */
export class ServiceRequest {
  readonly #sessions: Sessions;
  readonly #reader: Reader;
  readonly #open: (session: ClientHttp2Session) => ClientHttp2Stream;
  /** `close(CANCEL)` would end the stream first, and Node then spins on one that is ending. */
  readonly #canceller = new AbortController();
  #stream: ClientHttp2Stream | undefined;
  /** The body so far, while the request can still be sent again. */
  #kept: Buffer[] | undefined = [];
  #bodyBytes = 0;
  /** Set when the request has ended. */
  #trailers: string[] | undefined;
  #tries = 0;

  constructor(sessions: Sessions, scheme: string, head: RequestHead, text: string, reader: Reader) {
    this.#sessions = sessions;
    this.#reader = reader;
    const fields = without(/^host$/i, readFieldLines(text.split("\r\n").slice(1, -2)));
    const pseudo = {
      ":method": head.method,
      ":scheme": scheme,
      ":authority": /\r\nhost:[\t ]*(\S*)/i.exec(text)?.[1],
      ":path": head.target,
      // gRPC servers ask for it, as a sign that trailers will get through.
      te: "trailers",
    };
    const bodiless = head.framing === 0;
    const options = { endStream: bodiless, waitForTrailers: !bodiless, signal: this.#canceller.signal };
    this.#open = (session) => sendFields(fields, pseudo, (headers) => session.request(headers, options));
  }

  /** Rejects if no connection can be opened. */
  begin(): Promise<void> {
    return this.#sessions.use((session) => (this.#canceller.signal.aborted ? undefined : this.#try(session)));
  }

  /** Returns a promise if the next piece must wait. What follows a reply that has closed its stream is dropped. */
  write(piece: Buffer): Promise<void> | undefined {
    const stream = this.#stream as ClientHttp2Stream;
    this.#bodyBytes += piece.length;
    if (this.#bodyBytes > agentLimits.http2ResendBytes) this.#kept = undefined;
    this.#kept?.push(piece);
    if (!isOpen(stream) || stream.write(piece)) return undefined;
    return new Promise<void>((resolve) => {
      const go = (): void => {
        stream.off("drain", go).off("close", go);
        resolve();
      };
      stream.on("drain", go).on("close", go);
    });
  }

  end(trailers: string[]): void {
    const stream = this.#stream as ClientHttp2Stream;
    this.#trailers = trailers;
    if (stream.writable && isOpen(stream)) endWithTrailers(stream, readFieldLines(trailers));
  }

  /** A service that has answered early may still be reading, so a whole upload is left to finish. */
  release(answered: boolean): void {
    const stream = this.#stream;
    if (stream?.destroyed && !this.#kept) return;
    if (!stream || !answered || !this.#trailers) this.#canceller.abort();
    else stream.setTimeout(agentLimits.http2IdleMs, () => this.#canceller.abort());
  }

  #try(session: ClientHttp2Session): ClientHttp2Stream | undefined {
    const kept = this.#kept;
    if (!kept) return void this.#reader.onUnanswered(new Error("the service refused the request"));
    const stream = this.#open(session);
    this.#stream = stream;
    this.#tries++;
    const unanswered = (): void => {
      // When a whole connection fails, Node gives its code to every stream, those that the service took too.
      const refused = stream.rstCode === constants.NGHTTP2_REFUSED_STREAM && !session.destroyed;
      if (refused && this.#tries < mostTries) this.begin().catch(this.#reader.onUnanswered);
      else this.#reader.onUnanswered(new Error("the service reset the request"));
    };
    stream.on("error", () => {}).once("close", unanswered);
    stream.once("response", () => {
      stream.off("close", unanswered);
      this.#kept = undefined;
    });
    this.#reader.onStream(stream);
    for (const piece of kept) stream.write(piece);
    if (this.#trailers) this.end(this.#trailers);
    return stream;
  }
}
