import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import type { Channel } from "./channel.ts";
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
import { Streak } from "./streak.ts";
import { type StreamHost, TunnelStream } from "./stream.ts";
import { type StreamLimits, StreamSet } from "./stream-set.ts";

const lastStreamId = 0xffff_ffff;

export interface SessionOptions extends StreamLimits {
  /** Starts as if it had opened this many streams. */
  usedIds?: number;
  /** The relay is the server. */
  role: "server" | "client";
  /** Whether the peer is Culvert too: both ends sent `extensionHeader`. */
  extended: boolean;
  /** Whether every stream belongs to a channel: both ends sent `sharingHeader`. */
  shared?: boolean;
  keepAlive?: KeepAliveOptions;
}

/** Many streams over one transport, by the yamux specification. It never emits `error`. */
export class Session<Message = never>
  extends StreamSet<Message>
  implements FrameHandler, WatchedLink, StreamHost
{
  readonly extended: boolean;
  readonly outbox: Outbox;
  readonly inflow = new Streak();
  readonly channelId = 0;
  /** Undefined unless it is shared. */
  readonly channels: Map<number, Channel<Message, never>> | undefined;
  readonly #transport: Transport;
  readonly #parser = new FrameParser(this);
  readonly #keepAlive: KeepAlive;
  #nextId: number;
  #dataBytesSent = 0;
  /** Go's yamux resets streams beyond its backlog, so for such a peer they wait here. */
  #backlog: { announced: Set<TunnelStream>; queued: Set<TunnelStream> } | undefined;

  constructor(transport: Transport, options: SessionOptions) {
    super(options);
    this.#transport = transport;
    this.extended = options.extended;
    this.outbox = new Outbox(transport);
    this.#keepAlive = new KeepAlive(this, options.keepAlive);
    this.channels = options.shared ? new Map() : undefined;
    this.#nextId = (options.role === "client" ? 1 : 2) + 2 * (options.usedIds ?? 0);
  }

  get rttMs(): number | undefined {
    return this.#keepAlive.rttMs;
  }

  /** The stream can be written to at once. Throws a `CulvertError` unless `canOpen`. */
  open(): TunnelStream {
    this.requireRoom();
    return this.openFor(this);
  }

  openFor(host: StreamHost): TunnelStream {
    const stream = this.#register(host, this.#nextId, false);
    this.#nextId += 2;
    if (this.extended) {
      stream.announce();
    } else {
      this.#backlog ??= { announced: new Set(), queued: new Set() };
      this.#backlog.queued.add(stream);
      this.#advanceBacklog();
    }
    // Ids cannot be used twice, so the session then ends with its last stream and the agent makes another.
    if (this.#nextId > lastStreamId) this.stopOpening();
    return stream;
  }

  /** Asks the peer to open no more streams, and refuses any already on their way. */
  goAway(): void {
    if (this.goAwaySent) return;
    this.goAwaySent = true;
    this.sendFrame(frameHeader(TYPES.GoAway, 0, 0, GO_AWAY_ERRORS.goAwayNormal));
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
    // On a shared connection, the length of a SYN names the channel.
    const naming = flags & FLAGS.SYN && this.channels;
    if (naming && type === TYPES.Data) this.frameRejected(malformed(`stream ${streamID} names no channel`));
    else if (flags & FLAGS.SYN) this.#admit(streamID, length);
    if (naming) return;
    const stream = this.streams.get(streamID);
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
    if (type === TYPES.Data) this.inflow.note(streamID, length);
    if (type === TYPES.WindowUpdate) stream.receiveCredit(length);
    else if (length <= stream.window.credit) stream.window.credit -= length;
    else this.frameRejected(malformed(`${length} bytes on stream ${streamID}, beyond its window`));
  }

  frameData({ streamID }: Header, piece: Buffer): void {
    this.streams.get(streamID)?.receiveData(piece);
  }

  frameEnded(header: Header): void {
    const { type, flags, streamID, length } = header;
    if (type === TYPES.Ping) {
      if (flags & FLAGS.SYN) this.sendFrame(frameHeader(TYPES.Ping, FLAGS.ACK, 0, length));
      else this.#keepAlive.pong(length);
    } else if (type === TYPES.GoAway) {
      if (this.channels && streamID !== 0) this.channels.get(streamID)?.receiveGoAway(header);
      else if (length === GO_AWAY_ERRORS.goAwayNormal) this.stopOpening();
      else if (length === GO_AWAY_ERRORS.goAwayProtoErr) this.destroy(malformed("reported by the other end"));
      else this.destroy(new CulvertError(tunnelErrors.TUNNEL_LOST, `the other end reported error ${length}`));
    } else {
      if (flags & FLAGS.FIN) this.streams.get(streamID)?.receiveFin();
      if (flags & FLAGS.RST) this.streams.get(streamID)?.receiveReset();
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
    for (const channel of this.channels?.values() ?? []) channel.emit("silence", silent);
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

  override forget(stream: TunnelStream): void {
    super.forget(stream);
    this.outbox.cancelTurn(stream);
    if (!this.closed) this.#advanceBacklog(stream);
  }

  override stopOpening(): void {
    super.stopOpening();
    for (const channel of this.channels?.values() ?? []) channel.stopOpening();
  }

  protected override reportIdle(): void {
    super.reportIdle();
    if (this.#nextId > lastStreamId && this.streams.size === 0)
      this.destroy(new CulvertError(tunnelErrors.TUNNEL_LOST, "out of stream ids"));
  }

  #register(host: StreamHost, id: number, inbound: boolean): TunnelStream {
    // Before the first stream's data, so that the answer does not queue behind it.
    if (this.rttMs === undefined) this.measure();
    const stream = new TunnelStream(host, id, inbound);
    this.streams.set(id, stream);
    return stream;
  }

  #admit(id: number, channelId: number): void {
    const channel = this.channels?.get(channelId);
    if (id % 2 === this.#nextId % 2) {
      this.frameRejected(malformed(`stream ${id} is not the other end's to open`));
    } else if (this.streams.has(id)) {
      this.frameRejected(malformed(`stream ${id} opened twice`));
    } else if (channel?.takesStreams) {
      channel.receiveStream(this.#register(channel, id, true));
    } else if (!this.channels && this.takesStreams) {
      this.emit("stream", this.#register(this, id, true));
    } else {
      this.sendFrame(frameHeader(TYPES.WindowUpdate, FLAGS.RST, id, 0));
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

  protected override shutDown(error: CulvertError | undefined, orderly: boolean): void {
    if (this.closed) return;
    this.closed = true;
    this.#parser.stop();
    this.#keepAlive.stop();
    this.outbox.close(orderly);
    if (orderly) this.#transport.close(error?.code);
    else this.#transport.abort();
    for (const channel of this.channels?.values() ?? []) channel.end(error);
    this.reportClosed(error);
  }
}
