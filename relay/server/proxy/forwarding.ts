import type { Duplex } from "node:stream";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { timingHeader } from "../../../shared/headers.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { type Failure, mayResend } from "../../../shared/retry.ts";
import { type ResponseHead, readFieldLines } from "../../http1/response-head.ts";
import { splice } from "../../tunnel/splice.ts";
import type { Call } from "./call.ts";
import { Connection, type ConnectionUser } from "./connection.ts";
import { findField, responseFields } from "./headers.ts";
import { type BodySource, RequestBody } from "./request-body.ts";
import { keepSignIn, type SignIn, signsInConnection, takeSignIn } from "./sign-in.ts";
import type { Seeker, Target, Targets } from "./target.ts";

/** A request as it is to be sent on. */
export interface Outgoing {
  call: Call;
  /** Header lines, with those for the body's framing and an upgrade. The target adds Host and its own. */
  lines: string;
  body: BodySource | undefined;
  /** What the request came on. It closes when the visitor leaves. */
  visitor: Duplex;
  /** Whether the visitor holds its body back until a 100. */
  expectsContinue?: boolean;
  /** The visitor's token, for a relay that must check it itself. */
  pikoAuthorization?: string;
}

/** Where the reply goes. Fields are names and values in turn, in Latin-1, with none that is hop-by-hop. */
export interface ReplyWriter {
  /** Whether the request asked to switch protocols. */
  readonly upgrading: boolean;
  /** To be told when the reply is over, or the visitor has gone. */
  watcher: { onReplyClosed(): void } | undefined;
  /** A 100 comes once at most, and only if it is expected. */
  sendInterim(status: number, fields: string[]): void;
  /** A service has taken a large upload. A relay that forwarded it holds back the rest until it hears this. */
  sendTaken?(): void;
  sendHead(status: number, reason: string | undefined, fields: string[]): void;
  /** Returns false if the visitor is behind. With `last`, only `sendEnd` follows. */
  sendBody(piece: Buffer, last: boolean): boolean;
  whenDrained(resume: () => void): void;
  /** Nothing more has arrived, so a head that waits for its body should leave. */
  flush(): void;
  sendEnd(trailers: string[] | undefined): void;
  /** Sends a 101 in place of a head, and returns the visitor's side of the new protocol. */
  switchProtocols(fields: string[], protocol: string | undefined): Duplex;
  /** In place of a head. `unseen`: it is certain that no service saw the request. */
  sendError(error: CulvertError, unseen: boolean): void;
  /** Ends a reply that is under way so that it cannot look complete. */
  cutShort(): void;
}

/** One HTTP request, from the choice of a target to the end of the reply. */
export class Forwarding implements Seeker, ConnectionUser {
  readonly method: string;
  readonly #request: Outgoing;
  readonly #targets: Targets;
  readonly #reply: ReplyWriter;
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

  constructor(request: Outgoing, targets: Targets, reply: ReplyWriter) {
    const { body, visitor } = request;
    this.method = request.call.method;
    this.#request = request;
    this.#targets = targets;
    this.#reply = reply;
    this.#body = body && new RequestBody(body, visitor, () => this.#bodyMoved());
    this.#body?.limitStalls(body?.stallMs ?? 0, () =>
      this.#fail(new CulvertError(relayErrors.REQUEST_TIMEOUT, "its body stalled")),
    );
    this.#awaitsContinue = request.expectsContinue === true;
    this.#mayReuse = !this.#body || this.#body.small || !this.#body.replayable;
    reply.watcher = this;
  }

  start(): void {
    const signIn = takeSignIn(this.#request.visitor, this.#request.call);
    this.#signedIn = signIn !== undefined;
    if (signIn) this.attempt(signIn.target, signIn);
    else this.#targets.next(this);
  }

  /** The one that it was last sent to. */
  get target(): Target {
    return this.#target;
  }

  get movable(): boolean {
    return this.#mayResend({ side: "path", seen: "pending" });
  }

  attempt(target: Target, signIn?: SignIn): void {
    const { call } = this.#request;
    this.#target = target;
    const timeoutMs = this.#targets.timeoutMs(target);
    // Node keeps its list of such timers for the next request only if they are unreferenced.
    if (timeoutMs > 0) this.#timer = setTimeout(Forwarding.#timedOut, timeoutMs, this).unref();
    const startMs = performance.now();
    const used =
      this.#mayReuse && !signIn
        ? target.pool.take(this.#mayResend({ side: "path", seen: "maybe" }), startMs)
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
    const failed = (cause: unknown): void => this.#failed(target.failure("no", cause));
    let opening: Connection | Promise<Connection>;
    try {
      opening = signIn ? resume(signIn, call) : target.connect(call);
    } catch (cause) {
      opening = Promise.reject(cause);
    }
    if (opening instanceof Connection) connected(opening);
    else opening.then(connected, failed);
  }

  #send(connection: Connection): void {
    const { call, lines, pikoAuthorization } = this.#request;
    const body = this.#body;
    const target = this.#target;
    this.#connection = connection;
    // A body that came with its head is read in the next tick, and can leave in the same write.
    if (body) connection.stream.cork();
    const head = target.head(call, lines, pikoAuthorization);
    this.#signedIn ||= signsInConnection(head);
    connection.send(head, this);
    if (body) {
      body.sendTo(connection.stream);
      process.nextTick(() => connection.stream.uncork());
    }
    if (target.tellsTaken || connection.uses > 1 || !(call.timing || body?.small === false)) return;
    const sentMs = performance.now();
    const taken = (): void => {
      if (this.#connection !== connection || this.#head) return;
      this.#dialMs += performance.now() - sentMs;
      if (body?.small !== false) return;
      body.markTaken();
      this.#reply.sendTaken?.();
    };
    if (connection.early) connection.early.accepted().then(taken, () => {});
    else taken();
  }

  onInterim({ status, headers, connection }: ResponseHead): void {
    this.#body?.markTaken();
    if (status === 100) {
      if (!this.#awaitsContinue) return;
      this.#awaitsContinue = false;
    }
    this.#reply.sendInterim(status, responseFields(headers, connection));
  }

  onHead(head: ResponseHead): void {
    const reply = this.#reply;
    const connection = this.#connection as Connection;
    const refusal = this.#target.refusal?.(head);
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
    this.#reply.whenDrained(() => this.#over || stream.resume());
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
      const visitor = reply.switchProtocols(
        this.#fields(head, connection),
        findField(head.headers, "upgrade"),
      );
      splice(visitor, connection.detach(surplus));
      return;
    }
    reply.sendEnd(trailers && responseFields(readFieldLines(trailers), head.connection));
    connection.finish();
    if (connection.stream.isPaused()) connection.stream.resume();
    this.#putAway(connection, head, head.keepAlive && !surplus);
  }

  #putAway(connection: Connection, head: ResponseHead, reusable: boolean): void {
    const { call, visitor } = this.#request;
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
    if (kept) keepSignIn(visitor, { call, target, connection, sent });
    else if (sent) void sent.then(() => connection.close());
    else if (reusable && !this.#signedIn) target.pool.release(connection, head.idleLimitMs);
    else connection.close();
  }

  onMalformed(fault: string): void {
    this.#fail(new CulvertError(this.#target.unreachable, `the response is not valid HTTP: ${fault}`));
  }

  onBroken(): void {
    const { uses, early } = this.#connection as Connection;
    const failure = this.#target.failure(uses === 1 && early?.unseen() ? "no" : "maybe");
    // A used connection may just have been closed for idling, which says nothing about the service.
    this.#failed(failure, uses > 1);
  }

  onReplyClosed(): void {
    if (!this.#over) this.#stop();
  }

  /** Asks about a failure that `#deliveries` does not count yet. */
  #mayResend(failure: Omit<Failure, "error">): boolean {
    const replayable = this.#body?.replayable !== false;
    const deliveriesLeft = relayLimits.deliveries - this.#deliveries - 1;
    return !this.#head && mayResend(failure, { method: this.method, replayable, deliveriesLeft });
  }

  #failed(failure: Failure, mayTrySame = false): void {
    if (this.#over) return;
    const again = this.#mayResend(failure);
    if (failure.seen !== "no") {
      this.#deliveries++;
      this.#mayReuse = false;
    }
    if (!again) {
      this.giveUp(failure.error);
      return;
    }
    this.#dropConnection();
    this.#targets.next(this, mayTrySame ? undefined : { target: this.#target, failure });
  }

  #fail(error: CulvertError): void {
    this.#failed({ error, side: "request", seen: "maybe" });
  }

  giveUp(error: CulvertError): void {
    this.#stop();
    if (this.#head) this.#reply.cutShort();
    else this.#reply.sendError(error, this.#deliveries === 0);
  }

  static #timedOut(forwarding: Forwarding): void {
    if (forwarding.#body?.starved && !forwarding.#awaitsContinue) forwarding.#timer?.refresh();
    else forwarding.#fail(new CulvertError(routingErrors.UPSTREAM_TIMEOUT));
  }

  /** The service's time to answer starts from the last byte that it was sent. */
  #bodyMoved(): void {
    if (this.#connection && !this.#head) this.#timer?.refresh();
  }

  #fields(head: ResponseHead, { uses }: Connection): string[] {
    const fields = responseFields(head.headers, head.connection);
    if (this.#request.call.timing)
      fields.push(timingHeader, uses > 1 ? "0,1" : `${this.#dialMs.toFixed(3)},0`);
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
    this.#targets.stop?.();
    this.#dropConnection();
    this.#body?.discard();
  }
}

async function resume({ target, connection, sent }: SignIn, call: Call): Promise<Connection> {
  await sent;
  return connection.open ? connection : target.connect(call);
}
