import type { Duplex } from "node:stream";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { tokenErrors } from "../../../shared/errors/tokens.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import { doubledMs } from "../../../shared/retry.ts";
import type { AgentMessage, RelayMessage, SessionCommand } from "../../../shared/tunnel-control.ts";
import type { TunnelRecord } from "../../../shared/tunnel-record.ts";
import type { Channel } from "../../tunnel/channel.ts";
import type { Tunnel } from "../../tunnel/tunnel.ts";
import type { RelayContext } from "../core/context.ts";
import type { EarlyStream, LocalUpstream } from "../core/upstream.ts";
import type { CheckedHello } from "./hello.ts";
import type { UpstreamRegistry } from "./registry.ts";
import { grantedTimeoutMs } from "./timeout.ts";

export type AgentTunnel = Tunnel<AgentMessage, RelayMessage> | Channel<AgentMessage, RelayMessage>;
export type TunnelHost = RelayContext & { upstreams: UpstreamRegistry };

/** Tells one of our agents why, and closes its tunnel. */
export function refuseTunnel(tunnel: AgentTunnel, reason: CulvertError): void {
  tunnel.sendControl({ type: "refused", error: reason.toJSON() });
  tunnel.close(reason);
}

const longestTimerMs = 2 ** 31 - 1;
const retireTries = 8;
const noWants = {};

/** An agent's WebSocket tunnel: ours, which has sent a hello, or Piko's. */
export class TunnelUpstream implements LocalUpstream {
  readonly record: TunnelRecord;
  policy: Policy | undefined = undefined;
  wants: LocalUpstream["wants"] = noWants;
  timeoutMs: number;
  /** Tells the agent that it is online. It runs after admission, or before the first stream if that is sooner. */
  greet: (() => void) | undefined = undefined;
  /** Why it ended, unless in good order. */
  failure: CulvertError | undefined = undefined;
  readonly #relay: TunnelHost;
  #tunnel: AgentTunnel | undefined = undefined;
  #healthy = true;
  #leaving = false;
  #paused = false;
  #expiry: NodeJS.Timeout | undefined = undefined;
  #retirement: NodeJS.Timeout | undefined = undefined;
  #commands: Map<number, (error?: string) => void> | undefined = undefined;
  #lastCommandId = 0;

  constructor(relay: TunnelHost, record: TunnelRecord) {
    this.#relay = relay;
    this.record = record;
    this.timeoutMs = grantedTimeoutMs(relay.config);
  }

  get available(): boolean {
    return this.#healthy && !this.#leaving && !this.#paused;
  }

  attach(tunnel: AgentTunnel): void {
    this.#tunnel = tunnel;
    tunnel.on("control", (message) => this.#receive(message));
    tunnel.on("goaway", () => {
      this.#leaving = true;
      this.#relay.upstreams.withdraw(this);
    });
    tunnel.on("silence", (silent) => this.#relay.upstreams.setSilent(this, silent));
    tunnel.on("close", (error) => this.#closed(error));
  }

  adopt({ protocol, policy, agent, remoteAddr, tlsTermination, ...timing }: CheckedHello): void {
    this.timeoutMs = grantedTimeoutMs(this.#relay.config, timing);
    Object.assign(this.record, { protocol, agent });
    this.policy = policy;
    if (remoteAddr || tlsTermination) this.wants = { remoteAddr, tlsTermination };
  }

  goOnline(): void {
    const { greet } = this;
    this.greet = undefined;
    greet?.();
  }

  expireAt(timeMs: number): void {
    const leftMs = timeMs - Date.now();
    if (leftMs <= 0) this.close(new CulvertError(tokenErrors.EXPIRED_TOKEN));
    else if (!this.#tunnel?.closed) {
      this.#expiry = setTimeout(() => this.expireAt(timeMs), Math.min(leftMs, longestTimerMs));
    }
  }

  openEarly(): EarlyStream {
    this.goOnline();
    const tunnel = this.#tunnel;
    if (!tunnel) throw new CulvertError(tunnelErrors.TUNNEL_LOST);
    const stream = tunnel.open();
    return {
      stream,
      accepted: () => stream.whenAcknowledged(),
      // An agent that closes in good order has first sent every acknowledgement that it owed.
      unseen: () => stream.refused || (!stream.acknowledged && tunnel.closed && !this.failure),
    };
  }

  async open(): Promise<Duplex> {
    const early = this.openEarly();
    await early.accepted();
    return early.stream;
  }

  probe(settled?: () => void): void {
    if (this.#tunnel) this.#tunnel.probe(settled);
    else settled?.();
  }

  move(): void {
    this.goOnline();
    if (this.#tunnel?.extended) this.#tunnel.sendControl({ type: "move" });
    else this.retire();
  }

  /**
   * Drops the connection at a moment when it carries nothing, for an agent that cannot open another first.
   * New requests wait meanwhile; if old ones outlast that, the only upstream serves on and tries again later.
   */
  retire(): void {
    if (this.#retirement || !this.#tunnel || this.#leaving) return;
    this.#tunnel.on("idle", () => this.#dropIfQuiet());
    this.#pauseForDrop(1);
  }

  command(command: SessionCommand): Promise<void> {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastCommandId;
      const timer = setTimeout(() => settle("it did not answer"), relayLimits.commandMs);
      const settle = (error?: string): void => {
        clearTimeout(timer);
        this.#commands?.delete(id);
        if (error) reject(new CulvertError(relayErrors.COMMAND_FAILED, error.slice(0, 500)));
        else resolve();
      };
      if (!this.#tunnel?.extended) return settle("it is Piko's agent");
      if (this.#tunnel.closed) return settle("it has disconnected");
      this.#commands ??= new Map();
      this.#commands.set(id, settle);
      this.#tunnel.sendControl({ type: "command", id, command });
    });
  }

  close(reason: CulvertError): void {
    this.failure ??= reason;
    if (this.#tunnel?.extended) {
      refuseTunnel(this.#tunnel, reason);
    } else {
      // Piko's agent never returns after a clean close. Dropped, it reconnects and is told why by a status.
      this.#tunnel?.destroy(reason);
    }
    this.#relay.upstreams.remove(this);
  }

  #pauseForDrop(tries: number): void {
    this.#setPaused(true);
    const pauseMs = Math.max(500, this.#relay.config.proxy.retry_wait / 3);
    this.#retirement = setTimeout(() => {
      const { endpoint } = this.record;
      const others = this.#relay.upstreams.holding(endpoint) ?? this.#relay.cluster?.holders(endpoint)[0];
      if (!others || tries >= retireTries) this.#setPaused(false);
      if (tries >= retireTries) return;
      const servingMs = others ? 0 : doubledMs(tries, 500, longestTimerMs);
      this.#retirement = setTimeout(() => this.#pauseForDrop(tries + 1), servingMs);
    }, pauseMs);
    this.#dropIfQuiet();
  }

  #dropIfQuiet(): void {
    if (this.#tunnel?.streamCount === 0) this.#tunnel.destroy(new CulvertError(relayErrors.TUNNEL_MOVED));
  }

  #setPaused(paused: boolean): void {
    this.#paused = paused;
    this.#relay.upstreams.setInRotation(this, this.available);
  }

  #receive(message: AgentMessage): void {
    if (message.type === "result") {
      // Nothing has checked the message's shape.
      const { id, error } = message;
      this.#commands?.get(id)?.(error && (typeof error === "string" ? error : "it gave no reason"));
    } else if (message.type === "hello" || message.type === "health") {
      this.#healthy = message.healthy !== false;
      this.#relay.upstreams.setInRotation(this, this.available);
    }
  }

  #closed(error: CulvertError | undefined): void {
    this.failure ??= error;
    this.#leaving = true;
    clearTimeout(this.#expiry);
    clearTimeout(this.#retirement);
    for (const settle of this.#commands?.values() ?? []) settle("it disconnected");
    this.#relay.upstreams.remove(this);
  }
}
