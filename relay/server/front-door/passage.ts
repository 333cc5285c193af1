import { type Duplex, Readable } from "node:stream";
import { errorReply } from "../../../shared/error-reply.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { timingHeader } from "../../../shared/headers.ts";
import { type Answer, Run, type Step } from "../../../shared/pipeline/steps.ts";
import { isBodiless } from "../../http1/response-head.ts";
import type { Call } from "../proxy/call.ts";
import { Forwarding, type Outgoing, type ReplyWriter } from "../proxy/forwarding.ts";
import { policyLines, upgradeLines } from "../proxy/headers.ts";
import { PeerTarget } from "../proxy/peer-target.ts";
import type { ProxyHost } from "../proxy/port.ts";
import type { ProxyResponse } from "../proxy/response.ts";
import { Search } from "../proxy/search.ts";
import { cameThroughProxy } from "../proxy/sign-in.ts";
import { serveTcp } from "../proxy/tcp.ts";
import type { Visitor, VisitorRequest } from "../proxy/visitor.ts";
import type { RelayExchange } from "./exchange.ts";
import { FieldList, toWire } from "./field-list.ts";
import { RelayReply } from "./reply.ts";
import type { Route } from "./routes.ts";
import { Watch } from "./watch.ts";

/**
 * One request's way through the pipeline in a relay: down the steps, to the service, and its reply back up.
 * Unless a step makes a promise or takes a body, all of it happens in the callbacks of the sockets.
 */
export class Passage implements ReplyWriter {
  readonly upgrading: boolean;
  watcher: ReplyWriter["watcher"] = undefined;
  readonly #relay: ProxyHost;
  readonly #exchange: RelayExchange;
  readonly #out: Visitor;
  readonly #watch: Watch | undefined;
  /** Where the reply is written: `#out`, through the watch if there is one. */
  readonly #writer: ReplyWriter;
  readonly #run: Run;
  readonly #reroute: ((exchange: RelayExchange) => void) | undefined;
  #forwarding: Forwarding | undefined = undefined;
  #reply: RelayReply | undefined = undefined;

  /** `reroute` is called in place of an error if the agents' policy has changed, and the request can run again. */
  constructor(
    relay: ProxyHost,
    exchange: RelayExchange,
    steps: Step[],
    reroute?: (exchange: RelayExchange) => void,
  ) {
    this.#relay = relay;
    this.#exchange = exchange;
    this.#out = exchange.response;
    this.#watch = Watch.of(relay.reports, exchange, this.#out);
    this.#writer = this.#watch ?? this.#out;
    this.#run = new Run(steps, exchange);
    this.#reroute = reroute;
    this.upgrading = this.#out.upgrading && maySwitch(this.#out.req);
    this.#out.watcher = this;
  }

  start(): void {
    try {
      const outcome = this.#run.request();
      if (outcome instanceof Promise)
        outcome.then((answer) => this.#proceed(answer)).catch((error) => this.#fail(error));
      else this.#proceed(outcome);
    } catch (error) {
      this.#fail(error);
    }
  }

  #proceed(answer: Answer | undefined): void {
    const { route, raw, clientLeft, response } = this.#exchange;
    if (answer) return void this.#answer(answer);
    if (clientLeft) return void this.#answer({ status: 499, headers: [], body: null });
    if (!route) throw new CulvertError(routingErrors.NO_UPSTREAM);
    if (route.protocol !== "any" && route.protocol !== (raw ? "tcp" : "http")) {
      throw new CulvertError(routingErrors.WRONG_PROTOCOL, `its agent serves ${route.protocol}`);
    }
    const checking = this.#relay.proxy.checkToken(response.req.headers, route.endpoint);
    if (checking) checking.then(() => this.#forward(route)).catch((error) => this.#fail(error));
    else this.#forward(route);
  }

  #forward(route: Route): void {
    const relay = this.#relay;
    const out = this.#out;
    const call = callOf(this.#exchange, route);
    out.call = call;
    if (call.raw) {
      const dialled = (): void => relay.reports?.answered(this.#exchange, 101);
      // The door takes a raw call only with an Upgrade header, which is HTTP/1's alone.
      serveTcp(relay, relay.proxy.router, call, out as ProxyResponse, dialled).catch((error) =>
        this.#fail(error),
      );
      return;
    }
    const outgoing = outgoingOf(this.#exchange, call, this.upgrading, relay.config.proxy.http.read_timeout);
    this.#forwarding = new Forwarding(outgoing, new Search(relay.proxy.router, call), this);
    this.#forwarding.start();
  }

  #fail(cause: unknown): void {
    if (!(cause instanceof CulvertError)) this.#relay.log.error({ err: cause }, "request failed");
    if (this.#out.fields) return void this.#writer.cutShort();
    const error = cause instanceof CulvertError ? cause : new CulvertError(routingErrors.INTERNAL);
    if (error.kind === relayErrors.REQUEST_TIMEOUT) this.#out.shouldKeepAlive = false;
    const { status, headers, body } = errorReply(error, this.#exchange.request.headers.get("accept"));
    this.#answer({ status, headers: Object.entries(headers), body });
  }

  #answer({ status, headers, body }: Answer): void {
    this.#stopService();
    const fields = headers.flatMap(([name, value]) => [name, toWire(value)]);
    this.#finish(new RelayReply(status, undefined, fields, true, Buffer.from(body ?? ""), ignore));
  }

  /** Takes the reply back through the steps, and sends it. */
  #finish(reply: RelayReply): void {
    this.#reply = reply;
    try {
      const running = this.#run.reply(reply);
      if (!running) return void this.#send(reply);
      // The service's body must wait for the head.
      reply.takeBody();
      running.then(() => this.#send(reply)).catch((error) => this.#failedOnReply(reply, error));
    } catch (error) {
      this.#failedOnReply(reply, error);
    }
  }

  #failedOnReply({ held }: RelayReply, error: unknown): void {
    this.#fail(
      held?.cutShort
        ? new CulvertError(routingErrors.UPSTREAM_UNREACHABLE, "its reply was cut short")
        : error,
    );
  }

  #send(reply: RelayReply): void {
    reply.sendHeadTo(this.#writer);
    this.#relay.reports?.answered(this.#exchange, reply.status);
    if (reply.body) void reply.sendBodyTo(this.#writer);
  }

  #stopService(): void {
    const { watcher } = this;
    this.watcher = undefined;
    watcher?.onReplyClosed();
  }

  #served(fields: string[]): string[] {
    const exchange = this.#exchange;
    const target = this.#forwarding?.target;
    const nodeId = target instanceof PeerTarget ? target.nodeId : this.#relay.nodeId;
    exchange.backend = { nodeId };
    if (exchange.wantsTiming) {
      const headers = new FieldList(fields);
      const [dialMs, reused] = headers.get(timingHeader)?.split(",") ?? [];
      headers.delete(timingHeader);
      exchange.backend = { nodeId, dialDurationMs: Number(dialMs), connectionReused: reused === "1" };
    }
    return fields;
  }

  /** The visitor has its reply, or has gone. */
  onReplyClosed(): void {
    this.#watch?.onReplyClosed();
    const reply = this.#reply;
    if (reply?.body && !(reply.body instanceof Uint8Array)) reply.body.cancel();
    // Steps that hold something until the reply must still let go of it.
    if (reply) this.#stopService();
    else if (this.#forwarding) this.#answer({ status: 499, headers: [], body: null });
  }

  sendInterim(status: number, fields: string[]): void {
    this.#out.sendInterim(status, fields);
  }

  sendHead(status: number, reason: string | undefined, fields: string[]): void {
    const hasBody = !isBodiless(status, this.#exchange.request.method);
    this.#finish(
      new RelayReply(status, reason, this.#served(fields), hasBody, undefined, () => this.#stopService()),
    );
  }

  sendBody(piece: Buffer, last: boolean): boolean {
    const reply = this.#reply as RelayReply;
    if (!reply.body) return this.#writer.sendBody(piece, last);
    reply.held?.push(piece);
    return false;
  }

  whenDrained(resume: () => void): void {
    if (this.#reply?.body) this.#reply.held?.whenRead(resume);
    else this.#out.whenDrained(resume);
  }

  flush(): void {
    if (!this.#reply?.body) this.#out.flush();
  }

  sendEnd(trailers: string[] | undefined): void {
    if (this.#reply?.body) this.#reply.held?.close("ended", trailers);
    else this.#writer.sendEnd(trailers);
  }

  cutShort(): void {
    if (this.#reply?.body) this.#reply.held?.close("cut");
    else this.#writer.cutShort();
  }

  switchProtocols(fields: string[], protocol: string | undefined): Duplex {
    this.#reply = new RelayReply(101, undefined, this.#served(fields), false, undefined, ignore);
    // A reply with no body gives a step nothing to wait for.
    this.#run.reply(this.#reply)?.catch(() => this.#out.destroy());
    this.#relay.reports?.answered(this.#exchange, 101);
    return this.#writer.switchProtocols(fields, protocol);
  }

  sendError(error: CulvertError, unseen: boolean): void {
    const exchange = this.#exchange;
    const bodyLeft = !exchange.hasBody || exchange.heldBody;
    if (!(this.#reroute && unseen && bodyLeft && error.kind === routingErrors.STALE_ROUTE))
      return void this.#fail(error);
    // The steps hear of the error, and the visitor does not.
    const { status, headers } = errorReply(error, undefined);
    const unsent = new RelayReply(
      status,
      undefined,
      Object.entries(headers).flat(),
      false,
      undefined,
      ignore,
    );
    this.#run.reply(unsent)?.catch(ignore);
    this.#watch?.stop();
    this.#reroute(exchange);
  }
}

/**
 * No step sees what follows a switch. So there is none to more HTTP, and none on OPTIONS, which a guard may let
 * through for a browser's preflight.
 */
function maySwitch({ method, headers }: VisitorRequest): boolean {
  return method !== "OPTIONS" && !/(^|,)\s*(tls|https?)\b/i.test(headers.upgrade ?? "");
}

function callOf(
  { client, request, headers, host, pinnedHeaders, response, raw, wantsTiming }: RelayExchange,
  route: Route,
): Call {
  const earlier = headers.get("x-forwarded-for");
  const restore =
    pinnedHeaders && Object.entries(pinnedHeaders).map(([name, value]) => [name, toWire(value)]);
  return {
    from: "client",
    ownConnection: !cameThroughProxy(response.req.headers),
    endpoint: route.endpoint,
    policyId: route.policyId,
    raw,
    method: request.method,
    target: client.target,
    host,
    clientHost: client.host,
    scheme: client.scheme,
    clientIp: client.ip,
    clientPort: client.port ?? 0,
    forwardedFor: earlier ? `${toWire(earlier)}, ${client.ip}` : client.ip,
    restore: restore && Object.fromEntries(restore),
    timing: wantsTiming,
  };
}

function outgoingOf(
  { headers, heldBody, response }: RelayExchange,
  call: Call,
  upgrading: boolean,
  stallMs: number,
): Outgoing {
  const request = response.req;
  const body = heldBody
    ? { stream: Readable.from([Buffer.from(heldBody)]), length: heldBody.length }
    : response.bodySource({ stallMs });
  const length = body ? body.length : request.headers["content-length"];
  let lines = policyLines(headers.list, heldBody !== undefined);
  if (length !== undefined) lines += `Content-Length: ${length}\r\n`;
  else if (body) lines += `Transfer-Encoding: ${request.headers["transfer-encoding"]}\r\n`;
  if (upgrading) lines += upgradeLines(request.headers.upgrade);
  const expectsContinue = !heldBody && request.headers.expect !== undefined;
  return { call, lines, body, visitor: request.socket, expectsContinue };
}

function ignore(): void {}
