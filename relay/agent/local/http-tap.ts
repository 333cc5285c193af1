import type { Duplex } from "node:stream";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { declaredFraming, type Framing, MessageScanner } from "../../http1/scanner.ts";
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

const requestLine = /^([!-~]+) ([^ \r\n]+) HTTP\/1\.[01]\r\n/;
/** Relays send one request at a time; more can come only from a raw dial. */
const mostPipelined = 64;

/** Wrapping `write` costs less than a stream in between, and leaves ends and resets to the splice. */
function mapWrites(connection: Duplex, map: (chunk: Buffer) => Buffer): void {
  const write = connection.write.bind(connection);
  connection.write = ((chunk: Buffer, done?: () => void) => write(map(chunk), done)) as Duplex["write"];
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
  readonly #requests: MessageScanner;
  readonly #responses: MessageScanner;
  readonly #open: OpenRequest[] = [];
  /** The pieces of the chunk being rewritten; undefined when nothing is ever rewritten. */
  readonly #output: Buffer[] | undefined;
  /** The same for replies. */
  readonly #replyOutput: Buffer[] | undefined;
  #sending: OpenRequest | undefined;
  #unreadable = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: Duplex, local: Duplex, options: TapOptions) {
    this.#stream = stream;
    this.#local = local;
    this.#options = options;
    this.#output = options.host || options.prefix ? [] : undefined;
    this.#replyOutput = options.rewriteReplies ? [] : undefined;
    this.#requests = new MessageScanner({
      head: (text) => this.#requestHead(text),
      body: (chunk, start, end) => {
        if (this.#sending) this.#sending.requestBytes += end - start;
        this.#output?.push(chunk.subarray(start, end));
      },
      end: () => this.#requestEnd(),
    });
    this.#responses = new MessageScanner(
      {
        head: (text) => this.#responseHead(text),
        body: (chunk, start, end) => {
          if (this.#open[0]) this.#open[0].responseBytes += end - start;
          this.#replyOutput?.push(chunk.subarray(start, end));
        },
        end: () => this.#open[0]?.status && this.#report(),
      },
      "replies",
    );
    if (this.#replyOutput) mapWrites(stream, (chunk) => this.#fromService(chunk));
    else local.on("data", (chunk: Buffer) => this.#fromService(chunk));
    mapWrites(local, (chunk) => this.#toService(chunk));
    local.once("end", () => this.#abandon(stream.readableEnded ? 499 : 502));
    local.once("close", () => this.#abandon(local.errored ? 502 : 499));
  }

  #toService(chunk: Buffer): Buffer {
    if (this.#output && this.#unreadable) return chunk.subarray(0, 0);
    try {
      this.#requests.push(chunk);
    } catch {
      // What cannot be rewritten must not reach the service as it is.
      if (this.#output) this.#stream.destroy();
      this.#output?.splice(0);
      this.#unreadable = true;
      this.#requests.setOpaque(true);
    }
    return this.#output ? drain(this.#output) : chunk;
  }

  #fromService(chunk: Buffer): Buffer {
    try {
      this.#responses.push(chunk);
    } catch {
      // The relay judges a malformed reply, as it would with no tap.
      this.#responses.setOpaque(true);
      this.#abandon(502);
      // When rewriting, part of it has been held back, so the rest would make no sense.
      if (this.#replyOutput) this.#stream.destroy();
    }
    return this.#replyOutput ? drain(this.#replyOutput) : chunk;
  }

  #requestHead(text: string): Framing {
    const [, method, target] = requestLine.exec(text) ?? [];
    const framing = declaredFraming(text) ?? 0;
    if (!method || !target || framing === "opaque" || this.#open.length >= mostPipelined) {
      throw new Error("not a request that can be followed");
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
      upgrade: /\r\nupgrade:/i.test(text),
      names: this.#replyOutput && namesOf(text, this.#options.host),
    };
    this.#open.push(this.#sending);
    for (const watcher of this.#options.watchers) watcher.start?.();
    this.#output?.push(Buffer.from(this.#rewrite(text, method), "latin1"));
    return framing;
  }

  #rewrite(text: string, method: string): string {
    const { host, prefix } = this.#options;
    const path = method.length + 1;
    const head = prefix && text[path] === "/" ? text.slice(0, path) + prefix + text.slice(path) : text;
    return host ? head.replace(/\r\nhost:[^\r]*/gi, "").replace("\r\n", `\r\nHost: ${host}\r\n`) : head;
  }

  #requestEnd(): void {
    const sent = this.#sending as OpenRequest;
    if (sent.upgrade && (sent.status === 0 || sent.status === 101)) this.#requests.setOpaque(true);
    const { timeoutMs } = this.#options;
    if (timeoutMs && sent.status === 0) this.#timer ??= setTimeout(() => this.#timeOut(), timeoutMs);
  }

  #responseHead(text: string): Framing {
    const status = text.startsWith("HTTP/1.") ? Number(text.slice(9, 12)) : 0;
    const exchange = this.#open[0];
    if (!exchange || !(status >= 100)) throw new Error("not a reply that can be followed");
    this.#replyOutput?.push(
      Buffer.from(exchange.names ? rewriteReply(text, exchange.names) : text, "latin1"),
    );
    if (status < 200 && status !== 101) return 0;
    this.#stopTimer();
    exchange.status = status;
    exchange.responseHead = text;
    if (status === 101) {
      this.#report();
      return "opaque";
    }
    if (exchange.upgrade && this.#requests.opaque) this.#requests.setOpaque(false);
    if (exchange.method === "HEAD" || status === 204 || status === 304) return 0;
    return declaredFraming(text) ?? "opaque";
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
    for (const exchange of this.#open) exchange.status ||= status;
    while (this.#open.length > 0) this.#report();
  }

  #report(): void {
    const exchange = this.#open.shift() as OpenRequest;
    exchange.durationMs = performance.now() - exchange.startedAtMs;
    for (const watcher of this.#options.watchers) watcher.end(exchange);
  }
}
