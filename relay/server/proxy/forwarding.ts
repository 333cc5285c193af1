import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { idempotentMethods, timingHeader } from "../../../shared/headers.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { type ResponseHead, readTrailers } from "../../http1/response-head.ts";
import { splice } from "../../tunnel/splice.ts";
import type { RelayContext } from "../core/context.ts";
import type { Call } from "./call.ts";
import { Connection, type ConnectionUser } from "./connection.ts";
import { findField, requestLines, responseFields } from "./headers.ts";
import { PeerTarget } from "./peer-target.ts";
import { hasBody, RequestBody } from "./request-body.ts";
import type { ProxyResponse } from "./response.ts";
import { mayForward, type Router } from "./router.ts";
import { Search } from "./search.ts";
import { keepSignIn, type SignIn, signsInConnection, takeSignIn } from "./sign-in.ts";
import type { Failure, Target } from "./target.ts";

/** One HTTP request, from the choice of an upstream to the end of the response. */
export class Forwarding extends Search implements ConnectionUser {
  readonly #relay: RelayContext;
  readonly #reply: ProxyResponse;
  readonly #lines: string;
  readonly #body: RequestBody | undefined;
  #target!: Target;
  #connection: Connection | undefined = undefined;
  #head: ResponseHead | undefined = undefined;
  /** The wait for the response's head. */
  #timer: NodeJS.Timeout | undefined = undefined;
  #dialMs = 0;
  #awaitsContinue: boolean;
  /** Tries that failed after a service may have seen them. */
  #deliveries = 0;
  #mayReuse: boolean;
  /** Whether the service may take whatever else comes on this connection to be from the same visitor. */
  #signedIn = false;
  #over = false;

  constructor(relay: RelayContext, router: Router, call: Call, reply: ProxyResponse) {
    super(router, call);
    const request = reply.req;
    this.#relay = relay;
    this.#reply = reply;
    this.#lines = requestLines(request, call);
    if (reply.upgrading) this.#lines += `Connection: Upgrade\r\nUpgrade: ${request.headers.upgrade}\r\n`;
    this.#body = hasBody(request)
      ? new RequestBody(request, () => this.#bodyMoved(), call.endMark)
      : undefined;
    this.#body?.limitStalls(relay.config.proxy.http.read_timeout, () => this.#requestStalled());
    this.#awaitsContinue = request.headers.expect !== undefined;
    this.#mayReuse = this.#body?.small ?? true;
    reply.watcher = this;
  }

  start(): void {
    const signIn = takeSignIn(this.#reply.req.socket, this.call);
    this.#signedIn = signIn !== undefined;
    if (signIn) this.attempt(signIn.target, signIn);
    else this.search();
  }

  get method(): string {
    return this.call.method;
  }

  /** Not PUT or DELETE: a copy that arrives late could undo a newer write. */
  get movable(): boolean {
    const reads = /^(GET|HEAD|OPTIONS)$/.test(this.call.method);
    return reads && this.#deliveries + 1 < relayLimits.deliveries && this.#body?.replayable !== false;
  }

  protected override attempt(target: Target, signIn?: SignIn): void {
    this.#target = target;
    const timeoutMs = this.router.timeoutMs(this.call, target);
    if (timeoutMs > 0) this.#timer = setTimeout(Forwarding.#timedOut, timeoutMs, this);
    const startMs = performance.now();
    const used =
      this.#mayReuse && !signIn
        ? target.pool.take(idempotentMethods.has(this.call.method), startMs)
        : undefined;
    if (used) {
      this.#send(used);
      return;
    }
    const connected = (connection: Connection): void => {
      this.#dialMs = performance.now() - startMs;
      if (this.#over) connection.close();
      else this.#send(connection);
    };
    const failed = (cause: unknown): void => this.#failed(target.failure(true, cause));
    let opening: Connection | Promise<Connection>;
    try {
      opening = signIn ? resume(signIn, this.call) : target.connect(this.call);
    } catch (cause) {
      opening = Promise.reject(cause);
    }
    if (opening instanceof Connection) connected(opening);
    else opening.then(connected, failed);
  }

  #send(connection: Connection): void {
    const { call } = this;
    const body = this.#body;
    const target = this.#target;
    const token = this.#reply.req.headers["x-piko-authorization"];
    this.#connection = connection;
    // A body that came with its head is read in the next tick, and can leave in the same write.
    if (body) connection.stream.cork();
    const head = target.head(call, this.#lines, token as string | undefined);
    this.#signedIn ||= signsInConnection(head);
    connection.send(head, this);
    if (body) {
      body.sendTo(connection.stream);
      process.nextTick(() => connection.stream.uncork());
    }
    if (target instanceof PeerTarget || connection.uses > 1 || !(call.timing || body?.small === false))
      return;
    const sentMs = performance.now();
    const taken = (): void => {
      if (this.#connection !== connection || this.#head) return;
      this.#dialMs += performance.now() - sentMs;
      if (body?.small !== false) return;
      body.markTaken();
      // The relay that forwarded the request holds back the rest of its body until it hears this.
      if (!mayForward(call)) this.#reply.writeProcessing();
    };
    if (connection.early) connection.early.accepted().then(taken, () => {});
    else taken();
  }

  onInterim({ status }: ResponseHead): void {
    this.#body?.markTaken();
    if (status !== 100 || !this.#awaitsContinue) return;
    this.#awaitsContinue = false;
    if (this.#reply.req.httpVersionMinor > 0) this.#reply.writeContinue();
  }

  onHead(head: ResponseHead): void {
    const reply = this.#reply;
    const target = this.#target;
    const connection = this.#connection as Connection;
    const refusal = target instanceof PeerTarget ? target.refusal(head) : undefined;
    if (refusal) {
      this.#failed(refusal);
    } else if (head.status === 101 && !reply.upgrading) {
      this.onMalformed("it switched protocols unasked");
    } else {
      clearTimeout(this.#timer);
      this.#head = head;
      connection.responding = true;
      this.#body?.limitStalls(0);
      this.#body?.markTaken();
      if (head.status === 101) return;
      if (this.#relay.state === "draining") reply.shouldKeepAlive = false;
      const fields = this.#fields(head, connection);
      // Last, because Node garbles a non-ASCII Content-Disposition that follows it.
      if (head.contentLength !== undefined) fields.push("Content-Length", head.contentLength);
      reply.sendHead(head.status, head.reason, fields);
    }
  }

  onBody(piece: Buffer, last: boolean): void {
    const stream = this.#connection?.stream;
    if (this.#reply.sendBody(piece, last) || !stream || stream.isPaused()) return;
    stream.pause();
    this.#reply.limitStall(this.#relay.config.proxy.http.write_timeout);
    this.#reply.once("drain", () => this.#over || stream.resume());
  }

  onCaughtUp(): void {
    this.#reply.flush();
  }

  onComplete(trailers: string[] | undefined, surplus: Buffer | undefined): void {
    const reply = this.#reply;
    const connection = this.#connection as Connection;
    const head = this.#head as ResponseHead;
    this.#over = true;
    this.#connection = undefined;
    if (head.status === 101) {
      const protocol = findField(head.headers, "upgrade") ?? reply.req.headers.upgrade ?? "";
      splice(reply.switchProtocols(protocol, this.#fields(head, connection)), connection.detach(surplus));
      return;
    }
    if (trailers) reply.addTrailers(pairs(responseFields(readTrailers(trailers), head.connection)));
    if (!reply.writableEnded) reply.end();
    if (reply.writableLength > 0) reply.limitStall(this.#relay.config.proxy.http.write_timeout);
    connection.finish();
    if (connection.stream.isPaused()) connection.stream.resume();
    this.#putAway(connection, head, head.keepAlive && !surplus);
  }

  #putAway(connection: Connection, head: ResponseHead, reusable: boolean): void {
    const { call } = this;
    const body = this.#body;
    const target = this.#target;
    const kept = this.#signedIn && call.ownConnection && reusable;
    let sent: Promise<void> | undefined;
    if (!body || body.ended) {
      body?.detach();
    } else if ((kept || head.status < 300) && head.keepAlive && !this.#awaitsContinue) {
      // A service that has said yes, or sent a challenge, may still be reading.
      sent = body.finishAlone(connection);
    } else {
      body.discard();
      connection.destroy();
      return;
    }
    if (kept) keepSignIn(this.#reply.req.socket, { call, target, connection, sent });
    else if (sent) void sent.then(() => connection.close());
    else if (reusable && !this.#signedIn) target.pool.release(connection, head.idleLimitMs);
    else connection.close();
  }

  onMalformed(fault: string): void {
    this.#deliveries++;
    this.giveUp(
      new CulvertError(routingErrors.UPSTREAM_UNREACHABLE, `the response is not valid HTTP: ${fault}`),
    );
  }

  onBroken(): void {
    const { uses, early } = this.#connection as Connection;
    const unseen = uses === 1 && (early?.unseen() ?? false);
    const failure = this.#target.failure(unseen);
    // A used connection may just have been closed for idling, which says nothing about the service.
    this.#failed(failure, uses > 1);
  }

  onReplyClosed(): void {
    if (!this.#over) this.#stop();
  }

  #failed(failure: Failure, mayTrySame = false): void {
    if (this.#over) return;
    if (!failure.unseen) this.#deliveries++;
    const repeatable = idempotentMethods.has(this.call.method) && this.#deliveries < relayLimits.deliveries;
    const timedOut = failure.error.kind === routingErrors.UPSTREAM_TIMEOUT;
    if (this.#head || timedOut || !(failure.unseen || repeatable) || this.#body?.replayable === false) {
      this.giveUp(failure.error);
      return;
    }
    this.#dropConnection();
    this.#mayReuse &&= failure.unseen;
    if (mayTrySame) this.search();
    else this.tryElsewhere(this.#target, failure);
  }

  protected override giveUp(error: CulvertError): void {
    const unseen = this.#deliveries === 0 && !this.#head;
    this.#stop();
    if (this.#relay.state === "draining") this.#reply.shouldKeepAlive = false;
    if (this.#head) this.#reply.cutShort();
    else this.#reply.sendError(error, unseen);
  }

  static #timedOut(forwarding: Forwarding): void {
    if (forwarding.#body?.starved && !forwarding.#awaitsContinue) {
      forwarding.#timer?.refresh();
    } else {
      forwarding.#deliveries++;
      forwarding.giveUp(new CulvertError(routingErrors.UPSTREAM_TIMEOUT));
    }
  }

  #requestStalled(): void {
    this.#deliveries++;
    this.#reply.shouldKeepAlive = false;
    this.giveUp(new CulvertError(relayErrors.REQUEST_TIMEOUT, "its body stalled"));
  }

  /** The service's time to answer starts from the last byte that it was sent. */
  #bodyMoved(): void {
    if (this.#connection && !this.#head) this.#timer?.refresh();
  }

  #fields(head: ResponseHead, { uses }: Connection): string[] {
    const fields = responseFields(head.headers, head.connection);
    if (this.call.timing) fields.push(timingHeader, uses > 1 ? "0,1" : `${this.#dialMs.toFixed(3)},0`);
    return fields;
  }

  #dropConnection(): void {
    clearTimeout(this.#timer);
    this.#body?.detach();
    this.#connection?.destroy();
    this.#connection = undefined;
  }

  #stop(): void {
    this.#over = true;
    this.stopSearching();
    this.#dropConnection();
    this.#body?.discard();
  }
}

async function resume({ target, connection, sent }: SignIn, call: Call): Promise<Connection> {
  await sent;
  return connection.open ? connection : target.connect(call);
}

function pairs(fields: string[]): [string, string][] {
  return fields.flatMap((name, index): [string, string][] =>
    index % 2 ? [] : [[name, fields[index + 1] ?? ""]],
  );
}
