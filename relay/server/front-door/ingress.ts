import { createServer, type IncomingMessage, type Server, type ServerOptions } from "node:http";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { ownHostsOf } from "../../../shared/catalogue/names.ts";
import { hostnameOf, tunnelPath } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { portErrors } from "../../../shared/errors/ports.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { forwardedScheme } from "../../../shared/headers.ts";
import type { TlsFacts } from "../../../shared/hop.ts";
import { portLimits } from "../../../shared/limits/ports.ts";
import type { Client } from "../../../shared/pipeline/exchange.ts";
import { edgeSecrets } from "../config/schema.ts";
import type { EdgeLink } from "../core/context.ts";
import { publicTlsPort } from "../listen/advertise.ts";
import { takeRequests } from "../listen/intake.ts";
import { plainIp } from "../listen/listen.ts";
import { enforceTimeouts, ProxyRequest } from "../listen/node-http.ts";
import { Forwarding } from "../proxy/forwarding.ts";
import type { ProxyHost } from "../proxy/port.ts";
import { ProxyResponse } from "../proxy/response.ts";
import { sendWhole, type Visitor } from "../proxy/visitor.ts";
import { Door } from "./door.ts";
import { edgeRequestFor, relaySignature } from "./edge-request.ts";
import { EdgeTarget } from "./edge-target.ts";
import { Http2Connections } from "./http2/connections.ts";

/** How a connection came through the TLS port. */
export interface Secured {
  serverName: string;
  facts: TlsFacts;
  http2: boolean;
  /** Whether it may carry requests for another name. Browsers send those that its certificate covers. */
  suits(name: string): Promise<boolean>;
}

const challengePath = /^\/\.well-known\/acme-challenge\/([\w-]{1,256})$/;
const validHost = /^(\[[\da-f:.]+\]|[\w.-]+)(:\d{0,5})?$/i;

/** Serves HTTP on the public ports, through the relay's front door or the edge's. */
export class Ingress {
  readonly #relay: ProxyHost;
  readonly #edge: EdgeLink;
  readonly #server: Server;
  readonly #http2: Http2Connections;
  readonly #door: Door;
  readonly #secrets: string[];
  readonly #target: EdgeTarget;
  readonly #secured = new WeakMap<Socket, Secured>();
  #inFlight = 0;
  #challenges = 0;

  constructor(relay: ProxyHost, edge: EdgeLink) {
    this.#relay = relay;
    this.#edge = edge;
    this.#target = new EdgeTarget(relay.config.edge.url);
    this.#secrets = edgeSecrets(relay.config);
    this.#door = new Door(relay, edge, (response, client) => this.#passToEdge(response, client));
    const { read_header_timeout, idle_timeout, max_header_bytes } = relay.config.proxy.http;
    const headerBytes = Math.min(max_header_bytes || Number.POSITIVE_INFINITY, portLimits.publicHeaderBytes);
    this.#http2 = new Http2Connections(relay, headerBytes, (visitor, socket) => this.#serve(visitor, socket));
    this.#server = createServer({
      IncomingMessage: ProxyRequest,
      ServerResponse: ProxyResponse as ServerOptions["ServerResponse"],
      requestTimeout: 0,
      keepAliveTimeout: idle_timeout,
      connectionsCheckingInterval: 1000,
      highWaterMark: 64 * 1024,
      maxHeaderSize: headerBytes,
    });
    this.#server.headersTimeout = read_header_timeout;
    takeRequests<ProxyResponse>(this.#server, {
      request: (response) => this.#serve(response, response.req.socket),
      upgrade: (request, socket, head) => this.#upgrade(request, socket, head),
      takesExpectations: true,
    });
    enforceTimeouts(this.#server);
  }

  accept(socket: Socket, secured?: Secured): void {
    if (secured) this.#secured.set(socket, secured);
    if (secured?.http2) this.#http2.accept(socket);
    else this.#server.emit("connection", socket);
  }

  /** For when the ports stop listening. An HTTP/1 visitor is told by its next reply. */
  drain(): void {
    this.#http2.drain();
  }

  /** Lets requests to the edge finish, until the deadline. */
  async close(deadlineMs: number): Promise<void> {
    while (this.#inFlight > 0 && Date.now() < deadlineMs) await sleep(20);
    this.#server.closeAllConnections();
    this.#http2.close();
    this.#target.close();
  }

  /** A quiet stream is left alone. A body that is not being sent, or a reply that is not being read, is not. */
  #watchForStalls(response: Visitor): void {
    const { read_timeout, write_timeout } = this.#relay.config.proxy.http;
    if (!read_timeout || !write_timeout) return;
    response.dropIfStalled(Math.max(read_timeout, write_timeout));
  }

  #upgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on("error", () => {});
    if (this.#isAgent(request)) this.#relay.acceptTunnel(request, socket, head);
    else this.#serve(ProxyResponse.forUpgrade(request as ProxyRequest, socket, head), socket);
  }

  #isAgent({ socket, url }: IncomingMessage): boolean {
    const { ports, upstream } = this.#relay.config;
    // This port does not ask for the client certificates that the upstream port would.
    if (!ports.tls.accept_agents || upstream.tls.client_cas || !url?.startsWith(tunnelPath)) return false;
    return ownHostsOf(this.#edge.baseDomain).includes(this.#secured.get(socket)?.serverName ?? "");
  }

  #serve(response: Visitor, socket: Socket): void {
    const { method, headers, url: target = "" } = response.req;
    const secured = this.#secured.get(socket);
    const host = headers.host ?? secured?.serverName ?? "";
    if (!validHost.test(host) || !(target.startsWith("/") || (target === "*" && method === "OPTIONS"))) {
      const detail = "expected a Host header, and a target that starts with /";
      return void response.sendError(new CulvertError(relayErrors.BAD_REQUEST, detail), true);
    }
    const client: Client = {
      ip: plainIp(socket.remoteAddress),
      port: socket.remotePort,
      scheme: secured ? "https" : "http",
      httpsPort: secured ? undefined : this.#httpsPort(),
      host,
      target,
      acceptEncoding: headers["accept-encoding"] ?? "",
      tls: secured?.facts,
      platform: undefined,
    };
    const token = secured ? undefined : challengePath.exec(target)?.[1];
    if (token) void this.#answerChallenge(token, response, client);
    else if (secured && hostnameOf(host) !== secured.serverName)
      void this.#serveOtherName(response, client, secured);
    else this.#route(response, client);
  }

  /** A 421 makes a browser ask again, on a connection to the right name. */
  async #serveOtherName(response: Visitor, client: Client, { http2, suits }: Secured): Promise<void> {
    if (http2 && (await suits(hostnameOf(client.host)).catch(() => false))) this.#route(response, client);
    else response.sendError(new CulvertError(portErrors.MISDIRECTED_REQUEST), true);
  }

  #route(response: Visitor, client: Client): void {
    const location = client.scheme === "http" && this.#overTls(response, client);
    if (location) sendWhole(response, 308, ["location", location], "");
    else if (relaySignature(response.req, this.#secrets)) this.#passToEdge(response, client);
    else this.#door.serve({ response, client });
  }

  #passToEdge(response: Visitor, client: Client): void {
    if (response.req.socket.destroyed) return;
    if (!response.upgrading) {
      this.#inFlight++;
      response.on("close", () => this.#inFlight--);
      if (this.#relay.state === "draining") response.shouldKeepAlive = false;
      this.#watchForStalls(response);
    }
    try {
      const outgoing = edgeRequestFor(response, client, this.#secrets);
      if (response.req.headers.expect !== undefined) response.sendInterim(100, []);
      response.on("close", () => response.watcher?.onReplyClosed());
      new Forwarding(outgoing, this.#target, response).start();
    } catch (error) {
      response.sendError(
        error instanceof CulvertError ? error : new CulvertError(relayErrors.BAD_REQUEST),
        true,
      );
    }
  }

  /** Undefined where the TLS port may be there only to pass TLS tunnels through. */
  #httpsPort(): number | undefined {
    const { tls, acme } = this.#relay.config.ports;
    const served = tls.certs.length > 0 || acme.directory_url || this.#edge.publicUrl?.protocol === "https:";
    return served ? publicTlsPort(this.#relay) : undefined;
  }

  /** Where a plain request is sent: one for the edge's own hosts, or with `ports.http.redirect` any. */
  #overTls({ req }: Visitor, { host, target }: Client): string | undefined {
    const hostname = hostnameOf(host);
    const always = this.#relay.config.ports.http.redirect && !challengePath.test(target);
    const port =
      (always || ownHostsOf(this.#edge.baseDomain).includes(hostname)) && publicTlsPort(this.#relay);
    // Behind a balancer that ends TLS, the redirect would loop.
    if (!port || (!always && forwardedScheme(req.headers["x-forwarded-proto"] as string) === "https"))
      return undefined;
    return `https://${hostname}${port === 443 ? "" : `:${port}`}${target === "*" ? "" : target}`;
  }

  /** A challenge that is not ours may be the service's own. Strangers can ask, and each call is work for the Store. */
  async #answerChallenge(token: string, response: Visitor, client: Client): Promise<void> {
    const edge = this.#edge;
    if (this.#challenges >= portLimits.pendingNames) {
      const detail = "too many challenges are being looked up";
      return void response.sendError(new CulvertError(routingErrors.EDGE_UNAVAILABLE, detail), true);
    }
    this.#challenges++;
    const ask = (): Promise<string | null> =>
      edge.call("ports/answer-challenge", { hostname: hostnameOf(client.host), token });
    const proof = await edge.whileAnswering(ask).catch(() => undefined);
    this.#challenges--;
    if (proof) sendWhole(response, 200, ["content-type", "application/octet-stream"], proof);
    else this.#route(response, client);
  }
}
