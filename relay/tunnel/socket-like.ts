import { Duplex } from "node:stream";

/** The parts of `net.Socket` that HTTP and TLS libraries call on a connection handed to them. */
export abstract class SocketLike extends Duplex {
  /** For whoever knows the client's address to fill in. */
  remoteAddress: string | undefined;
  remotePort: number | undefined;
  bytesRead = 0;
  bytesWritten = 0;
  timeout: number | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  setTimeout(timeoutMs: number, listener?: () => void): this {
    clearTimeout(this.#idleTimer);
    this.timeout = timeoutMs;
    this.#idleTimer = undefined;
    if (timeoutMs > 0 && !this.destroyed) {
      this.#idleTimer = setTimeout(() => this.emit("timeout"), timeoutMs).unref();
      if (listener) this.once("timeout", listener);
    } else if (listener) {
      this.off("timeout", listener);
    }
    return this;
  }

  /** Closes once everything written has been sent. */
  destroySoon(): void {
    if (this.writableFinished) this.destroy();
    else this.end(() => this.destroy());
  }

  // These four belong to the connection underneath, which other streams share.
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  protected markActive(): void {
    this.#idleTimer?.refresh();
  }
}
