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

const joinBelowBytes = 4096;

/** The head of an unmasked binary message of this length (RFC 6455, 5.2), and its pieces if they are given. */
function framed(length: number, pieces?: Buffer[]): Buffer {
  let at = length < 126 ? 2 : length <= 0xffff ? 4 : 10;
  const bytes = Buffer.allocUnsafe(pieces ? at + length : at);
  bytes[0] = 0x82;
  bytes[1] = at === 2 ? length : at === 4 ? 126 : 127;
  if (at === 4) bytes.writeUInt16BE(length, 2);
  else if (at === 10) bytes.writeBigUInt64BE(BigInt(length), 2);
  for (const piece of pieces ?? []) {
    bytes.set(piece, at);
    at += piece.length;
  }
  return bytes;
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
    if (asOne || chunks.length === 1) return void this.#sendMessage(chunks, done);
    this.#socket.cork();
    for (const [index, chunk] of chunks.entries())
      this.#sendMessage([chunk], index === chunks.length - 1 ? done : undefined);
    this.#socket.uncork();
  }

  /** `ws` takes a message only in one piece, and writes an unmasked one in two. So a server frames its own. */
  #sendMessage(pieces: Buffer[], done: (() => void) | undefined): void {
    const webSocket = this.#webSocket;
    const socket = this.#socket;
    let length = 0;
    for (const piece of pieces) length += piece.length;
    noteTraffic(length);
    // Only a client has a URL.
    if (webSocket.url || webSocket.readyState !== webSocket.OPEN) {
      webSocket.send(pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces, length), done);
    } else if (length < joinBelowBytes) {
      socket.write(framed(length, pieces), done);
    } else {
      socket.cork();
      socket.write(framed(length));
      for (const [index, piece] of pieces.entries())
        socket.write(piece, index === pieces.length - 1 ? done : undefined);
      socket.uncork();
    }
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
