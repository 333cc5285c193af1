import type { IncomingHttpHeaders } from "node:http";
import {
  constants,
  performServerHandshake,
  type ServerHttp2Session,
  type ServerHttp2Stream,
  type ServerOptions,
} from "node:http2";
import type { Socket } from "node:net";
import { CulvertError } from "../../../../shared/errors/error.ts";
import { relayErrors } from "../../../../shared/errors/relay.ts";
import { portLimits } from "../../../../shared/limits/ports.ts";
import { relayLimits } from "../../../../shared/limits/relay.ts";
import { fieldsIn, resetsBeforeRetiring } from "../../../http2/streams.ts";
import { expectHttp2 } from "../../../tunnel/garbage.ts";
import type { RelayContext } from "../../core/context.ts";
import { hasBody } from "../../listen/node-http.ts";
import { needsHttp1, requestOf } from "./request.ts";
import { Http2Visitor } from "./visitor.ts";

type Serve = (visitor: Http2Visitor, connection: Socket) => void;

interface Connection {
  socket: Socket;
  session: ServerHttp2Session;
  streams: number;
  /** Streams that ended with no answer begun, since `resetsSinceMs`. */
  resets: number;
  resetsSinceMs: number;
  /** Streams that were ever reset, answered or not. */
  cancelled: number;
  idleTimer: NodeJS.Timeout | undefined;
}

const sweepMs = 250;
/** How long a visitor has to close a connection that has been told to go away and has no stream left. */
const lingerMs = 2000;

/** The HTTP/2 connections of the TLS port, and the bounds on what they can make a relay hold or do. */
export class Http2Connections {
  readonly #relay: RelayContext;
  readonly #serve: Serve;
  readonly #options: ServerOptions;
  readonly #connections = new Set<Connection>();
  /** The oldest first. */
  readonly #uploads = new Set<Http2Visitor>();
  readonly #sweeper = setInterval(() => this.#shedUploads(), sweepMs).unref();

  constructor(relay: RelayContext, headerBytes: number, serve: Serve) {
    this.#relay = relay;
    this.#serve = serve;
    this.#options = {
      settings: {
        maxConcurrentStreams: portLimits.http2Streams,
        initialWindowSize: portLimits.http2WindowBytes,
        maxHeaderListSize: headerBytes,
      },
      maxHeaderListPairs: relayLimits.requestHeaders,
      maxSendHeaderBlockLength: 2 * relayLimits.responseHeaderBytes,
      // In megabytes. Node counts what waits to be sent, and each stream may have a read of its tunnel waiting.
      maxSessionMemory: portLimits.http2Streams,
    };
  }

  accept(socket: Socket): void {
    expectHttp2();
    const session = performServerHandshake(socket, this.#options);
    const { idle_timeout } = this.#relay.config.proxy.http;
    const connection: Connection = {
      socket,
      session,
      streams: 0,
      resets: 0,
      resetsSinceMs: 0,
      cancelled: 0,
      idleTimer: undefined,
    };
    if (idle_timeout > 0)
      connection.idleTimer = setTimeout(
        () => connection.streams > 0 || session.close(),
        idle_timeout,
      ).unref();
    this.#connections.add(connection);
    socket.once("close", () => {
      clearTimeout(connection.idleTimer);
      this.#connections.delete(connection);
    });
    // The port lets connections stay half open, and Node would then not notice a visitor leave.
    socket.once("end", () => socket.destroy());
    // After a GOAWAY, Node ends its side and waits for the visitor's.
    socket.once("finish", () => setTimeout(() => socket.destroy(), lingerMs).unref());
    session.on("error", ignore);
    session.on("stream", (stream, headers, ...rest: unknown[]) =>
      this.#take(connection, stream, headers, fieldsIn(rest)),
    );
    if (!session.destroyed) session.setLocalWindowSize(4 * portLimits.http2WindowBytes);
  }

  /** Tells visitors to begin no more requests here. */
  drain(): void {
    for (const { session } of this.#connections) session.close();
  }

  close(): void {
    clearInterval(this.#sweeper);
    for (const { socket } of this.#connections) socket.destroy();
  }

  #take(
    connection: Connection,
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    fields: string[],
  ): void {
    stream.on("error", ignore);
    if (stream.destroyed) return void countReset(connection);
    const request = requestOf(stream, headers, fields);
    const visitor = new Http2Visitor(request, connection.socket);
    connection.streams++;
    if (hasBody(request)) this.#uploads.add(visitor);
    stream.on("close", () => {
      this.#uploads.delete(visitor);
      if (--connection.streams === 0) connection.idleTimer?.refresh();
      if (stream.rstCode && ++connection.cancelled === resetsBeforeRetiring) connection.session.close();
      if (!visitor.fields) countReset(connection);
    });
    if (this.#relay.state === "draining") connection.session.close();
    if (request.fault) visitor.sendError(new CulvertError(relayErrors.BAD_REQUEST, request.fault));
    else if (needsHttp1(request)) stream.close(constants.NGHTTP2_HTTP_1_1_REQUIRED);
    else this.#serve(visitor, connection.socket);
  }

  /** Over HTTP/1 an upload that waits stays in the kernel. Here each may hold a window's worth. */
  #shedUploads(): void {
    let totalBytes = 0;
    for (const upload of this.#uploads) {
      if (totalBytes + upload.heldBytes > portLimits.http2WaitingBytes) upload.destroy();
      else totalBytes += upload.heldBytes;
    }
  }
}

/** A request that is reset at once frees its place, so the limit on streams alone would bound no work. */
function countReset(connection: Connection): void {
  const nowMs = performance.now();
  if (nowMs - connection.resetsSinceMs > portLimits.http2ResetSpanMs) {
    connection.resets = 0;
    connection.resetsSinceMs = nowMs;
  }
  if (++connection.resets > portLimits.http2Resets)
    connection.session.destroy(new Error("too many resets"), constants.NGHTTP2_ENHANCE_YOUR_CALM);
}

function ignore(): void {}
