import type { IncomingHttpHeaders, Server, ServerOptions } from "node:http";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { requireEndpoint } from "../../../shared/tokens.ts";
import { policyPath } from "../core/context.ts";
import { type Authenticator, createAuthenticator } from "../listen/authenticator.ts";
import { takeRequests } from "../listen/intake.ts";
import { ProxyRequest } from "../listen/node-http.ts";
import { createPortServer } from "../listen/tls.ts";
import type { TunnelHost } from "../upstream/tunnel-upstream.ts";
import { type AccessLog, createAccessLog } from "./access-log.ts";
import { type Call, type CallReader, createCallReader, forwardedHeader } from "./call.ts";
import { Forwarding, type Outgoing } from "./forwarding.ts";
import { requestLines, upgradeLines } from "./headers.ts";
import { ProxyMetrics } from "./metrics.ts";
import { bodyOf } from "./request-body.ts";
import { ProxyResponse } from "./response.ts";
import type { Router } from "./router.ts";
import { Search } from "./search.ts";
import { serveTcp } from "./tcp.ts";
import type { Visitor } from "./visitor.ts";
import { preferWholeHost } from "./whole-host.ts";

/** As in nginx: the client left before there was an answer. */
const clientGoneStatus = 499;

export type ProxyHost = TunnelHost & { readonly proxy: ProxyPort };

/** Where requests for endpoints arrive: from clients, the edge and other relays. */
export class ProxyPort {
  readonly server: Server;
  readonly router: Router;
  /** When a request last finished. */
  lastActiveMs = Number.NEGATIVE_INFINITY;
  readonly #relay: TunnelHost;
  readonly #started: Promise<void>;
  readonly #readCall: CallReader;
  readonly #authenticator: Authenticator | undefined;
  readonly #metrics: ProxyMetrics;
  readonly #accessLog: AccessLog | undefined;
  readonly #replyClosed: (this: Visitor) => void;

  /** Requests wait for `started`, since until then the relay does not know the cluster. */
  constructor(relay: TunnelHost, router: Router, started: Promise<void>) {
    const { proxy } = relay.config;
    this.#relay = relay;
    this.router = router;
    this.#started = started;
    this.#readCall = createCallReader(relay.config);
    this.#authenticator = createAuthenticator("proxy", proxy);
    this.#metrics = new ProxyMetrics(relay.metrics, relay.upstreams, router);
    this.#accessLog = createAccessLog(proxy.access_log, relay.log);
    const finish = (reply: Visitor): void => this.#finish(reply);
    this.#replyClosed = function (this: Visitor): void {
      finish(this);
    };
    this.server = createPortServer("proxy", proxy.tls, relay.log, {
      IncomingMessage: ProxyRequest,
      ServerResponse: ProxyResponse as ServerOptions["ServerResponse"],
      maxHeaderSize: proxy.http.max_header_bytes || 1024 * 1024,
      keepAliveTimeout: Math.ceil(proxy.http.idle_timeout),
      headersTimeout: Math.ceil(proxy.http.read_header_timeout || proxy.http.read_timeout),
      requestTimeout: 0,
      connectionsCheckingInterval: 1000,
      highWaterMark: 64 * 1024,
      keepAlive: true,
      keepAliveInitialDelay: 30_000,
    });
    this.server.maxConnections = relayLimits.proxyConnections;
    takeRequests<ProxyResponse>(this.server, {
      request: (reply) => this.#accept(reply),
      upgrade: (request, socket, head) =>
        this.#accept(ProxyResponse.forUpgrade(request as ProxyRequest, socket, head)),
      // It is the service that answers an Expect header.
      takesExpectations: true,
    });
  }

  get inFlight(): number {
    return this.#metrics.inFlight;
  }

  /** Counts a request as in flight, and logs it when it is over. */
  track(reply: Visitor): void {
    this.#metrics.inFlight++;
    reply.relay = this.#relay;
    reply.on("close", this.#replyClosed);
  }

  /** Runs `proxy.auth`. Throws, or returns a promise if the token is new to it. */
  checkToken(headers: IncomingHttpHeaders, endpoint: string): Promise<void> | undefined {
    const authenticator = this.#authenticator;
    if (!authenticator) return undefined;
    const baseDomain = this.#relay.edge?.baseDomain;
    const token = authenticator.recall(headers);
    if (!token)
      return authenticator.check(headers).then((checked) => requireEndpoint(checked, endpoint, baseDomain));
    requireEndpoint(token, endpoint, baseDomain);
    return undefined;
  }

  #accept(reply: ProxyResponse): void {
    const { url, headers } = reply.req;
    // A visitor's request for that path comes with the mark of the relay that forwarded it.
    const policies = url === policyPath && !headers[forwardedHeader] && this.#relay.edge?.policies;
    if (policies) {
      policies.answer(reply.req).then(
        (text) => reply.end(text),
        (error) => this.#refuse(reply, error),
      );
      return;
    }
    this.track(reply);
    if (this.#relay.state === "starting") this.#started.then(() => this.#authorize(reply));
    else this.#authorize(reply);
  }

  #authorize(reply: ProxyResponse): void {
    const { headers } = reply.req;
    try {
      const call = this.#readCall(reply.req);
      preferWholeHost(call, headers, this.#relay, this.router.waitingRoom);
      reply.call = call;
      // The relay that signed a forwarded request has checked its token.
      const checking = call.from === "peer" ? undefined : this.checkToken(headers, call.endpoint);
      if (checking)
        checking.then(() => this.#serve(call, reply)).catch((error) => this.#refuse(reply, error));
      else this.#serve(call, reply);
    } catch (error) {
      this.#refuse(reply, error);
    }
  }

  #serve(call: Call, reply: ProxyResponse): void {
    const relay = this.#relay;
    const { router } = this;
    if (reply.socket?.destroyed !== false) return;
    if (call.raw) serveTcp(relay, router, call, reply).catch((error) => this.#refuse(reply, error));
    else new Forwarding(this.#outgoing(call, reply), new Search(router, call), reply).start();
  }

  #outgoing(call: Call, { req: request, upgrading }: ProxyResponse): Outgoing {
    const { headers } = request;
    const stallMs = this.#relay.config.proxy.http.read_timeout;
    return {
      call,
      lines: requestLines(request, call) + (upgrading ? upgradeLines(headers.upgrade) : ""),
      body: bodyOf(request, { endMark: call.endMark, stallMs }),
      visitor: request.socket,
      expectsContinue: headers.expect !== undefined,
      pikoAuthorization: headers["x-piko-authorization"] as string | undefined,
    };
  }

  #refuse(reply: ProxyResponse, cause: unknown): void {
    if (!(cause instanceof CulvertError)) this.#relay.log.error({ err: cause }, "request failed");
    if (reply.fields) reply.destroy();
    else if (cause instanceof CulvertError) reply.sendError(cause, true);
    else reply.sendError(new CulvertError(routingErrors.INTERNAL), false);
  }

  #finish(reply: Visitor): void {
    reply.watcher?.onReplyClosed();
    this.lastActiveMs = performance.now();
    const status = reply.fields ? reply.statusCode : clientGoneStatus;
    const durationMs = this.lastActiveMs - reply.startedAtMs;
    this.#metrics.inFlight--;
    this.#metrics.record(reply, status, durationMs);
    this.#accessLog?.(reply, status, durationMs);
  }
}
