import { WebSocket } from "ws";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { edgeLimits } from "../../../shared/limits/edge.ts";
import {
  type FromCoordinator,
  linkPing,
  linkPong,
  shardOf,
  type ToCoordinator,
} from "../../../shared/link/messages.ts";
import { version } from "../../../shared/version.ts";
import type { RelayContext } from "../core/context.ts";
import { advertisedAddress } from "../listen/advertise.ts";
import { signedCall } from "./calls.ts";
import { Reporter } from "./tunnel-reporter.ts";

export interface ShardEvents {
  /** The coordinator has answered for the first time. */
  up(): void;
  changed(revision: number): void;
  /** Called once, whether or not it was ever up. */
  down(cause: string): void;
}

/** Where the edge reaches this relay. */
export function advertisedUrl({ config, addresses }: RelayContext): string {
  return config.proxy.advertise_url || addresses.proxyUrl;
}

/** One WebSocket to one coordinator shard. */
export class ShardLink {
  /** Set while the socket is open. */
  reporter: Reporter | undefined;
  readonly #relay: RelayContext;
  readonly #socket: WebSocket;
  #unansweredPings = 0;
  #up = false;

  constructor(relay: RelayContext, index: number, shards: number, events: ShardEvents) {
    this.#relay = relay;
    const { config, nodeId, addresses, upstreams } = relay;
    const identity = new URLSearchParams({
      nodeId,
      url: advertisedUrl(relay),
      upstreamUrl: `${config.upstream.tls.cert ? "https" : "http"}://${advertisedAddress("", addresses.bound.upstream ?? "")}`,
      version,
    });
    const { url, headers } = signedCall(config.edge, "GET", `shards/${shards}/${index}?${identity}`, "");
    const socket = new WebSocket(url, {
      headers,
      handshakeTimeout: edgeLimits.linkCallMs,
      perMessageDeflate: false,
    });
    this.#socket = socket;
    const pinger = setInterval(() => this.#ping(), edgeLimits.linkPingMs);
    let cause = "the edge closed the link";

    socket.on("open", () => {
      const snapshot = [...upstreams.all()].filter(
        ({ record }) => shardOf(record.endpoint, shards) === index,
      );
      this.reporter = new Reporter(upstreams, snapshot, (text) => socket.send(text));
      if (relay.state === "draining") this.reporter.drain();
    });
    socket.on("message", (data) => {
      this.#unansweredPings = 0;
      const text = String(data);
      if (text !== linkPong) this.#receive(JSON.parse(text) as FromCoordinator, events);
    });
    socket.on("error", (error) => {
      cause = error.message;
    });
    socket.on("close", () => {
      clearInterval(pinger);
      this.reporter?.end();
      this.reporter = undefined;
      this.#up = false;
      events.down(cause);
    });
  }

  get up(): boolean {
    return this.#up;
  }

  get silent(): boolean {
    return this.#unansweredPings * edgeLimits.linkPingMs >= edgeLimits.edgeSilentMs;
  }

  /** Sends what is already written, without waiting on an edge that may be gone. */
  close(): void {
    this.#socket.close(1000);
    setTimeout(() => this.#socket.terminate(), 250).unref();
  }

  // Pings are counted, not timed, so a stall of this process is not blamed on the edge.
  #ping(): void {
    if (this.#socket.readyState !== WebSocket.OPEN) return;
    if (++this.#unansweredPings * edgeLimits.linkPingMs > edgeLimits.relaySilentMs) this.#socket.terminate();
    else this.#socket.send(linkPing);
  }

  #receive(message: FromCoordinator, events: ShardEvents): void {
    if (message.type === "ack") {
      this.reporter?.acknowledged(message.refused);
      if (this.#up) return;
      this.#up = true;
      events.up();
    } else if (message.type === "probe") {
      for (const id of message.tunnelIds) this.#relay.upstreams.get(id)?.probe();
    } else if (message.type === "evict") {
      for (const { id, error } of message.refused)
        this.#relay.upstreams.get(id)?.close(CulvertError.fromJSON(error));
    } else if (message.type === "changed") {
      events.changed(message.revision);
    } else if (message.type === "command") {
      void this.#command(message);
    }
  }

  async #command({ id, tunnelId, command }: FromCoordinator & { type: "command" }): Promise<void> {
    const result: ToCoordinator = { type: "result", id };
    try {
      const upstream = this.#relay.upstreams.get(tunnelId);
      if (!upstream) throw new CulvertError(edgeErrors.TUNNEL_GONE);
      await upstream.command(command);
    } catch (error) {
      result.error = (
        error instanceof CulvertError ? error : new CulvertError(routingErrors.INTERNAL)
      ).toJSON();
    }
    this.#socket.send(JSON.stringify(result));
  }
}
