import { EventEmitter } from "node:events";
import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import {
  FLAGS,
  type FrameHandler,
  FrameParser,
  frameHeader,
  GO_AWAY_ERRORS,
  type Header,
  malformed,
  TYPES,
} from "./frame.ts";
import { KeepAlive, type KeepAliveOptions, type WatchedLink } from "./keep-alive.ts";
import type { Transport } from "./outbox.ts";
import { Outbox } from "./outbox.ts";
import { type StreamHost, TunnelStream } from "./stream.ts";

const lastStreamId = 0xffff_ffff;

export interface SessionOptions {
  /** Starts as if it had opened this many streams. */
  usedIds?: number;
  /** The relay is the server. */
  role: "server" | "client";
  /** Whether the peer is Culvert too: both ends sent `extensionHeader`. */
  extended: boolean;
  keepAlive?: KeepAliveOptions;
  maxStreams?: number;
  maxUnreadBytes?: number;
}

export interface SessionEvents<Message> {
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
  /** Only a `Tunnel` emits this. Nothing but the message's `type` has been checked. */
  control: [message: Message];
}

/** Many streams over one transport, by the yamux specification. It never emits `error`. */
export class Session<Message = never>
  extends EventEmitter<SessionEvents<Message>>
  implements FrameHandler, WatchedLink, StreamHost
{
  readonly extended: boolean;
  readonly outbox: Outbox;
  closed = false;
  grownBytes = 0;
  readonly #transport: Transport;
  readonly #parser = new FrameParser(this);
  readonly #keepAlive: KeepAlive;
  readonly #streams = new Map<number, TunnelStream>();
  readonly #maxStreams: number;
  readonly #maxUnreadBytes: number;
  #nextId: number;
  #unreadBytes = 0;
  #dataBytesSent = 0;
  /** Go's yamux resets streams beyond its backlog, so for such a peer they wait here. */
  #backlog: { announced: Set<TunnelStream>; queued: Set<TunnelStream> } | undefined;
  #goAwaySent = false;
  #goAwayReceived = false;

  constructor(transport: Transport, options: SessionOptions) {
    super();
    this.#transport = transport;
    this.extended = options.extended;
    this.outbox = new Outbox(transport);
    this.#keepAlive = new KeepAlive(this, options.keepAlive);
    this.#maxStreams = options.maxStreams ?? tunnelLimits.streams;
    this.#maxUnreadBytes = options.maxUnreadBytes ?? tunnelLimits.unreadBytes;
    this.#nextId = (options.role === "client" ? 1 : 2) + 2 * (options.usedIds ?? 0);
  }

  get streamCount(): number {
    return this.#streams.size;
  }

  get canOpen(): boolean {
    return !this.closed && !this.#goAwayReceived && this.#streams.size < this.#maxStreams;
  }

  get rttMs(): number | undefined {
    return this.#keepAlive.rttMs;
  }

  get crowded(): boolean {
    return this.#unreadBytes > this.#maxUnreadBytes / 2;
  }

  /** The stream can be written to at once. Throws a `CulvertError` unless `canOpen`. */
  open(): TunnelStream {
    if (this.closed) throw new CulvertError(tunnelErrors.TUNNEL_LOST);
    if (this.#goAwayReceived) throw new CulvertError(tunnelErrors.TUNNEL_GOING_AWAY);
    if (!this.canOpen)
      throw new CulvertError(tunnelErrors.TOO_MANY_STREAMS, `the limit is ${this.#maxStreams}`);
    const stream = this.#register(this.#nextId, false);
    this.#nextId += 2;
    if (this.extended) {
      stream.announce();
    } else {
      this.#backlog ??= { announced: new Set(), queued: new Set() };
      this.#backlog.queued.add(stream);
      this.#advanceBacklog();
    }
    // Ids cannot be used twice, so the session then ends with its last stream and the agent makes another.
    if (this.#nextId > lastStreamId) this.#stopOpening();
    return stream;
  }

  /** Asks the peer to open no more streams, and refuses any already on their way. */
  goAway(): void {
    if (this.#goAwaySent) return;
    this.#goAwaySent = true;
    this.sendFrame(frameHeader(TYPES.GoAway, 0, 0, GO_AWAY_ERRORS.goAwayNormal));
  }

  /** Sends the frames already queued, then closes in good order. Open streams fail. */
  close(error?: CulvertError): void {
    this.#shutDown(error, true);
  }

  /** Drops the connection, so that an agent reconnects. Open streams fail. */
  destroy(error?: CulvertError): void {
    this.#shutDown(error, false);
  }

  /** See `KeepAlive.probe`. */
  probe(settled?: () => void): void {
    if (this.closed) settled?.();
    else this.#keepAlive.probe(settled);
  }

  /** Takes bytes from the transport, split anywhere. */
  receive(chunk: Buffer): void {
    this.#keepAlive.heard();
    this.#parser.write(chunk);
  }

  // The session's own parts call the methods below: the parser, the keepalive and the streams.

  frameStarted({ type, flags, streamID, length }: Header): void {
    if (type > TYPES.WindowUpdate) return;
    if (flags & FLAGS.SYN) this.#admit(streamID);
    const stream = this.#streams.get(streamID);
    if (!stream) {
      // Frames for a stream that we have reset may still be on their way, but none for one yet to be opened.
      const unopened = streamID >= this.#nextId && streamID % 2 === this.#nextId % 2;
      if (unopened) this.frameRejected(malformed(`stream ${streamID} was never opened`));
      return;
    }
    const answered = flags & (FLAGS.ACK | FLAGS.FIN) || (type === TYPES.Data && length > 0);
    if (answered && !stream.inbound && !stream.acknowledged) {
      stream.receiveAcknowledgement();
      this.#advanceBacklog(stream);
    }
    if (type === TYPES.WindowUpdate) stream.receiveCredit(length);
    else if (length <= stream.window.credit) stream.window.credit -= length;
    else this.frameRejected(malformed(`${length} bytes on stream ${streamID}, beyond its window`));
  }

  frameData({ streamID }: Header, piece: Buffer): void {
    this.#streams.get(streamID)?.receiveData(piece);
  }

  frameEnded({ type, flags, streamID, length }: Header): void {
    if (type === TYPES.Ping) {
      if (flags & FLAGS.SYN) this.sendFrame(frameHeader(TYPES.Ping, FLAGS.ACK, 0, length));
      else this.#keepAlive.pong(length);
    } else if (type === TYPES.GoAway) {
      if (length === GO_AWAY_ERRORS.goAwayNormal) this.#stopOpening();
      else if (length === GO_AWAY_ERRORS.goAwayProtoErr) this.destroy(malformed("reported by the other end"));
      else this.destroy(new CulvertError(tunnelErrors.TUNNEL_LOST, `the other end reported error ${length}`));
    } else {
      if (flags & FLAGS.FIN) this.#streams.get(streamID)?.receiveFin();
      if (flags & FLAGS.RST) this.#streams.get(streamID)?.receiveReset();
    }
  }

  frameRejected(error: CulvertError): void {
    this.outbox.add(frameHeader(TYPES.GoAway, 0, 0, GO_AWAY_ERRORS.goAwayProtoErr));
    this.close(error);
  }

  sendPing(id: number): void {
    this.sendFrame(frameHeader(TYPES.Ping, FLAGS.SYN, 0, id));
  }

  bytesRead(): number {
    return this.#transport.bytesRead();
  }

  bytesWritten(): number {
    return this.#dataBytesSent;
  }

  silenceChanged(silent: boolean): void {
    this.emit("silence", silent);
  }

  timedOut(silentMs: number): void {
    this.destroy(new CulvertError(tunnelErrors.TUNNEL_SILENT, `nothing heard for ${silentMs} ms`));
  }

  measure(): void {
    this.#keepAlive.measure();
  }

  sendFrame(header: Header): void {
    this.#keepAlive.sent();
    this.outbox.add(header);
    if (this.outbox.queuedBytes <= tunnelLimits.unsentControlBytes || this.closed) return;
    this.destroy(new CulvertError(tunnelErrors.TUNNEL_FLOODED, "the other end does not read"));
  }

  sendData(header: Header, body: Buffer[]): void {
    this.#keepAlive.sent();
    this.#dataBytesSent += header.length;
    this.outbox.add(header, body);
  }

  countUnread(stream: TunnelStream, deltaBytes: number): void {
    this.#unreadBytes += deltaBytes;
    if (deltaBytes < 0 || this.#unreadBytes <= this.#maxUnreadBytes) return;
    let fullest = stream;
    for (const other of this.#streams.values()) if (other.unreadBytes > fullest.unreadBytes) fullest = other;
    fullest.destroy(new CulvertError(tunnelErrors.STREAM_OVERFLOW));
  }

  forget(stream: TunnelStream): void {
    this.#streams.delete(stream.id);
    this.outbox.cancelTurn(stream);
    if (this.closed) return;
    this.#advanceBacklog(stream);
    if (this.#streams.size === 0) process.nextTick(() => this.#reportIdle());
  }

  #reportIdle(): void {
    if (this.closed || this.#streams.size > 0) return;
    this.emit("idle");
    if (this.#nextId > lastStreamId)
      this.destroy(new CulvertError(tunnelErrors.TUNNEL_LOST, "out of stream ids"));
  }

  #register(id: number, inbound: boolean): TunnelStream {
    // Before the first stream's data, so that the answer does not queue behind it.
    if (this.rttMs === undefined) this.measure();
    const stream = new TunnelStream(this, id, inbound);
    this.#streams.set(id, stream);
    return stream;
  }

  #admit(id: number): void {
    if (id % 2 === this.#nextId % 2) {
      this.frameRejected(malformed(`stream ${id} is not the other end's to open`));
    } else if (this.#streams.has(id)) {
      this.frameRejected(malformed(`stream ${id} opened twice`));
    } else if (
      this.#goAwaySent ||
      this.#streams.size >= this.#maxStreams ||
      this.listenerCount("stream") === 0
    ) {
      this.sendFrame(frameHeader(TYPES.WindowUpdate, FLAGS.RST, id, 0));
    } else {
      this.emit("stream", this.#register(id, true));
    }
  }

  #advanceBacklog(settled?: TunnelStream): void {
    if (!this.#backlog) return;
    const { announced, queued } = this.#backlog;
    if (settled && !announced.delete(settled)) queued.delete(settled);
    for (const stream of queued) {
      if (announced.size >= tunnelLimits.unacknowledgedStreams) return;
      queued.delete(stream);
      announced.add(stream);
      stream.announce();
    }
  }

  #stopOpening(): void {
    if (this.#goAwayReceived) return;
    this.#goAwayReceived = true;
    this.emit("goaway");
  }

  #shutDown(error: CulvertError | undefined, orderly: boolean): void {
    if (this.closed) return;
    this.closed = true;
    this.#parser.stop();
    this.#keepAlive.stop();
    this.outbox.close(orderly);
    if (orderly) this.#transport.close(error?.code);
    else this.#transport.abort();
    for (const stream of this.#streams.values())
      stream.sever(error ?? new CulvertError(tunnelErrors.TUNNEL_LOST));
    this.emit("close", error);
  }
}
