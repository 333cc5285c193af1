import type { Socket } from "node:net";
import type { Connection, ServerChannel } from "ssh2";
import { CulvertError } from "../../../shared/errors/error.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import { sshLimits } from "../../../shared/limits/ssh.ts";
import type { ClientAddress } from "../core/upstream.ts";
import { type Carrier, ChannelStream } from "./channel-stream.ts";
import type { Bind } from "./plan.ts";
import { socketOf, usable } from "./wire.ts";

/** The forwarded channels of one SSH connection. */
export class Channels implements Carrier {
  /** Called each time the last one closes. */
  onIdle: (() => void) | undefined;
  readonly #client: Connection;
  readonly #socket: Socket;
  /** Each with the forward that it belongs to. */
  readonly #streams = new Map<ChannelStream, Bind>();
  readonly #blocked: (() => void)[] = [];
  #opening = 0;
  #unreadBytes = 0;

  constructor(client: Connection) {
    this.#client = client;
    this.#socket = socketOf(client);
    this.#socket.on("drain", () => {
      for (const proceed of this.#blocked.splice(0)) proceed();
    });
  }

  get size(): number {
    return this.#streams.size + this.#opening;
  }

  /** Resolves once the client has reached its service. */
  open(bind: Bind, from: ClientAddress | undefined): Promise<ChannelStream> {
    return new Promise((resolve, reject) => {
      if (!this.#socket.writable) throw new CulvertError(tunnelErrors.TUNNEL_LOST);
      if (this.size >= sshLimits.channels) throw new CulvertError(tunnelErrors.TOO_MANY_STREAMS);
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        reject(new CulvertError(tunnelErrors.STREAM_REFUSED, "the SSH client did not answer"));
      }, sshLimits.openMs);
      const opened = (cause: Error | undefined, channel: ServerChannel): void => {
        clearTimeout(timer);
        this.#opening--;
        const stream = cause ? undefined : this.#adopt(channel, bind);
        if (stream && !late && usable(channel)) {
          resolve(stream);
          return;
        }
        stream?.destroy();
        reject(new CulvertError(tunnelErrors.STREAM_REFUSED, undefined, { cause }));
        this.#checkIdle();
      };
      if ("socketPath" in bind) this.#client.openssh_forwardOutStreamLocal(bind.socketPath, opened);
      else
        this.#client.forwardOut(bind.bindAddr, bind.bindPort, from?.ip || "0.0.0.0", from?.port || 0, opened);
      this.#opening++;
    });
  }

  /** Cuts the channels of one forward, or all. */
  cut(reason: CulvertError, bind?: Bind): void {
    for (const [stream, owner] of this.#streams) if (!bind || owner === bind) stream.destroy(reason);
  }

  whenWritable(proceed: () => void): void {
    if (this.#socket.writableNeedDrain) this.#blocked.push(proceed);
    else proceed();
  }

  unreadChanged(deltaBytes: number): void {
    this.#unreadBytes += deltaBytes;
    if (deltaBytes <= 0 || this.#unreadBytes <= sshLimits.unreadBytes) return;
    const fullest = [...this.#streams.keys()].reduce((a, b) => (b.unreadBytes > a.unreadBytes ? b : a));
    fullest.destroy(new CulvertError(tunnelErrors.STREAM_OVERFLOW));
  }

  #adopt(channel: ServerChannel, bind: Bind): ChannelStream {
    const stream = new ChannelStream(channel, this);
    this.#streams.set(stream, bind);
    return stream.once("close", () => {
      this.#streams.delete(stream);
      this.#checkIdle();
    });
  }

  #checkIdle(): void {
    if (this.size === 0) this.onIdle?.();
  }
}
