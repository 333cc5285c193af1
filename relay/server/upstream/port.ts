import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Logger } from "pino";
import { tunnelPath } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import { newId } from "../../../shared/id.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import type { TunnelRecord } from "../../../shared/tunnel-record.ts";
import { isLoopback, parseAddress } from "../../config/address.ts";
import type { KeepAliveOptions } from "../../tunnel/keep-alive.ts";
import { Tunnel } from "../../tunnel/tunnel.ts";
import type { RelayContext } from "../core/context.ts";
import { takeRequests } from "../listen/intake.ts";
import { plainIp } from "../listen/listen.ts";
import { refuseSocket, replyWithError } from "../listen/refusal.ts";
import { createPortServer } from "../listen/tls.ts";
import { acceptWebSocket, endpointInPath, isExtended, requireWebSocket } from "../listen/websocket.ts";
import { checkHello } from "./hello.ts";
import { createSignIn, type SignIn } from "./sign-in.ts";
import { type AgentTunnel, type TunnelHost, TunnelUpstream } from "./tunnel-upstream.ts";

interface Handshake {
  request: IncomingMessage;
  socket: Socket;
  head: Buffer;
  keepAlive: KeepAliveOptions;
}

function ignore(): void {}

function logFields({ endpoint, clientIp }: Partial<TunnelRecord>, reason?: CulvertError): object {
  return { "endpoint-id": endpoint, "client-ip": clientIp, code: reason?.code, reason: reason?.message };
}

function refusePlainRequest(response: ServerResponse): void {
  const { req: request } = response;
  const kind = request.url?.startsWith(tunnelPath) ? relayErrors.BAD_REQUEST : routingErrors.NOT_FOUND;
  const error = new CulvertError(kind, `this port takes agents' WebSockets, at ${tunnelPath}ENDPOINT`);
  replyWithError(response, error);
}

function openTunnel(
  { request, socket, head, keepAlive }: Handshake,
  upstream: TunnelUpstream,
): AgentTunnel | undefined {
  const webSocket = acceptWebSocket(request, socket, head);
  if (!webSocket) {
    upstream.close(new CulvertError(tunnelErrors.TUNNEL_LOST));
    return undefined;
  }
  socket.off("error", ignore);
  const tunnel: AgentTunnel = new Tunnel(webSocket, socket, {
    role: "server",
    extended: isExtended(request),
    keepAlive,
  });
  upstream.attach(tunnel);
  return tunnel;
}

function firstMessage(tunnel: AgentTunnel): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const settle = (message?: unknown): void => {
      clearTimeout(timer);
      tunnel.off("control", settle).off("close", giveUp);
      if (message) resolve(message);
      else reject(new CulvertError(relayErrors.HELLO_MISSING));
    };
    const giveUp = (): void => settle();
    const timer = setTimeout(giveUp, relayLimits.handshakeMs);
    tunnel.on("control", settle).on("close", giveUp);
  });
}

/** With no edge, the relay knows no domain. It can still give a URL to an agent on its own machine. */
export function localUrl(
  { config, addresses }: Pick<RelayContext, "config" | "addresses">,
  { endpoint, protocol, clientIp }: TunnelRecord,
): string | undefined {
  const { host = "", port } = parseAddress(addresses.bound.proxy ?? "") ?? {};
  const reachable = isLoopback(clientIp) && (isLoopback(host) || host === "::" || host === "0.0.0.0");
  if (!reachable || protocol !== "http" || !/^[\w-]+$/.test(endpoint)) return undefined;
  return `${config.proxy.tls.cert ? "https" : "http"}://${endpoint}.localhost:${port}`;
}

/** Where agents connect. */
export class UpstreamPort {
  readonly server: Server;
  readonly #relay: TunnelHost;
  readonly #started: Promise<void>;
  readonly #signIn: SignIn;
  readonly #log: Logger;

  /** No tunnel is admitted before `started`, as features add their admission steps until then. */
  constructor(relay: TunnelHost, started: Promise<void>) {
    this.#relay = relay;
    this.#started = started;
    this.#signIn = createSignIn(relay);
    this.#log = relay.log.child({ subsystem: "upstream" });
    this.server = createPortServer("upstream", relay.config.upstream.tls, this.#log, {
      headersTimeout: relayLimits.handshakeMs,
      requestTimeout: relayLimits.handshakeMs,
      connectionsCheckingInterval: 1000,
      maxHeaderSize: relayLimits.handshakeHeaderBytes,
    });
    this.server.maxConnections = relay.config.upstream.max_tunnels + relayLimits.spareUpstreamConnections;
    const { interval, timeout } = relay.config.upstream.keep_alive;
    const keepAlive = { intervalMs: interval, timeoutMs: timeout };
    takeRequests(this.server, {
      request: refusePlainRequest,
      upgrade: (request, socket, head) => this.#accept({ request, socket, head, keepAlive }),
    });
    relay.upstreams.on("add", ({ record }) => this.#log.info(logFields(record), "upstream connected"));
    relay.upstreams.on("remove", (upstream) => {
      const reason = upstream instanceof TunnelUpstream ? upstream.failure : undefined;
      this.#log.info(logFields(upstream.record, reason), "upstream disconnected");
    });
  }

  async #accept(handshake: Handshake): Promise<void> {
    const relay = this.#relay;
    const { request, socket } = handshake;
    socket.on("error", ignore);
    const clientIp = plainIp(socket.remoteAddress);
    let upstream: TunnelUpstream | undefined;
    let endpoint: string | undefined;
    try {
      await this.#started;
      endpoint = endpointInPath(request.url ?? "", tunnelPath, relay.edge?.baseDomain);
      if (!endpoint) throw new CulvertError(routingErrors.NOT_FOUND, `tunnels open at ${tunnelPath}ENDPOINT`);
      requireWebSocket(request);
      const { credentialId, expiresAtMs } = await this.#signIn(request.headers, endpoint, clientIp);
      if (relay.state === "draining") throw new CulvertError(relayErrors.RELAY_DRAINING);
      upstream = new TunnelUpstream(relay, {
        id: newId(),
        endpoint,
        protocol: "any",
        transport: "websocket",
        policyId: "",
        clientIp,
        credentialId,
        startedAtMs: Date.now(),
      });
      if (isExtended(request)) await this.#readHello(handshake, upstream);
      // Piko's agent understands only an HTTP status, so its handshake waits for admission.
      else upstream.greet = openTunnel.bind(undefined, handshake, upstream);
      if (upstream.failure) throw upstream.failure;
      await relay.upstreams.admit(upstream, upstream.available);
      upstream.goOnline();
      if (expiresAtMs !== undefined) upstream.expireAt(expiresAtMs);
    } catch (cause) {
      const error = cause instanceof CulvertError ? cause : new CulvertError(routingErrors.INTERNAL);
      const fields = logFields({ endpoint, clientIp }, error);
      this.#log.warn(error === cause ? fields : { ...fields, err: cause }, "upstream refused");
      if (socket.bytesWritten === 0) refuseSocket(socket, upstream?.failure ?? error);
      upstream?.close(error);
    }
  }

  async #readHello(handshake: Handshake, upstream: TunnelUpstream): Promise<void> {
    const tunnel = openTunnel(handshake, upstream);
    if (!tunnel) return;
    const { record } = upstream;
    const { nodeId, config } = this.#relay;
    upstream.adopt(checkHello(await firstMessage(tunnel), Boolean(config.edge.url)));
    if (tunnel.closed) throw new CulvertError(tunnelErrors.TUNNEL_LOST);
    if (!config.edge.url) record.url = localUrl(this.#relay, record);
    upstream.greet = () =>
      tunnel.sendControl({
        type: "welcome",
        tunnelId: record.id,
        endpoint: record.endpoint,
        nodeId,
        url: record.url,
        timeoutMs: Number.isFinite(upstream.timeoutMs) ? upstream.timeoutMs : undefined,
      });
  }
}
