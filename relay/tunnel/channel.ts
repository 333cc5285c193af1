import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { FLAGS, frameHeader, type Header, TYPES } from "./frame.ts";
import type { Outbox } from "./outbox.ts";
import type { Streak } from "./streak.ts";
import type { StreamHost, TunnelStream } from "./stream.ts";
import { type StreamLimits, StreamSet } from "./stream-set.ts";

/** The length of a GoAway frame whose stream id names a channel. */
const reasons = { leaving: 0, closed: 1, failed: 2 } as const;

/** The shared connection, as its channels see it. */
interface Connection<Outgoing> extends StreamHost {
  readonly channels: Map<number, unknown> | undefined;
  openFor(host: StreamHost): TunnelStream;
  sendControl(message: Outgoing): void;
  probe(settled?: () => void): void;
  close(error?: CulvertError): void;
  destroy(error?: CulvertError): void;
}

/** One of the tunnels that share a connection. It is used as a `Tunnel` is, and has its own limits. */
export class Channel<Incoming, Outgoing> extends StreamSet<Incoming> implements StreamHost {
  readonly extended = true;
  readonly channelId: number;
  readonly outbox: Outbox;
  readonly inflow: Streak;
  readonly #connection: Connection<Outgoing>;
  #goAwayHeard: (() => void) | undefined;

  constructor(connection: Connection<Outgoing>, channelId: number, limits: StreamLimits) {
    super(limits);
    this.#connection = connection;
    this.channelId = channelId;
    this.outbox = connection.outbox;
    this.inflow = connection.inflow;
  }

  get rttMs(): number | undefined {
    return this.#connection.rttMs;
  }

  open(): TunnelStream {
    this.requireRoom();
    const stream = this.#connection.openFor(this);
    this.streams.set(stream.id, stream);
    return stream;
  }

  /** `heard` is called once the peer has confirmed it, after the last stream that it opened. */
  goAway(heard?: () => void): void {
    if (this.goAwaySent || this.closed) return;
    this.goAwaySent = true;
    this.#goAwayHeard = heard;
    this.#signal(reasons.leaving);
  }

  probe(settled?: () => void): void {
    if (this.closed) settled?.();
    else this.#connection.probe(settled);
  }

  sendControl(message: Outgoing): void {
    if (!this.closed) this.#connection.sendControl({ ...message, channel: this.channelId });
  }

  // The connection and the streams call the methods below.

  receiveStream(stream: TunnelStream): void {
    this.streams.set(stream.id, stream);
    this.emit("stream", stream);
  }

  receiveGoAway({ flags, length }: Header): void {
    if (length === reasons.closed) this.end(undefined);
    else if (length !== reasons.leaving)
      this.end(new CulvertError(tunnelErrors.TUNNEL_LOST, "dropped by the other end"));
    else if (flags & FLAGS.ACK) this.#goAwayHeard?.();
    else {
      this.#signal(reasons.leaving, FLAGS.ACK);
      this.stopOpening();
    }
  }

  /** Closes with no word to the peer, which knows. */
  end(error: CulvertError | undefined): void {
    if (this.closed) return;
    this.closed = true;
    this.#connection.channels?.delete(this.channelId);
    this.reportClosed(error);
    // Both ends may have closed a channel at once, each taking the other's to be open still.
    if (this.#connection.channels?.size === 0) this.#connection.close();
  }

  sendFrame(header: Header): void {
    this.#connection.sendFrame(header);
  }

  sendData(header: Header, body: Buffer[]): void {
    this.#connection.sendData(header, body);
  }

  measure(): void {
    this.#connection.measure();
  }

  override forget(stream: TunnelStream): void {
    super.forget(stream);
    this.#connection.forget(stream);
  }

  protected override shutDown(error: CulvertError | undefined, orderly: boolean): void {
    if (this.closed) return;
    // A connection ends with its last channel, and in the same way.
    if (this.#connection.channels?.size !== 1)
      this.#signal(orderly && !error ? reasons.closed : reasons.failed);
    else if (orderly) this.#connection.close(error);
    else this.#connection.destroy(error);
    this.end(error);
  }

  #signal(reason: number, flags = 0): void {
    this.sendFrame(frameHeader(TYPES.GoAway, flags, this.channelId, reason));
  }
}
