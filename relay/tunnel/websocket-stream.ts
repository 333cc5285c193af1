import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import { DrainingDuplex } from "./draining-duplex.ts";
import { malformed } from "./frame.ts";
import { type Beating, startBeating, stopBeating } from "./heartbeat.ts";
import { answerPings, closeCodes, closeFailure, WebSocketTransport, webSocketFailure } from "./websocket.ts";

type Callback = (error?: Error | null) => void;

const finMessage = "fin";
const pauseAtBytes = 128 * 1024;
/** Well under the 1 MiB that any runtime on the way takes in one message. */
const messageBytes = 256 * 1024;

export interface WebSocketStreamOptions {
  /** Whether both ends sent `extensionHeader`. Without it, ending either direction closes both. */
  halfClose: boolean;
  pingIntervalMs?: number;
}

/** One TCP connection carried by an open WebSocket. Construct it in the tick in which that opens. */
export class WebSocketStream extends DrainingDuplex implements Beating {
  readonly #webSocket: WebSocket;
  readonly #transport: WebSocketTransport;
  readonly #halfClose: boolean;
  #endSent = false;
  #dropped = false;

  constructor(webSocket: WebSocket, socket: Socket, options: WebSocketStreamOptions) {
    super();
    this.#webSocket = webSocket;
    this.#transport = new WebSocketTransport(webSocket, socket);
    this.#halfClose = options.halfClose;
    webSocket.on("message", (data: Buffer, binary) => this.#receive(data, binary));
    webSocket.on("ping", answerPings);
    webSocket.on("error", (error) => this.#sever(webSocketFailure(error)));
    webSocket.on("close", (code, reason) => this.#receiveClose(code, reason));
    startBeating(this, options.pingIntervalMs ?? tunnelLimits.keepAliveIntervalMs);
  }

  /** Keeps proxies and NATs from forgetting the connection. No pong is due: the peer may be held up by its reader. */
  beat(): void {
    // While we are behind, the peer may have sent all and closed; a ping would make its kernel drop the rest.
    if (this.#webSocket.bufferedAmount === 0 && !this.#webSocket.isPaused) this.#webSocket.ping();
  }

  override _writev(writes: { chunk: Buffer }[], callback: Callback): void {
    const messages: Buffer[] = [];
    for (const { chunk } of writes) {
      this.bytesWritten += chunk.length;
      for (let at = 0; at < chunk.length; at += messageBytes)
        messages.push(chunk.subarray(at, at + messageBytes));
    }
    this.markActive();
    if (messages.length === 0) {
      callback();
    } else if (this.#webSocket.readyState === this.#webSocket.OPEN) {
      this.#transport.send(messages, () => callback());
    } else {
      this.#dropped = true;
      this.lingerFor(tunnelLimits.replyLingerMs);
      setImmediate(callback);
    }
  }

  override _final(callback: Callback): void {
    this.#endSent = true;
    if (this.#halfClose) {
      this.#webSocket.send(finMessage, () => callback());
    } else {
      this.#transport.close();
      callback();
    }
  }

  override _destroy(error: Error | null, callback: Callback): void {
    stopBeating(this);
    this.dropUnread();
    // The closing handshake needs the peer's answer to be read.
    this.#webSocket.resume();
    if (this.#endSent && !error) this.#transport.close();
    else this.#transport.close(error instanceof CulvertError ? error.code : tunnelErrors.STREAM_RESET.code);
    callback(error);
  }

  protected override consumed(): void {}

  protected override unreadChanged(): void {
    if (this.unreadBytes >= pauseAtBytes) this.#webSocket.pause();
    else if (this.#webSocket.isPaused) this.#webSocket.resume();
  }

  protected override lostWrites(): boolean {
    return this.#dropped && this.#halfClose;
  }

  #receive(data: Buffer, binary: boolean): void {
    if (this.destroyed || this.peerEnded || this.failure) return;
    if (binary) {
      if (data.length > 0) this.deliver(data);
    } else if (this.#halfClose && data.length === finMessage.length && data.toString() === finMessage) {
      this.deliverEnd();
    } else {
      this.destroy(malformed("unexpected text message on a TCP WebSocket"));
    }
  }

  #receiveClose(code: number, reason: Buffer): void {
    const failure = closeFailure(code, reason);
    // Piko ends every connection by dropping it, so from Piko a drop cannot be told from the end.
    const ended = !this.#halfClose && (!failure || code === closeCodes.dropped);
    if (ended && !this.failure && !this.destroyed) this.deliverEnd();
    this.#sever(failure ?? new CulvertError(tunnelErrors.STREAM_RESET));
  }

  #sever(error: CulvertError): void {
    stopBeating(this);
    if (this.destroyed || this.failure) return;
    this.deliverFailure(error);
    if (!this.peerEnded) this.lingerFor(tunnelLimits.replyLingerMs);
  }
}
