import { EventEmitter } from "node:events";
import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import type { TunnelStream } from "./stream.ts";

export interface StreamLimits {
  maxStreams?: number;
  maxUnreadBytes?: number;
}

interface StreamSetEvents<Message> {
  /** The peer opened a stream: `accept()` or `destroy()` it, now or later. With no listener it is reset. */
  stream: [stream: TunnelStream];
  /** No more streams can be opened. Those open carry on. */
  goaway: [];
  /** The last open stream has ended. */
  idle: [];
  /** The peer is late with the answer to a ping, or has been heard again. */
  silence: [silent: boolean];
  /** Emitted once; without an error if either end closed in good order. */
  close: [error: CulvertError | undefined];
  /** Nothing but the message's `type` has been checked. */
  control: [message: Message];
}

/** The streams of one tunnel and its limits, whether it has a whole connection or a channel of one. */
export abstract class StreamSet<Message> extends EventEmitter<StreamSetEvents<Message>> {
  closed = false;
  grownBytes = 0;
  protected readonly streams = new Map<number, TunnelStream>();
  protected goAwaySent = false;
  protected goAwayReceived = false;
  readonly #maxStreams: number;
  readonly #maxUnreadBytes: number;
  #unreadBytes = 0;
  #controlSecond = 0;
  #controlCount = 0;

  constructor(limits: StreamLimits) {
    super();
    this.#maxStreams = limits.maxStreams ?? tunnelLimits.streams;
    this.#maxUnreadBytes = limits.maxUnreadBytes ?? tunnelLimits.unreadBytes;
  }

  get streamCount(): number {
    return this.streams.size;
  }

  get canOpen(): boolean {
    return !this.closed && !this.goAwayReceived && this.streams.size < this.#maxStreams;
  }

  get crowded(): boolean {
    return this.#unreadBytes > this.#maxUnreadBytes / 2;
  }

  /** Whether a stream that the peer opens now would be taken. */
  get takesStreams(): boolean {
    return !this.goAwaySent && this.streams.size < this.#maxStreams && this.listenerCount("stream") > 0;
  }

  /** Sends the frames already queued, then closes in good order. Open streams fail. */
  close(error?: CulvertError): void {
    this.shutDown(error, true);
  }

  /** Ends it as a failure, so that an agent reconnects. Open streams fail. */
  destroy(error?: CulvertError): void {
    this.shutDown(error, false);
  }

  // The connection and the streams call the methods below.

  countUnread(stream: TunnelStream, deltaBytes: number): void {
    this.#unreadBytes += deltaBytes;
    if (deltaBytes < 0 || this.#unreadBytes <= this.#maxUnreadBytes) return;
    let fullest = stream;
    for (const other of this.streams.values()) if (other.unreadBytes > fullest.unreadBytes) fullest = other;
    fullest.destroy(new CulvertError(tunnelErrors.STREAM_OVERFLOW));
  }

  forget(stream: TunnelStream): void {
    this.streams.delete(stream.id);
    if (!this.closed && this.streams.size === 0) process.nextTick(() => this.reportIdle());
  }

  stopOpening(): void {
    if (this.goAwayReceived) return;
    this.goAwayReceived = true;
    this.emit("goaway");
  }

  receiveControl(message: Message, perSecond: number = tunnelLimits.controlMessagesPerSecond): void {
    const second = Math.floor(performance.now() / 1000);
    this.#controlCount = second === this.#controlSecond ? this.#controlCount + 1 : 1;
    this.#controlSecond = second;
    if (this.#controlCount <= perSecond) this.emit("control", message);
    else this.close(new CulvertError(tunnelErrors.TUNNEL_FLOODED, "too many control messages"));
  }

  protected abstract shutDown(error: CulvertError | undefined, orderly: boolean): void;

  protected requireRoom(): void {
    if (this.closed) throw new CulvertError(tunnelErrors.TUNNEL_LOST);
    if (this.goAwayReceived) throw new CulvertError(tunnelErrors.TUNNEL_GOING_AWAY);
    if (!this.canOpen)
      throw new CulvertError(tunnelErrors.TOO_MANY_STREAMS, `the limit is ${this.#maxStreams}`);
  }

  protected reportIdle(): void {
    if (!this.closed && this.streams.size === 0) this.emit("idle");
  }

  protected reportClosed(error: CulvertError | undefined): void {
    for (const stream of this.streams.values())
      stream.sever(error ?? new CulvertError(tunnelErrors.TUNNEL_LOST));
    this.emit("close", error);
  }
}
