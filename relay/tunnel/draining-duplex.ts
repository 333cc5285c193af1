import { noteTraffic } from "./garbage.ts";
import { SocketLike } from "./socket-like.ts";
import { UnreadQueue } from "./unread-queue.ts";

function ignore(): void {}

/**
 * The reading half of a stream whose peer may vanish. What arrived is delivered first; then comes `end`
 * if the peer had finished, and an error if not. So a whole reply is kept, and a cut one never looks whole.
 */
export abstract class DrainingDuplex extends SocketLike {
  protected peerEnded = false;
  /** Why the peer is gone. From then on writes are dropped: failing them would discard unread bytes. */
  protected failure: Error | undefined;
  #unread: UnreadQueue | undefined;
  #wanted = false;
  /** Whether the reader's last `read()` found nothing. */
  #starved = true;
  #endPushed = false;
  #linger: NodeJS.Timeout | undefined;

  constructor() {
    // Unread bytes wait in our own queue, where they are counted and compacted.
    super({ allowHalfOpen: true, readableHighWaterMark: 1, writableHighWaterMark: 128 * 1024 });
    // A peer's reset must not crash a process that has not attached its listener yet.
    this.on("error", ignore);
  }

  get unreadBytes(): number {
    return this.#unread?.bytes ?? 0;
  }

  /** The reader took `bytes`. */
  protected abstract consumed(bytes: number): void;
  protected abstract unreadChanged(deltaBytes: number): void;

  protected deliver(chunk: Buffer): void {
    this.bytesRead += chunk.length;
    noteTraffic(chunk.length);
    this.markActive();
    if (this.#wanted && this.unreadBytes === 0) {
      this.#handOver(chunk);
      return;
    }
    this.#unread ??= new UnreadQueue();
    this.#unread.add(chunk);
    this.unreadChanged(chunk.length);
  }

  protected deliverEnd(): void {
    this.peerEnded = true;
    this.#settle();
  }

  protected deliverFailure(error: Error): void {
    this.failure = error;
    if (this.readableEnded) this.#closeAfterEnd();
    else if (this.peerEnded) this.once("end", this.#closeAfterEnd);
    this.#settle();
  }

  /** Gives up on a reader that takes nothing for this long. */
  protected lingerFor(lingerMs: number): void {
    if (!this.destroyed) this.#linger ??= setTimeout(() => this.destroy(this.failure), lingerMs).unref();
  }

  /** For `_destroy`. */
  protected dropUnread(): void {
    const bytes = this.unreadBytes;
    this.#unread = undefined;
    if (bytes > 0) this.unreadChanged(-bytes);
    clearTimeout(this.#linger);
    if (this.timeout) this.setTimeout(0);
  }

  override _read(): void {
    const chunk = this.#unread?.take();
    this.#wanted = true;
    if (!chunk) return;
    this.#linger?.refresh();
    this.unreadChanged(-chunk.length);
    this.#handOver(chunk);
  }

  override read(size?: number): ReturnType<SocketLike["read"]> {
    const chunk = super.read(size);
    if (size !== 0) this.#starved = chunk === null;
    if ((this.peerEnded || this.failure) && !this.#endPushed && this.unreadBytes === 0) {
      process.nextTick(() => this.#settle());
    }
    return chunk;
  }

  #handOver(chunk: Buffer): void {
    this.#wanted = false;
    this.#starved = false;
    this.consumed(chunk.length);
    if (this.push(chunk)) this.#wanted = true;
  }

  #settle(): void {
    if (this.destroyed || this.#endPushed || this.unreadBytes > 0) return;
    // A reader that pulls, as undici does, may have paused on the last chunk without acting on it yet.
    const pulls = this.listenerCount("readable") > 0;
    if (pulls && !this.#starved) return;
    if (this.peerEnded) {
      this.#endPushed = true;
      this.push(null);
    } else if (pulls || this.readableLength === 0) {
      this.destroy(this.failure);
    }
  }

  #closeAfterEnd(): void {
    // After the other `end` listeners, which may finish the writing half in good order.
    process.nextTick(() => this.destroy(this.lostWrites() ? this.failure : undefined));
  }

  /** Whether something written never left. */
  protected abstract lostWrites(): boolean;
}
