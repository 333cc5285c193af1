import type { IncomingMessage } from "node:http";
import { createServer, type Server } from "node:net";
import type { Duplex } from "node:stream";
import type { Logger } from "pino";
import { collectDefaultMetrics, Registry } from "prom-client";
import { CulvertError } from "../../shared/errors/error.ts";
import { relayErrors } from "../../shared/errors/relay.ts";
import { formatAddress, parseAddress } from "../config/address.ts";
import type { RelayConfig } from "./config/schema.ts";
import type { AdmissionStep, RelayContext, RunningFeature } from "./core/context.ts";
import { nodeIdOf } from "./core/node-id.ts";
import type { ClientAddress } from "./core/upstream.ts";
import { drain } from "./drain.ts";
import { features } from "./features.ts";
import { advertisedAddress } from "./listen/advertise.ts";
import { listen } from "./listen/listen.ts";
import { ProxyPort } from "./proxy/port.ts";
import { RawDial, rawCall } from "./proxy/raw-dial.ts";
import { Router } from "./proxy/router.ts";
import { UpstreamPort } from "./upstream/port.ts";
import { startRebalancing } from "./upstream/rebalance.ts";
import { UpstreamRegistry } from "./upstream/registry.ts";

/** One relay: its two ports, and the features around them. */
export class Relay implements RelayContext {
  readonly config: RelayConfig;
  readonly nodeId: string;
  readonly log: Logger;
  readonly metrics = new Registry();
  readonly upstreams: UpstreamRegistry;
  readonly proxy: ProxyPort;
  readonly admission: AdmissionStep[] = [];
  readonly addresses: RelayContext["addresses"] = { bound: {}, proxyUrl: "" };
  state: RelayContext["state"] = "starting";
  readonly #router: Router;
  readonly #upstreamPort: UpstreamPort;
  readonly #proxyListeners: Server[];
  readonly #running: RunningFeature[] = [];
  #markStarted!: () => void;
  #stopRebalancing: (() => void) | undefined;
  #dialled = 0;

  constructor(config: RelayConfig, log: Logger) {
    this.config = config;
    this.nodeId = nodeIdOf(config);
    this.log = log;
    this.upstreams = new UpstreamRegistry(this, config.upstream.max_tunnels);
    const started = new Promise<void>((resolve) => {
      this.#markStarted = resolve;
    });
    this.#router = new Router(this);
    this.proxy = new ProxyPort(this, this.#router, started);
    this.#upstreamPort = new UpstreamPort(this, started);
    this.#proxyListeners = [this.proxy.server];
    collectDefaultMetrics({ register: this.metrics, eventLoopMonitoringPrecision: 100 });
  }

  /** Resolves once it serves. */
  async start(): Promise<void> {
    const { proxy, upstream, workers } = this.config;
    const { bound } = this.addresses;
    bound.proxy = await listen(this.proxy.server, proxy.bind_addr, "proxy.bind_addr");
    bound.upstream = await listen(this.#upstreamPort.server, upstream.bind_addr, "upstream.bind_addr");
    const scheme = proxy.tls.cert ? "https" : "http";
    this.addresses.proxyUrl = `${scheme}://${advertisedAddress(proxy.advertise_addr, bound.proxy)}`;
    if (workers > 1) await this.#openPeerPort(bound.proxy);
    for (const feature of features) {
      const running = await feature(this);
      if (running) this.#running.push(running);
    }
    this.#router.watchCluster();
    this.#stopRebalancing = startRebalancing(this);
    this.state = "ready";
    this.#markStarted();
  }

  async dial(endpoint: string, client: ClientAddress, policyId: string): Promise<Duplex> {
    const call = rawCall(endpoint, client, policyId);
    const stream = await new RawDial(this.#router, call).stream;
    if (stream.closed) return stream;
    this.#dialled++;
    return stream.once("close", () => this.#dialled--);
  }

  /** Takes an agent's handshake that arrived on another port. */
  acceptTunnel(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    this.#upstreamPort.server.emit("upgrade", request, socket, head);
  }

  /** Drains, then closes. The process should exit afterwards, which ends whatever outlasted the grace period. */
  async stop(): Promise<void> {
    this.state = "draining";
    this.log.info({ tunnels: this.upstreams.size }, "draining");
    this.#stopRebalancing?.();
    this.#upstreamPort.server.close();
    for (const feature of this.#running) feature.drain?.();
    const busy = (): number => this.proxy.inFlight + this.#dialled;
    if (!(await drain({ relay: this, proxy: this.proxy, listeners: this.#proxyListeners, busy }))) {
      this.log.warn({ open: busy() }, "the grace period is over; cutting what is still open");
    }
    this.proxy.server.closeAllConnections();
    for (const upstream of [...this.upstreams.all()])
      upstream.close(new CulvertError(relayErrors.RELAY_DRAINING));
    for (const feature of this.#running.toReversed()) {
      await feature.close().catch((error: unknown) => this.log.error({ err: error }, "closing failed"));
    }
    this.log.info("relay stopped");
  }

  /** Workers share the proxy port, so each needs one of its own at which the others can pick it out. */
  async #openPeerPort(sharedAddress: string): Promise<void> {
    const peerServer = createServer(
      {
        allowHalfOpen: true,
        noDelay: true,
        keepAlive: true,
        keepAliveInitialDelay: 30_000,
        highWaterMark: 64 * 1024,
      },
      (socket) => this.proxy.server.emit("connection", socket),
    );
    const anyPort = formatAddress({ host: parseAddress(sharedAddress)?.host ?? "", port: 0 });
    const bound = await listen(peerServer, anyPort, "proxy.bind_addr", true);
    const url = new URL(this.addresses.proxyUrl);
    this.config.proxy.advertise_url ||= url.origin;
    url.port = `${parseAddress(bound)?.port}`;
    this.addresses.bound.peer = bound;
    this.addresses.proxyUrl = url.origin;
    this.#proxyListeners.push(peerServer);
  }
}
