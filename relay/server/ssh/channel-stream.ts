import type { ServerChannel } from "ssh2";
import { CulvertError } from "../../../shared/errors/error.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../../shared/limits/tunnel.ts";
import { DrainingDuplex } from "../../tunnel/draining-duplex.ts";
import { grantWindow, takeInput, writeChannel } from "./wire.ts";

/** The connection that a channel shares with others. */
export interface Carrier {
  whenWritable(proceed: () => void): void;
  unreadChanged(deltaBytes: number): void;
}

/** Below this, the client is given more window. */
const lowWaterBytes = 256 * 1024;

/**
 * A forwarded channel as a socket. ssh2's own stream has no half-close, and ends a cut connection as it
 * does a whole one, so this takes the channel's input as ssh2 pushes it and never calls its `end`.
 */
export class ChannelStream extends DrainingDuplex {
  readonly #channel: ServerChannel;
  readonly #carrier: Carrier;
  #written: (() => void) | undefined;
  #dropped = false;

  constructor(channel: ServerChannel, carrier: Carrier) {
    super();
    this.#channel = channel;
    this.#carrier = carrier;
    channel.on("error", (error: Error) => this.destroy(error));
    takeInput(channel, (chunk) => {
      if (this.destroyed) return false;
      if (chunk === "eof") this.deliverEnd();
      else if (chunk === "cut") this.#cut();
      else if (!this.peerEnded) this.deliver(chunk);
      return this.unreadBytes < lowWaterBytes;
    });
  }

  override _write(chunk: Buffer, _encoding: string, callback: () => void): void {
    if (this.failure || chunk.length === 0) {
      this.#dropped ||= chunk.length > 0;
      callback();
      return;
    }
    this.bytesWritten += chunk.length;
    this.markActive();
    this.#written = callback;
    writeChannel(this.#channel, chunk, () => this.#carrier.whenWritable(() => this.#finishWrite()));
  }

  override _final(callback: () => void): void {
    this.#channel.eof();
    callback();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.dropUnread();
    this.#channel.close();
    callback(error);
  }

  protected consumed(): void {
    if (this.unreadBytes < lowWaterBytes && !this.failure) grantWindow(this.#channel);
  }

  protected unreadChanged(deltaBytes: number): void {
    this.#carrier.unreadChanged(deltaBytes);
  }

  protected lostWrites(): boolean {
    return this.#dropped;
  }

  #finishWrite(): void {
    const written = this.#written;
    this.#written = undefined;
    written?.();
  }

  #cut(): void {
    this.#dropped ||= this.#written !== undefined;
    this.deliverFailure(new CulvertError(tunnelErrors.STREAM_RESET));
    this.lingerFor(tunnelLimits.flushLingerMs);
    this.#finishWrite();
  }
}
