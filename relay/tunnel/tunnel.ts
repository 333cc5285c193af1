import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import { Channel } from "./channel.ts";
import { malformed } from "./frame.ts";
import { Session, type SessionOptions } from "./session.ts";
import type { StreamLimits } from "./stream-set.ts";
import { answerPings, closeFailure, WebSocketTransport, webSocketFailure } from "./websocket.ts";

type Addressed = { type?: string; channel?: unknown };

const lastChannelId = 0xffff_ffff;

/** A session over an open WebSocket: binary messages are yamux, and text ones are control messages. */
export class Tunnel<Incoming = { type: string }, Outgoing = { type: string }> extends Session<Incoming> {
  /** Takes a channel that the peer has opened with this hello, which the channel then emits too. */
  onChannel: ((channel: Channel<Incoming, Outgoing>, hello: Incoming, hadRoom: boolean) => void) | undefined =
    undefined;
  readonly #webSocket: WebSocket;
  readonly #limits: StreamLimits;
  #unsentControlBytes = 0;
  #channelId = 0;

  /** Call it in the tick in which the WebSocket opens, or its first messages are lost. */
  constructor(webSocket: WebSocket, socket: Socket, options: SessionOptions) {
    super(new WebSocketTransport(webSocket, socket, options.role === "server" && !options.extended), options);
    this.#webSocket = webSocket;
    this.#limits = options;
    webSocket.binaryType = "fragments";
    webSocket.on("message", (data, binary) =>
      binary ? this.#receiveFragments(data as Buffer[]) : this.#receiveText(data as Buffer),
    );
    webSocket.on("ping", answerPings);
    webSocket.on("error", (error) => this.close(webSocketFailure(error)));
    webSocket.on("close", (code, reason) => this.destroy(closeFailure(code, reason)));
  }

  /** Whether it is shared, and can take another channel. */
  get hasRoom(): boolean {
    if (!this.channels || this.closed || this.goAwayReceived) return false;
    return this.channels.size < tunnelLimits.channels && this.#channelId < lastChannelId;
  }

  /** Both ends add the first channel as the connection opens. The peer learns of a later one from its hello. */
  addChannel(id = this.#channelId + 1): Channel<Incoming, Outgoing> {
    const channel = new Channel<Incoming, Outgoing>(this, id, this.#limits);
    this.#channelId = id;
    this.channels?.set(id, channel);
    return channel;
  }

  /** Does nothing once closed, or with a Piko peer, to which any text message is fatal. */
  sendControl(message: Outgoing): void {
    if (!this.extended || this.closed) return;
    const text = JSON.stringify(message);
    // Hellos may be large, and their number is bounded by how many tunnels an agent opens at a time.
    const bytes = (message as Addressed).type === "hello" ? 0 : text.length;
    this.#unsentControlBytes += bytes;
    if (this.#unsentControlBytes > tunnelLimits.unsentControlBytes) {
      this.destroy(new CulvertError(tunnelErrors.TUNNEL_FLOODED, "the other end does not read"));
      return;
    }
    this.#webSocket.send(text, () => {
      this.#unsentControlBytes -= bytes;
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
    else if (this.channels) this.#toChannel(message as Incoming);
    else this.receiveControl(message as Incoming);
  }

  #toChannel(message: Incoming): void {
    const { type, channel: id } = message as Addressed;
    if (typeof id !== "number" || id < 1 || id !== id >>> 0) {
      // A newer peer may have messages for the whole connection.
      if (id === undefined) this.receiveControl(message);
      else this.frameRejected(malformed("control message for an invalid channel"));
      return;
    }
    if (type === "hello" && id > this.#channelId) {
      const { hasRoom } = this;
      this.onChannel?.(this.addChannel(id), message, hasRoom);
    }
    const channel = this.channels?.get(id);
    if (channel) channel.receiveControl(message);
    // When many channels close at once, a message for each may be on its way.
    else this.receiveControl(message, tunnelLimits.controlMessagesPerSecond + tunnelLimits.channels);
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
