import { Duplex } from "node:stream";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError, type ErrorKind } from "../../../shared/errors/error.ts";
import { readStatusLine } from "../../http1/response-head.ts";
import { declaredFraming, type Framing, MessageScanner } from "../../http1/scanner.ts";
import { describeNetworkError } from "../connect/network.ts";
import { matchRoute, type PathRoute } from "../spec/path-routes.ts";
import { invalidTunnel, type TunnelSpec } from "../spec/spec.ts";
import { parseServiceAddress } from "./address.ts";
import { type Dial, socketDialer } from "./dial.ts";
import { lastReply } from "./last-reply.ts";

interface RequestStart {
  method: string;
  destination: string | ErrorKind;
  upgrade: boolean;
}

/** More than any status line needs before its code. */
const statusBytes = 256;

/**
 * Stands for one connection to a service, and passes each request's bytes unchanged to the service of its
 * path. It holds one real connection, which it replaces when a request is for another service; that is
 * safe because a relay sends no request before the last reply has ended.
 */
class RoutedConnection extends Duplex {
  readonly #routes: readonly PathRoute[];
  readonly #dials: ReadonlyMap<string, Dial>;
  readonly #requests: MessageScanner;
  /** What the chunk in hand holds, in order. */
  readonly #steps: (RequestStart | Buffer)[] = [];
  #service: { address: string; socket: Duplex } | undefined;
  #awaitingReply = false;
  /** The start of the reply to an upgrade, until its status is known. */
  #upgradeReply: string | undefined;
  #ended = false;

  constructor(routes: readonly PathRoute[], dials: ReadonlyMap<string, Dial>) {
    super();
    this.#routes = routes;
    this.#dials = dials;
    this.#requests = new MessageScanner({
      head: (text) => this.#head(text),
      body: (chunk, start, end) => this.#steps.push(chunk.subarray(start, end)),
      end: () => {},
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

  #head(text: string): Framing {
    const [method = "", target = ""] = text.split(" ", 2);
    const framing = declaredFraming(text) ?? 0;
    if (framing === "opaque") throw new Error("a request whose end cannot be found");
    const start = {
      method,
      destination: matchRoute(this.#routes, target),
      upgrade: /\r\nupgrade:/i.test(text),
    };
    this.#steps.push(start, Buffer.from(text, "latin1"));
    return framing;
  }

  async #forward(chunk: Buffer): Promise<void> {
    if (!this.#ended) this.#requests.push(chunk);
    for (const step of this.#steps.splice(0)) {
      if (this.#ended || this.destroyed) return;
      if (!Buffer.isBuffer(step)) await this.#begin(step);
      else if (step.length > 0) await new Promise((sent) => this.#service?.socket.write(step, sent));
    }
  }

  async #begin({ method, destination, upgrade }: RequestStart): Promise<void> {
    if (destination !== this.#service?.address) {
      if (this.#awaitingReply) throw new Error("pipelined requests for different services");
      this.#disconnect();
      if (typeof destination !== "string") return this.#refuse(method, new CulvertError(destination));
      try {
        this.#attach(destination, await (this.#dials.get(destination) as Dial)());
      } catch (error) {
        return this.#refuse(method, new CulvertError(agentErrors.SERVICE_DOWN, describeNetworkError(error)));
      }
    }
    this.#awaitingReply = true;
    this.#upgradeReply = upgrade ? "" : undefined;
  }

  #attach(address: string, socket: Duplex): void {
    const service = { address, socket };
    this.#service = service;
    if (this.destroyed) this.#disconnect();
    socket.on("data", (chunk: Buffer) => {
      if (this.#service !== service) return;
      this.#awaitingReply = false;
      if (this.#upgradeReply !== undefined) this.#readUpgradeReply(chunk);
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

  #readUpgradeReply(chunk: Buffer): void {
    const start = (this.#upgradeReply + chunk.toString("latin1", 0, statusBytes)).trimStart();
    const [line = "", rest] = start.split("\n", 2);
    const known = rest !== undefined || line.length >= statusBytes;
    this.#upgradeReply = known ? undefined : start;
    if (known && readStatusLine(line)?.status === 101) this.#requests.setOpaque(true);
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
  return async () => new RoutedConnection(routes, dials);
}
