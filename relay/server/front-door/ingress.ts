import { createServer, type IncomingMessage, type Server, type ServerOptions } from "node:http";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { controlLabels, hostnameOf, tunnelPath } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { portErrors } from "../../../shared/errors/ports.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { forwardedScheme } from "../../../shared/headers.ts";
import type { TlsFacts } from "../../../shared/hop.ts";
import { portLimits } from "../../../shared/limits/ports.ts";
import { edgeSecrets } from "../config/schema.ts";
import type { EdgeLink, RelayContext } from "../core/context.ts";
import { publicTlsPort } from "../listen/advertise.ts";
import { takeRequests } from "../listen/intake.ts";
import { enforceTimeouts, ProxyRequest } from "../listen/node-http.ts";
import { replyWithError } from "../listen/refusal.ts";
import { Forwarding } from "../proxy/forwarding.ts";
import { ProxyResponse } from "../proxy/response.ts";
import { edgeRequestFor } from "./edge-request.ts";
import { EdgeTarget } from "./edge-target.ts";

/** How a connection came through the TLS port. */
export interface Secured {
  serverName: string;
  facts: TlsFacts;
}

const challengePath = /^\/\.well-known\/acme-challenge\/([\w-]{1,256})$/;
const validHost = /^(\[[\da-f:.]+\]|[\w.-]+)(:\d{0,5})?$/i;

export function ownHostsOf({ baseDomain }: EdgeLink): string[] {
  return baseDomain
    ? [baseDomain, ...Object.values(controlLabels).map((label) => `${label}.${baseDomain}`)]
    : [];
}

/** Serves HTTP/1.1 on the public ports, by handing each request to the edge with its client's facts. */
export class Ingress {
  readonly #relay: RelayContext;
  readonly #edge: EdgeLink;
  readonly #server: Server;
  readonly #target: EdgeTarget;
  readonly #secured = new WeakMap<Socket, Secured>();
  #inFlight = 0;
  #challenges = 0;

  constructor(relay: RelayContext, edge: EdgeLink) {
    this.#relay = relay;
    this.#edge = edge;
    this.#target = new EdgeTarget(relay.config.edge.url);
    const { read_header_timeout, idle_timeout, max_header_bytes } = relay.config.proxy.http;
    this.#server = createServer({
      IncomingMessage: ProxyRequest,
      ServerResponse: ProxyResponse as ServerOptions["ServerResponse"],
      requestTimeout: 0,
      keepAliveTimeout: idle_timeout,
      connectionsCheckingInterval: 1000,
      maxHeaderSize: Math.min(max_header_bytes || Number.POSITIVE_INFINITY, portLimits.publicHeaderBytes),
    });
    this.#server.headersTimeout = read_header_timeout;
    takeRequests<ProxyResponse>(this.#server, {
      request: (response) => this.#request(response),
      upgrade: (request, socket, head) => this.#upgrade(request, socket, head),
    });
    enforceTimeouts(this.#server);
  }

  accept(socket: Socket, secured?: Secured): void {
    if (secured) this.#secured.set(socket, secured);
    this.#server.emit("connection", socket);
  }

  /** Lets requests in flight finish, until the deadline. */
  async close(deadlineMs: number): Promise<void> {
    while (this.#inFlight > 0 && Date.now() < deadlineMs) await sleep(20);
    this.#server.closeAllConnections();
    this.#target.close();
  }

  #request(response: ProxyResponse): void {
    this.#inFlight++;
    response.once("close", () => this.#inFlight--);
    if (this.#relay.state === "draining") response.shouldKeepAlive = false;
    this.#watchForStalls(response);
    void this.#serve(response);
  }

  /** A quiet stream is left alone. A body that is not being sent, or a reply that is not being read, is not. */
  #watchForStalls(response: ProxyResponse): void {
    const { read_timeout, write_timeout } = this.#relay.config.proxy.http;
    if (!read_timeout || !write_timeout) return;
    const limitMs = Math.max(read_timeout, write_timeout);
    response.setTimeout(limitMs, () => {
      if (!response.req.complete || response.writableNeedDrain) response.destroy();
    });
  }

  #upgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on("error", () => {});
    if (this.#isAgent(request)) this.#relay.acceptTunnel(request, socket, head);
    else void this.#serve(ProxyResponse.forUpgrade(request as ProxyRequest, socket, head));
  }

  #isAgent({ socket, url }: IncomingMessage): boolean {
    const { ports, upstream } = this.#relay.config;
    // This port does not ask for the client certificates that the upstream port would.
    if (!ports.tls.accept_agents || upstream.tls.client_cas || !url?.startsWith(tunnelPath)) return false;
    return ownHostsOf(this.#edge).includes(this.#secured.get(socket)?.serverName ?? "");
  }

  async #serve(response: ProxyResponse): Promise<void> {
    const { req: request } = response;
    const secured = this.#secured.get(request.socket);
    const host = request.headers.host ?? secured?.serverName ?? "";
    try {
      if (!validHost.test(host) || !request.url?.startsWith("/")) {
        throw new CulvertError(
          relayErrors.BAD_REQUEST,
          "expected a Host header, and a target that starts with /",
        );
      }
      const hostname = hostnameOf(host);
      if (secured && hostname !== secured.serverName) throw new CulvertError(portErrors.MISDIRECTED_REQUEST);
      if (!secured && (await this.#answerPlain(hostname, response))) return;
      if (request.socket.destroyed) return;
      const secrets = edgeSecrets(this.#relay.config);
      const httpsPort = secured ? undefined : this.#httpsPort();
      const outgoing = edgeRequestFor(response, host, secured?.facts, secrets, httpsPort);
      response.once("close", () => response.watcher?.onReplyClosed());
      new Forwarding(outgoing, this.#target, response).start();
    } catch (error) {
      replyWithError(
        response,
        error instanceof CulvertError ? error : new CulvertError(relayErrors.BAD_REQUEST),
      );
    }
  }

  /** Undefined where the TLS port may be there only to pass TLS tunnels through. */
  #httpsPort(): number | undefined {
    const { tls, acme } = this.#relay.config.ports;
    const served = tls.certs.length > 0 || acme.directory_url || this.#edge.publicUrl?.protocol === "https:";
    return served ? publicTlsPort(this.#relay) : undefined;
  }

  /** Answers an ACME challenge, or sends a client of the edge's own hosts to TLS. False for anything else. */
  async #answerPlain(hostname: string, response: ProxyResponse): Promise<boolean> {
    const target = response.req.url ?? "/";
    const token = challengePath.exec(target)?.[1];
    const answer = token && (await this.#askChallenge(hostname, token));
    if (answer) {
      response.writeHead(200, { "content-type": "application/octet-stream" }).end(answer);
      return true;
    }
    const port = publicTlsPort(this.#relay);
    if (!port || !ownHostsOf(this.#edge).includes(hostname)) return false;
    // Behind a balancer that ends TLS, the redirect would loop.
    if (forwardedScheme(response.req.headers["x-forwarded-proto"] as string) === "https") return false;
    response
      .writeHead(308, { location: `https://${hostname}${port === 443 ? "" : `:${port}`}${target}` })
      .end();
    return true;
  }

  /** Strangers can ask for this, and each call is work for the edge's one Store. */
  #askChallenge(hostname: string, token: string): Promise<string | null> {
    if (this.#challenges >= portLimits.pendingNames) {
      throw new CulvertError(routingErrors.EDGE_UNAVAILABLE, "too many challenges are being looked up");
    }
    this.#challenges++;
    const answer = this.#edge.call<string | null>("ports/answer-challenge", { hostname, token });
    return answer.finally(() => this.#challenges--);
  }
}
