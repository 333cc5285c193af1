import type { Duplex } from "node:stream";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { Framer } from "../../http1/framer.ts";
import { type RequestHead, requests } from "../../http1/request-head.ts";
import { type CleanedHead, cleanedReplies } from "../../http1/response-head.ts";
import type { RequestWatcher, ServedRequest } from "../spec/observer.ts";
import { lastReply } from "./last-reply.ts";
import { type Names, namesOf, rewriteReply } from "./rewrite-reply.ts";

export interface TapOptions {
  /** Replaces each request's Host. */
  host?: string;
  /** Goes before each request's path. */
  prefix?: string;
  /** Puts the public name back into each reply's redirect and cookies. */
  rewriteReplies?: boolean;
  /** The wait for response headers, from the request's last byte. */
  timeoutMs?: number;
  watchers: RequestWatcher[];
}

interface OpenRequest extends ServedRequest {
  startedAtMs: number;
  upgrade: boolean;
  names: Names | undefined;
}

/** Relays send one request at a time; more can come only from a raw dial. */
const mostPipelined = 64;

/** Wrapping `write` costs less than a stream in between, and leaves ends and resets to the splice. */
function mapWrites(connection: Duplex, map: (chunk: Buffer) => Buffer): void {
  const write = connection.write.bind(connection);
  connection.write = ((chunk: Buffer, done?: () => void) => write(map(chunk), done)) as Duplex["write"];
}

/** After the write, so that the service is at work meanwhile. */
function watchWrites(connection: Duplex, watch: (chunk: Buffer) => void): void {
  const write = connection.write.bind(connection);
  connection.write = ((chunk: Buffer, done?: () => void) => {
    const more = write(chunk, done);
    watch(chunk);
    return more;
  }) as Duplex["write"];
}

function drain(output: Buffer[]): Buffer {
  const pieces = output.splice(0);
  return pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
}

/**
 * Follows the HTTP on one spliced connection. It never holds, pools or repeats a request, so the relay
 * sees the service behave just as it does with no tap. Make it in the tick in which the two are spliced.
 */
export class HttpTap {
  readonly #stream: Duplex;
  readonly #local: Duplex;
  readonly #options: TapOptions;
  readonly #requests = new Framer(requests, agentLimits.headBytes);
  readonly #responses = new Framer(cleanedReplies, agentLimits.headBytes);
  readonly #open: OpenRequest[] = [];
  /** The pieces of the chunk being rewritten; undefined when nothing is ever rewritten. */
  readonly #output: Buffer[] | undefined;
  /** The same for replies. */
  readonly #replyOutput: Buffer[] | undefined;
  #sending: OpenRequest | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: Duplex, local: Duplex, options: TapOptions) {
    this.#stream = stream;
    this.#local = local;
    this.#options = options;
    this.#output = options.host || options.prefix ? [] : undefined;
    this.#replyOutput = options.rewriteReplies ? [] : undefined;
    const open = this.#open;
    const requestBytes = (piece: Buffer): void => {
      if (this.#sending) this.#sending.requestBytes += piece.length;
      this.#output?.push(piece);
    };
    const responseBytes = (piece: Buffer): void => {
      if (open[0]) open[0].responseBytes += piece.length;
      this.#replyOutput?.push(piece);
    };
    const responseHead = (head: CleanedHead): void => this.#responseHead(head);
    this.#requests.start({
      onHead: (head, text) => this.#requestHead(head, text),
      onBody: requestBytes,
      onFraming: requestBytes,
      onComplete: () => this.#requestEnd(),
      onMalformed: () => this.#loseRequests(),
    });
    this.#responses.start({
      get method() {
        return open[0]?.method;
      },
      onInterim: responseHead,
      onHead: responseHead,
      onBody: responseBytes,
      onFraming: responseBytes,
      onComplete: () => open[0]?.status && this.#report(),
      onMalformed: () => this.#loseResponses(),
    });
    if (this.#replyOutput) mapWrites(stream, (chunk) => this.#fromService(chunk));
    else local.on("data", (chunk: Buffer) => this.#fromService(chunk));
    if (this.#output) mapWrites(local, (chunk) => this.#toService(chunk));
    else watchWrites(local, (chunk) => this.#toService(chunk));
    local.once("end", () => this.#abandon(stream.readableEnded ? 499 : 502));
    local.once("close", () => this.#abandon(local.errored ? 502 : 499));
  }

  #toService(chunk: Buffer): Buffer {
    this.#requests.write(chunk);
    return this.#output ? drain(this.#output) : chunk;
  }

  #fromService(chunk: Buffer): Buffer {
    this.#responses.write(chunk);
    return this.#replyOutput ? drain(this.#replyOutput) : chunk;
  }

  #loseRequests(): void {
    this.#requests.stop();
    // What cannot be rewritten must not reach the service as it is.
    if (this.#output) this.#stream.destroy();
    this.#output?.splice(0);
  }

  /** The relay judges a malformed reply, as it would with no tap. */
  #loseResponses(): void {
    this.#responses.stop();
    this.#abandon(502);
    // When rewriting, part of it has been held back, so the rest would make no sense.
    if (this.#replyOutput) this.#stream.destroy();
  }

  #requestHead({ method, target, upgrade }: RequestHead, text: string): void {
    if (this.#open.length >= mostPipelined) {
      this.#loseRequests();
      return;
    }
    this.#sending = {
      method,
      target,
      status: 0,
      requestHead: text,
      responseHead: "",
      requestBytes: text.length,
      responseBytes: 0,
      durationMs: 0,
      startedAtMs: performance.now(),
      upgrade,
      names: this.#replyOutput && namesOf(text, this.#options.host),
    };
    this.#open.push(this.#sending);
    for (const watcher of this.#options.watchers) watcher.start?.();
    this.#output?.push(Buffer.from(this.#rewrite(text, method), "latin1"));
  }

  #rewrite(text: string, method: string): string {
    const { host, prefix } = this.#options;
    const path = method.length + 1;
    const head = prefix && text[path] === "/" ? text.slice(0, path) + prefix + text.slice(path) : text;
    return host ? head.replace(/\r\nhost:[^\r]*/gi, "").replace("\r\n", `\r\nHost: ${host}\r\n`) : head;
  }

  #requestEnd(): void {
    const sent = this.#sending as OpenRequest;
    if (sent.upgrade && (sent.status === 0 || sent.status === 101)) this.#requests.passAll();
    const { timeoutMs } = this.#options;
    if (timeoutMs && sent.status === 0) this.#timer ??= setTimeout(() => this.#timeOut(), timeoutMs);
  }

  #responseHead({ status, text }: CleanedHead): void {
    const request = this.#open[0];
    if (!request) {
      this.#loseResponses();
      return;
    }
    this.#replyOutput?.push(Buffer.from(request.names ? rewriteReply(text, request.names) : text, "latin1"));
    if (status < 200 && status !== 101) return;
    this.#stopTimer();
    request.status = status;
    request.responseHead = text;
    if (status !== 101 && request.upgrade && this.#requests.opaque) this.#requests.start();
  }

  #timeOut(): void {
    const error = new CulvertError(routingErrors.UPSTREAM_TIMEOUT, "the agent's timeout passed");
    const reply = lastReply(error, this.#open[0]?.method);
    this.#abandon(504);
    this.#local.unpipe(this.#stream);
    if (this.#responses.withinHead || !this.#stream.writable) this.#local.destroy();
    else this.#stream.end(reply, () => this.#local.destroy());
  }

  #stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #abandon(status: number): void {
    this.#stopTimer();
    for (const request of this.#open) request.status ||= status;
    while (this.#open.length > 0) this.#report();
  }

  #report(): void {
    const request = this.#open.shift() as OpenRequest;
    request.durationMs = performance.now() - request.startedAtMs;
    for (const watcher of this.#options.watchers) watcher.end(request);
  }
}
