import type { IncomingHttpHeaders, IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Logger } from "pino";
import { canonicalEndpoint, tunnelPath } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import { newId } from "../../../shared/id.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import type { AgentMessage, Hello, RelayMessage } from "../../../shared/tunnel-control.ts";
import type { TunnelRecord } from "../../../shared/tunnel-record.ts";
import { isLoopback, parseAddress } from "../../config/address.ts";
import type { KeepAliveOptions } from "../../tunnel/keep-alive.ts";
import { Tunnel } from "../../tunnel/tunnel.ts";
import type { RelayContext } from "../core/context.ts";
import { Pacer } from "../core/pacer.ts";
import { takeRequests } from "../listen/intake.ts";
import { plainIp } from "../listen/listen.ts";
import { refuseSocket, replyWithError } from "../listen/refusal.ts";
import { createPortServer } from "../listen/tls.ts";
import {
  acceptWebSocket,
  endpointInPath,
  isExtended,
  isShared,
  requireWebSocket,
} from "../listen/websocket.ts";
import { checkHello } from "./hello.ts";
import { createSignIn, type SignIn } from "./sign-in.ts";
import { type AgentTunnel, refuseTunnel, type TunnelHost, TunnelUpstream } from "./tunnel-upstream.ts";

interface Handshake {
  request: IncomingMessage;
  socket: Socket;
  head: Buffer;
  keepAlive: KeepAliveOptions;
}

/** Who is at the other end of a connection. Each of its tunnels is checked against this. */
interface Caller {
  headers: IncomingHttpHeaders;
  clientIp: string;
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

/** Makes a TLS server wait for its turn before each handshake. */
function paceHandshakes(server: Server): void {
  const pacer = new Pacer(1);
  const listeners = server.listeners("connection");
  server.removeAllListeners("connection").on("connection", (socket: Socket) => {
    const begin = (): void => {
      if (!socket.destroyed) for (const listener of listeners) listener.call(server, socket);
    };
    socket.on("error", ignore);
    pacer.turn(plainIp(socket.remoteAddress)).then(begin, () => socket.destroy());
  });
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
  readonly #admissions = new Pacer(relayLimits.admissionBatch);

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
    if (relay.config.upstream.tls.cert) paceHandshakes(this.server);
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
    const caller = { headers: request.headers, clientIp: plainIp(socket.remoteAddress) };
    let upstream: TunnelUpstream | undefined;
    let endpoint: string | undefined;
    try {
      await this.#started;
      endpoint = endpointInPath(request.url ?? "", tunnelPath, relay.edge?.baseDomain);
      if (!endpoint) throw new CulvertError(routingErrors.NOT_FOUND, `tunnels open at ${tunnelPath}ENDPOINT`);
      requireWebSocket(request);
      await this.#admissions.turn(caller.clientIp);
      if (socket.destroyed) return;
      upstream = this.#create(caller, endpoint);
      const expiresAtMs = await this.#check(caller, upstream);
      if (isExtended(request)) {
        const tunnel = this.#openTunnel(handshake, caller, upstream);
        if (tunnel) this.#adopt(tunnel, upstream, await firstMessage(tunnel));
      } else {
        // Piko's agent understands only an HTTP status, so its handshake waits for admission.
        upstream.greet = this.#openTunnel.bind(this, handshake, caller, upstream);
      }
      await this.#admit(upstream, expiresAtMs);
    } catch (cause) {
      const error = this.#logRefusal(cause, caller, endpoint);
      if (socket.bytesWritten === 0) refuseSocket(socket, upstream?.failure ?? error);
      upstream?.close(error);
    }
  }

  /** Returns the tunnel of the endpoint in the URL. */
  #openTunnel(
    { request, socket, head, keepAlive }: Handshake,
    caller: Caller,
    upstream: TunnelUpstream,
  ): AgentTunnel | undefined {
    const webSocket = acceptWebSocket(request, socket, head);
    if (!webSocket) {
      upstream.close(new CulvertError(tunnelErrors.TUNNEL_LOST));
      return undefined;
    }
    socket.off("error", ignore);
    const shared = isShared(request);
    const options = { role: "server", extended: isExtended(request), shared, keepAlive } as const;
    const connection = new Tunnel<AgentMessage, RelayMessage>(webSocket, socket, options);
    if (shared) this.#takeChannels(connection, caller);
    const tunnel = shared ? connection.addChannel() : connection;
    upstream.attach(tunnel);
    return tunnel;
  }

  #takeChannels(connection: Tunnel<AgentMessage, RelayMessage>, caller: Caller): void {
    let opening = 0;
    connection.onChannel = async (channel, hello, hadRoom) => {
      if (!hadRoom || opening >= relayLimits.openingChannels) {
        return refuseTunnel(channel, new CulvertError(relayErrors.RELAY_BUSY, "on this connection"));
      }
      opening++;
      await this.#acceptChannel(channel, caller, hello as Hello);
      opening--;
    };
  }

  /** A later tunnel of a shared connection passes every check that the first did. */
  async #acceptChannel(channel: AgentTunnel, caller: Caller, hello: Hello): Promise<void> {
    let upstream: TunnelUpstream | undefined;
    try {
      const name = typeof hello.endpoint === "string" ? hello.endpoint : "";
      upstream = this.#create(caller, canonicalEndpoint(name, this.#relay.edge?.baseDomain));
      upstream.attach(channel);
      await this.#admissions.turn(caller.clientIp);
      if (channel.closed) return;
      const expiresAtMs = await this.#check(caller, upstream);
      this.#adopt(channel, upstream, hello);
      await this.#admit(upstream, expiresAtMs);
    } catch (cause) {
      const error = this.#logRefusal(cause, caller, upstream?.record.endpoint);
      if (upstream) upstream.close(error);
      else refuseTunnel(channel, error);
    }
  }

  #create({ clientIp }: Caller, endpoint: string): TunnelUpstream {
    return new TunnelUpstream(this.#relay, {
      id: newId(),
      endpoint,
      protocol: "any",
      transport: "websocket",
      policyId: "",
      clientIp,
      credentialId: undefined,
      startedAtMs: Date.now(),
    });
  }

  /** Signs the caller in for this endpoint. Returns when that expires. */
  async #check({ headers, clientIp }: Caller, { record }: TunnelUpstream): Promise<number | undefined> {
    const { credentialId, expiresAtMs } = await this.#signIn(headers, record.endpoint, clientIp);
    if (this.#relay.state === "draining") throw new CulvertError(relayErrors.RELAY_DRAINING);
    record.credentialId = credentialId;
    return expiresAtMs;
  }

  async #admit(upstream: TunnelUpstream, expiresAtMs: number | undefined): Promise<void> {
    if (upstream.failure) throw upstream.failure;
    await this.#relay.upstreams.admit(upstream, upstream.available);
    upstream.goOnline();
    if (expiresAtMs !== undefined) upstream.expireAt(expiresAtMs);
  }

  #logRefusal(cause: unknown, { clientIp }: Caller, endpoint: string | undefined): CulvertError {
    const error = cause instanceof CulvertError ? cause : new CulvertError(routingErrors.INTERNAL);
    const fields = logFields({ endpoint, clientIp }, error);
    this.#log.warn(error === cause ? fields : { ...fields, err: cause }, "upstream refused");
    return error;
  }

  #adopt(tunnel: AgentTunnel, upstream: TunnelUpstream, hello: unknown): void {
    const { record } = upstream;
    const { nodeId, config } = this.#relay;
    upstream.adopt(checkHello(hello, Boolean(config.edge.url)));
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
