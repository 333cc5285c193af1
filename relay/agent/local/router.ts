import { Duplex } from "node:stream";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError, type ErrorKind } from "../../../shared/errors/error.ts";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { Framer } from "../../http1/framer.ts";
import { type RequestHead, requests } from "../../http1/request-head.ts";
import { type ResponseHead, replies } from "../../http1/response-head.ts";
import { describeNetworkError } from "../connect/network.ts";
import { matchRoute, type PathRoute } from "../spec/path-routes.ts";
import { invalidTunnel, type TunnelSpec } from "../spec/spec.ts";
import { parseServiceAddress } from "./address.ts";
import { type Dial, socketDialer } from "./dial.ts";
import { lastReply } from "./last-reply.ts";

/** The way to the service for a request, or why there is none. */
type Choose = (head: RequestHead) => Dial | ErrorKind;

/**
 * Stands for one connection to a service, and passes each request's bytes unchanged to the service chosen for
 * it. It holds one real connection, which it replaces when a request is for another service; that is
 * safe because a relay sends no request before the last reply has ended.
 */
export class RoutedConnection extends Duplex {
  readonly #choose: Choose;
  readonly #requests = new Framer(requests, agentLimits.headBytes);
  /** What the chunk in hand holds, in order. */
  readonly #steps: (RequestHead | Buffer | Error)[] = [];
  #service: { dial: Dial; socket: Duplex } | undefined;
  #awaitingReply = false;
  /** Reads the reply to an upgrade, until its status is known. */
  #upgradeReply: Framer<ResponseHead> | undefined;
  #ended = false;

  constructor(choose: Choose) {
    super();
    this.#choose = choose;
    const pass = (piece: Buffer): unknown => this.#steps.push(piece);
    this.#requests.start({
      onHead: (head, text) => this.#steps.push(head, Buffer.from(text, "latin1")),
      onBody: pass,
      onFraming: pass,
      onMalformed: (fault) => this.#steps.unshift(new Error(`a request is not valid HTTP: ${fault}`)),
    });
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error) => void): void {
    this.#forward(chunk).then(() => done(), done);
  }

  override _final(done: () => void): void {
    if (this.#service) this.#service.socket.end();
    else this.#endReplies();
    done();
  }

  override _read(): void {
    this.#service?.socket.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#disconnect();
    done(error);
  }

  async #forward(chunk: Buffer): Promise<void> {
    if (!this.#ended) this.#requests.write(chunk);
    for (const step of this.#steps.splice(0)) {
      if (this.#ended || this.destroyed) return;
      if (step instanceof Error) throw step;
      if (!Buffer.isBuffer(step)) await this.#begin(step);
      else await new Promise((sent) => this.#service?.socket.write(step, sent));
    }
  }

  async #begin(head: RequestHead): Promise<void> {
    const { method, upgrade } = head;
    const destination = this.#choose(head);
    if (destination !== this.#service?.dial) {
      if (this.#awaitingReply) throw new Error("pipelined requests for different services");
      this.#disconnect();
      if (typeof destination !== "function") return this.#refuse(method, new CulvertError(destination));
      try {
        this.#attach(destination, await destination());
      } catch (error) {
        return this.#refuse(method, new CulvertError(agentErrors.SERVICE_DOWN, describeNetworkError(error)));
      }
    }
    this.#awaitingReply = true;
    this.#upgradeReply = upgrade ? this.#watchUpgrade() : undefined;
  }

  #attach(dial: Dial, socket: Duplex): void {
    const service = { dial, socket };
    this.#service = service;
    if (this.destroyed) this.#disconnect();
    socket.on("data", (chunk: Buffer) => {
      if (this.#service !== service) return;
      this.#awaitingReply = false;
      this.#upgradeReply?.write(chunk);
      if (!this.push(chunk)) socket.pause();
    });
    socket.once("end", () => this.#service === service && this.push(null));
    socket.once("close", () => {
      if (this.#service !== service) return;
      if (socket.readableEnded) this.#ended = true;
      else this.#breakOnceRead(socket.errored ?? new Error("the service closed the connection"));
    });
  }

  /** An early reply, such as a 413, may still be waiting to be read when the service resets. */
  #breakOnceRead(error: Error): void {
    this.#ended = true;
    const check = (): void => void (this.readableLength === 0 && this.destroy(error));
    this.on("data", check);
    check();
  }

  #watchUpgrade(): Framer<ResponseHead> {
    const framer = new Framer(replies, agentLimits.headBytes);
    return framer.start({
      onHead: ({ status }) => {
        framer.stop();
        if (status === 101) this.#requests.passAll();
      },
      // The relay judges it.
      onMalformed() {},
    });
  }

  #refuse(method: string, error: CulvertError): void {
    this.push(lastReply(error, method));
    this.#endReplies();
  }

  #endReplies(): void {
    if (!this.#ended) this.push(null);
    this.#ended = true;
  }

  #disconnect(): void {
    const socket = this.#service?.socket;
    this.#service = undefined;
    socket?.destroy();
  }
}

/** Dials a tunnel whose `routes` name its services. Throws if one of their addresses is not valid. */
export function routerDialer(routes: readonly PathRoute[], spec: TunnelSpec): Dial {
  const dials = new Map<string, Dial>();
  for (const text of new Set(routes.flatMap(({ address }) => address ?? []))) {
    const address = parseServiceAddress(text, "http");
    if (address.kind !== "tcp") throw invalidTunnel("a path's service must be an http:// or https:// URL");
    dials.set(text, socketDialer(address, spec));
  }
  const choose: Choose = ({ target }) => {
    const found = matchRoute(routes, target);
    return typeof found === "string" ? (dials.get(found) as Dial) : found;
  };
  return async () => new RoutedConnection(choose);
}
