import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import { malformed } from "./frame.ts";
import { noteTraffic } from "./garbage.ts";
import type { Transport } from "./outbox.ts";

/**
 * For `ws` clients and servers that carry a `Tunnel` or a `WebSocketStream`. Masks stay random: strangers
 * choose the bytes that we carry, and no end can know that no proxy reads them, even behind TLS.
 */
export const webSocketOptions = {
  perMessageDeflate: false,
  maxPayload: tunnelLimits.messageBytes,
  // `answerPings` does it instead, with a bound.
  autoPong: false,
} as const;

export const closeCodes = { normal: 1000, noStatus: 1005, dropped: 1006, failed: 1011 } as const;

const owingPong = new WeakSet<WebSocket>();

/** A `ping` listener that keeps one pong in flight, so a peer that pings and never reads costs nothing. */
export function answerPings(this: WebSocket, data: Buffer): void {
  if (owingPong.has(this)) return;
  owingPong.add(this);
  this.pong(data, undefined, () => owingPong.delete(this));
}

/** The coded form of an `error` event of `ws`. */
export function webSocketFailure(error: NodeJS.ErrnoException): CulvertError {
  if (error.code?.startsWith("WS_ERR_")) return malformed(error.message);
  return new CulvertError(tunnelErrors.TUNNEL_LOST, error.message, { cause: error });
}

/** Why a WebSocket closed, or undefined if it closed in good order. */
export function closeFailure(code: number, reason: Buffer): CulvertError | undefined {
  if (code === closeCodes.normal || code === closeCodes.noStatus) return undefined;
  if (code === closeCodes.dropped)
    return new CulvertError(tunnelErrors.TUNNEL_LOST, "the connection dropped");
  // Of the peer's words, only an error code is fit for a log or a terminal.
  const cause = /^ERR_CULVERT_[A-Z_]+$/.exec(reason.toString())?.[0] ?? `code ${code}`;
  return new CulvertError(tunnelErrors.TUNNEL_LOST, `closed by the other end with ${cause}`);
}

/** Bytes as binary messages of an open WebSocket. */
export class WebSocketTransport implements Transport {
  readonly #webSocket: WebSocket;
  readonly #socket: Socket;
  readonly #toPikoAgent: boolean;

  /** `socket` is the one that was upgraded: `ws` cannot put several messages into one system call. */
  constructor(webSocket: WebSocket, socket: Socket, toPikoAgent = false) {
    this.#toPikoAgent = toPikoAgent;
    this.#webSocket = webSocket;
    this.#socket = socket;
  }

  send(chunks: Buffer[], done: () => void, asOne = false): void {
    if (asOne && chunks.length > 1) return void this.#sendAsOne(chunks, done);
    const last = chunks.length - 1;
    this.#socket.cork();
    for (let index = 0; index <= last; index++) {
      const chunk = chunks[index] as Buffer;
      noteTraffic(chunk.length);
      this.#webSocket.send(chunk, index === last ? done : undefined);
    }
    this.#socket.uncork();
  }

  #sendAsOne(chunks: Buffer[], done: () => void): void {
    const webSocket = this.#webSocket;
    const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    // Only a client has a URL, and must mask.
    if (webSocket.url || length <= 0xffff || webSocket.readyState !== webSocket.OPEN)
      return void this.send([Buffer.concat(chunks, length)], done);
    noteTraffic(length);
    // `ws` takes a message only in one piece. This is the head of a whole binary one (RFC 6455, 5.2).
    const head = Buffer.from([0x82, 127, 0, 0, 0, 0, 0, 0, 0, 0]);
    head.writeUInt32BE(length, 6);
    const socket = this.#socket;
    socket.cork();
    socket.write(head);
    for (const [index, chunk] of chunks.entries())
      socket.write(chunk, index === chunks.length - 1 ? done : undefined);
    socket.uncork();
  }

  close(errorCode?: string): void {
    this.#webSocket.close(errorCode ? closeCodes.failed : closeCodes.normal, errorCode?.slice(0, 100));
  }

  abort(): void {
    const webSocket = this.#webSocket;
    if (!this.#toPikoAgent || webSocket.readyState !== webSocket.OPEN) {
      webSocket.terminate();
      return;
    }
    // Piko's agent takes even a plain TCP close as final, and comes back only after an error. Text is one,
    // and unlike a TCP reset it passes through TLS and load balancers.
    webSocket.send("reconnect");
    webSocket.close(closeCodes.failed);
  }

  bytesRead(): number {
    return this.#socket.bytesRead;
  }
}
