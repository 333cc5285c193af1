import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import { DrainingDuplex } from "./draining-duplex.ts";
import { FLAGS, frameHeader, type Header, initialStreamWindow, TYPES } from "./frame.ts";
import type { Outbox, Sender } from "./outbox.ts";
import { ReceiveWindow, type WindowBudget } from "./receive-window.ts";
import type { Streak } from "./streak.ts";

type Callback = (error?: Error | null) => void;

/** The session or its channel, as its streams see it. */
export interface StreamHost extends WindowBudget {
  readonly extended: boolean;
  /** 0 on a connection that is not shared. */
  readonly channelId: number;
  readonly outbox: Outbox;
  readonly inflow: Streak;
  sendFrame(header: Header): void;
  sendData(header: Header, body: Buffer[]): void;
  measure(): void;
  countUnread(stream: TunnelStream, deltaBytes: number): void;
  forget(stream: TunnelStream): void;
}

/** What a stream on a streak takes from its writer, so that a full turn is always ready. */
const streakBufferBytes = 1024 * 1024;

const now = (): number => performance.now();

/** One yamux stream. `end()` half-closes it and `destroy()` resets it. */
export class TunnelStream extends DrainingDuplex implements Sender {
  readonly id: number;
  /** Whether the peer opened it. */
  readonly inbound: boolean;
  acknowledged = false;
  /** The peer reset it without acknowledging it. A session that dies first leaves this false: nobody knows. */
  refused = false;
  readonly window: ReceiveWindow;
  readonly #session: StreamHost;
  /** `queued`: the peer has not been told of it. `released`: the session has forgotten it. */
  #phase: "queued" | "open" | "released";
  #sendCredit = initialStreamWindow;
  #unsent: Buffer[] = [];
  #afterWrite: Callback | undefined;
  #finishing: Callback | undefined;
  #finSent = false;
  #dropped = false;
  #resetTimer: NodeJS.Timeout | undefined;
  #acknowledgement: { promise?: Promise<void>; settle?: Callback } | undefined;

  constructor(session: StreamHost, id: number, inbound: boolean) {
    super();
    this.#session = session;
    this.id = id;
    this.inbound = inbound;
    this.#phase = inbound ? "open" : "queued";
    this.window = new ReceiveWindow(session);
  }

  /** Acknowledges a stream that the peer opened. Writing to it or ending it does so too. */
  accept(): void {
    if (!this.inbound || this.acknowledged || this.#phase !== "open") return;
    this.acknowledged = true;
    this.#signal(FLAGS.ACK);
  }

  /** Rejects if the stream ends first. */
  whenAcknowledged(): Promise<void> {
    if (this.acknowledged) return Promise.resolve();
    if (this.#phase === "released") return Promise.reject(this.failure ?? this.errored ?? closedHere());
    const waiter = this.#acknowledgement ?? {};
    this.#acknowledgement = waiter;
    waiter.promise ??= new Promise((resolve, reject) => {
      waiter.settle = (error) => (error ? reject(error) : resolve());
    });
    return waiter.promise;
  }

  override write(chunk: unknown, encoding?: unknown, callback?: unknown): boolean {
    return super.write(chunk, encoding as BufferEncoding, callback as Callback) || this.#wantsMore;
  }

  get #wantsMore(): boolean {
    const onStreak = this.#session.outbox.streak.streamId === this.id;
    return onStreak && this.writable && this.writableLength < streakBufferBytes;
  }

  override _write(chunk: Buffer, _encoding: string, callback: Callback): void {
    this.#enqueue([chunk], callback);
  }

  override _writev(writes: { chunk: Buffer }[], callback: Callback): void {
    this.#enqueue(writes.map(chunkOf), callback);
  }

  override _final(callback: Callback): void {
    if (this.#phase === "queued") {
      this.#finishing = callback;
      return;
    }
    if (this.#phase === "open") {
      this.accept();
      this.#finSent = true;
      this.#signal(FLAGS.FIN);
      if (this.peerEnded) this.#release();
    }
    callback();
  }

  override _destroy(error: Error | null, callback: Callback): void {
    this.dropUnread();
    this.window.release();
    if (this.#phase === "open" && this.#finSent && !error && !this.#session.extended) {
      // Go's yamux discards unread bytes on a reset, so let the peer finish reading and close by itself.
      this.#resetAfter(tunnelLimits.replyLingerMs);
    } else {
      if (this.#phase === "open") this.#sendLastWords();
      this.#reset(error);
    }
    this.#unsent = [];
    this.#finishWrite(error ?? undefined);
    callback(error);
  }

  // The session and its outbox call the methods from here to `sever`.

  announce(): void {
    this.#phase = "open";
    this.#signal(FLAGS.SYN, this.#session.channelId);
    if (this.#unsent.length > 0) this.#session.outbox.requestTurn(this);
    if (this.#finishing) this._final(this.#finishing);
  }

  takeTurn(limit: number): boolean {
    const body: Buffer[] = [];
    const allowed = Math.min(limit, this.#sendCredit);
    let length = 0;
    let whole = 0;
    for (const chunk of this.#unsent) {
      if (length + chunk.length > allowed) {
        if (length < allowed) body.push(chunk.subarray(0, allowed - length));
        this.#unsent[whole] = chunk.subarray(allowed - length);
        length = allowed;
        break;
      }
      body.push(chunk);
      length += chunk.length;
      whole++;
    }
    this.#unsent = this.#unsent.slice(whole);
    this.#sendCredit -= length;
    this.bytesWritten += length;
    if (length > 0) this.#session.sendData(frameHeader(TYPES.Data, 0, this.id, length), body);
    return this.#unsent.length > 0 && this.#sendCredit > 0;
  }

  turnsWritten(): void {
    this.markActive();
    if (this.#unsent.length === 0) this.#finishWrite();
  }

  receiveAcknowledgement(): void {
    this.acknowledged = true;
    this.#acknowledgement?.settle?.();
  }

  receiveCredit(bytes: number): void {
    this.#sendCredit += bytes;
    if (bytes > 0 && this.#unsent.length > 0) this.#session.outbox.requestTurn(this);
  }

  receiveData(chunk: Buffer): void {
    if (this.peerEnded) return;
    if (!this.destroyed) {
      this.deliver(chunk);
    } else if (!this.#dropped) {
      // Nobody will read this, and the peer would wait for credit.
      this.#dropped = true;
      this.#resetAfter(tunnelLimits.cancelLingerMs);
    }
  }

  receiveFin(): void {
    if (this.#finSent) this.#release();
    this.deliverEnd();
  }

  receiveReset(): void {
    this.refused = !this.inbound && !this.acknowledged;
    this.sever(new CulvertError(this.refused ? tunnelErrors.STREAM_REFUSED : tunnelErrors.STREAM_RESET));
  }

  /** The peer will send and take nothing more. */
  sever(error: CulvertError): void {
    this.#release(error);
    if (this.destroyed) return;
    if (!this.acknowledged) {
      this.destroy(error);
      return;
    }
    this.deliverFailure(error);
    if (!this.peerEnded)
      this.lingerFor(this.inbound ? tunnelLimits.cancelLingerMs : tunnelLimits.replyLingerMs);
    if (this.#afterWrite) this.#dropWrite(this.#unsent.length > 0);
  }

  protected override consumed(bytes: number): void {
    if (this.#phase !== "open" || this.peerEnded) return;
    const { size } = this.window;
    const grant = this.window.consume(bytes, now, this.#session.inflow.streamId === this.id);
    if (grant > 0) this.#session.sendFrame(frameHeader(TYPES.WindowUpdate, 0, this.id, grant));
    if (this.window.size > size) this.#session.measure();
  }

  protected override unreadChanged(deltaBytes: number): void {
    this.#session.countUnread(this, deltaBytes);
  }

  protected override lostWrites(): boolean {
    return this.#dropped;
  }

  #enqueue(chunks: Buffer[], callback: Callback): void {
    this.#afterWrite = callback;
    if (this.#phase === "released") {
      this.#dropWrite(chunks.some((chunk) => chunk.length > 0));
      return;
    }
    this.accept();
    this.#unsent = chunks;
    if (this.#phase === "open") this.#session.outbox.requestTurn(this);
  }

  #dropWrite(lost: boolean): void {
    this.#dropped ||= lost;
    this.#unsent = [];
    this.lingerFor(tunnelLimits.replyLingerMs);
    // Not at once, or a writer with endless data would keep the reader from ever running.
    setImmediate(() => this.#finishWrite());
  }

  #finishWrite(error?: Error): void {
    const callback = this.#afterWrite;
    this.#afterWrite = undefined;
    callback?.(error);
  }

  /** On a socket, `write()` then `destroy()` still sends what fits the kernel's buffer. Callers count on it. */
  #sendLastWords(): void {
    if (this.writableLength === 0 || this.#session.outbox.queuedBytes > initialStreamWindow) return;
    const { writableBuffer } = this as unknown as { writableBuffer: { chunk: Buffer }[] };
    this.#unsent = this.#unsent.concat(writableBuffer.map(chunkOf));
    this.takeTurn(initialStreamWindow);
  }

  #signal(flags: number, length = 0): void {
    this.#session.sendFrame(frameHeader(TYPES.WindowUpdate, flags, this.id, length));
  }

  #resetAfter(delayMs: number): void {
    clearTimeout(this.#resetTimer);
    this.#resetTimer = setTimeout(() => this.#reset(null), delayMs).unref();
  }

  #reset(error: Error | null): void {
    if (this.#phase === "open") this.#signal(FLAGS.RST);
    this.#release(error);
  }

  #release(error?: Error | null): void {
    if (this.#phase === "released") return;
    this.#phase = "released";
    clearTimeout(this.#resetTimer);
    if (!this.acknowledged) this.#acknowledgement?.settle?.(error ?? closedHere());
    this.window.release();
    this.#session.forget(this);
  }
}

function chunkOf(write: { chunk: Buffer }): Buffer {
  return write.chunk;
}

function closedHere(): CulvertError {
  return new CulvertError(tunnelErrors.STREAM_RESET, "closed before it was acknowledged");
}
