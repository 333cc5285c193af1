import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import { malformed } from "./frame.ts";
import { Session, type SessionOptions } from "./session.ts";
import { answerPings, closeFailure, WebSocketTransport, webSocketFailure } from "./websocket.ts";

/** A session over an open WebSocket: binary messages are yamux, and text ones are control messages. */
export class Tunnel<Incoming = { type: string }, Outgoing = { type: string }> extends Session<Incoming> {
  readonly #webSocket: WebSocket;
  #unsentControlBytes = 0;
  #controlSecond = 0;
  #controlCount = 0;

  /** Call it in the tick in which the WebSocket opens, or its first messages are lost. */
  constructor(webSocket: WebSocket, socket: Socket, options: SessionOptions) {
    super(new WebSocketTransport(webSocket, socket, options.role === "server" && !options.extended), options);
    this.#webSocket = webSocket;
    webSocket.binaryType = "fragments";
    webSocket.on("message", (data, binary) =>
      binary ? this.#receiveFragments(data as Buffer[]) : this.#receiveText(data as Buffer),
    );
    webSocket.on("ping", answerPings);
    webSocket.on("error", (error) => this.close(webSocketFailure(error)));
    webSocket.on("close", (code, reason) => this.destroy(closeFailure(code, reason)));
  }

  /** Does nothing once closed, or with a Piko peer, to which any text message is fatal. */
  sendControl(message: Outgoing): void {
    if (!this.extended || this.closed) return;
    const text = JSON.stringify(message);
    this.#unsentControlBytes += text.length;
    if (this.#unsentControlBytes > tunnelLimits.unsentControlBytes) {
      this.destroy(new CulvertError(tunnelErrors.TUNNEL_FLOODED, "the other end does not read"));
      return;
    }
    this.#webSocket.send(text, () => {
      this.#unsentControlBytes -= text.length;
    });
  }

  #receiveFragments(fragments: Buffer[]): void {
    for (const fragment of fragments) this.receive(fragment);
    // `ws` made this array after the message before. On an idle tunnel it has grown old since, and would
    // keep each ping's buffer in memory until a full collection.
    fragments.length = 0;
  }

  #receiveText(data: Buffer): void {
    if (this.closed) return;
    const message = this.extended ? parseControl(data) : malformed("text message without the extension");
    if (message instanceof CulvertError) this.frameRejected(message);
    else if (this.#withinRate()) this.emit("control", message as Incoming);
    else this.close(new CulvertError(tunnelErrors.TUNNEL_FLOODED, "too many control messages"));
  }

  #withinRate(): boolean {
    const second = Math.floor(performance.now() / 1000);
    this.#controlCount = second === this.#controlSecond ? this.#controlCount + 1 : 1;
    this.#controlSecond = second;
    return this.#controlCount <= tunnelLimits.controlMessagesPerSecond;
  }
}

function parseControl(data: Buffer): object {
  const limit = tunnelLimits.controlMessageBytes;
  if (data.length > limit) return malformed(`control message of ${data.length} bytes; the limit is ${limit}`);
  try {
    const message = JSON.parse(data.toString());
    return typeof message?.type === "string" ? message : malformed("control message without a type");
  } catch {
    return malformed("control message is not JSON");
  }
}
